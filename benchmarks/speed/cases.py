"""The commands that the benchmark times."""

import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.releases import ROOT, warranty_command
from benchmarks.speed.files import FILES, MANY_FILES
from benchmarks.speed.fleet import SPARE_PARTS, WIDE, ZIPF_PARTS, ZIPF_PRODUCTS

GROUPS = (
    *("run", "next_month", "variations", "backfill", "peers"),
    *("wide", "widest", "zipf", "spares", "erp", "files", "longest"),
)
ONE_CURVE = (
    "SELECT t, cdf, lower, upper FROM curves WHERE as_of = '2025-12-31' AND product = 'Model 07' "
    "AND segment = '(all)' AND mode = 'Part 03' AND scale = 'usage' AND estimator = 'moment'"
)
# In place of a case's name: it only prepares the next, or it times itself and prints a sentence.
PREPARES, SAYS = "(prepares)", "(says)"

Case = tuple[str, list[str]]


def module(name: str, *arguments: object) -> list[str]:
    return [sys.executable, "-m", f"benchmarks.speed.{name}", *map(str, arguments)]


@dataclass(frozen=True)
class Cases:
    """Each of `GROUPS` is a method, for the code in `tree`."""

    tree: Path
    fleet: Path

    def warm(self, project: str, *command: str) -> list[str]:
        config = self.fleet / project / "warranty.toml"
        return warranty_command(self.tree, *(command or ["run"]), "--config", config)

    def cold(self, project: str, *command: str) -> list[str]:
        shutil.rmtree(self.fleet / project / "warehouse", ignore_errors=True)
        return self.warm(project, *command)

    def own(self, *cases: Case) -> Iterator[Case]:
        """Those that the release has no part in."""
        return iter(cases if self.tree == ROOT else ())

    def run(self) -> Iterator[Case]:
        yield "cold run", self.cold("plain")
        yield "nothing changed", self.warm("plain")
        yield "query for one curve", self.warm("plain", "query", ONE_CURVE)
        yield "--help", self.warm("plain", "run", "--help")
        yield from self.own((SAYS, module("api")))

    def next_month(self) -> Iterator[Case]:
        for file in (self.fleet / "monthly").glob("*_2.csv"):
            file.unlink()
        yield PREPARES, self.cold("monthly")
        shutil.copytree(self.fleet / "arriving", self.fleet / "monthly", dirs_exist_ok=True)
        yield "next month", self.warm("monthly")

    def variations(self) -> Iterator[Case]:
        yield "half the sale dates unknown", self.cold("half_dated")
        yield "memory_limit of 1.5 GB", self.cold("limited")
        yield "survey of 100,000", self.cold("telematics")

    def backfill(self) -> Iterator[Case]:
        yield "36-month backfill", self.cold("history", "backfill", "--from", "2023-01", "--to", "2025-12")
        yield "query for one curve in 36 months", self.warm("history", "query", ONE_CURVE)
        yield from self.own((SAYS, module("publishing", self.fleet / "history/warranty.toml")))

    def peers(self) -> Iterator[Case]:
        yield from self.own(
            ("curves alone, through the API", module("curves", self.fleet / "plain")),
            ("one DuckDB query", module("query", self.fleet)),
            ("pandas and lifelines", module("peer", self.fleet)),
            ("load floor", module("floor", self.fleet)),
        )

    def wide(self, projects: tuple[str, ...] = ("many_modes", "many_products")) -> Iterator[Case]:
        for project in projects:
            products, modes = WIDE[project]
            yield (name := f"{products} product{'s' * (products > 1)} of {modes:,} modes"), self.cold(project)
            yield from self.own(
                (SAYS, module("opening", self.fleet / project / "warehouse/report.html", name))
            )

    def widest(self) -> Iterator[Case]:
        return self.wide(("most_modes",))

    def zipf(self) -> Iterator[Case]:
        yield f"Zipf's law: {ZIPF_PRODUCTS // 10} products, {ZIPF_PARTS:,} parts", self.cold("zipf_tenth")
        # The release needs more memory for this than most machines have.
        yield from self.own(
            (f"Zipf's law: {ZIPF_PRODUCTS} products, {ZIPF_PARTS:,} parts", self.cold("zipf"))
        )

    def spares(self) -> Iterator[Case]:
        yield f"{SPARE_PARTS} parts", self.cold("no_spares")
        yield f"{SPARE_PARTS} parts, with [spares]", self.cold("spares")

    def erp(self) -> Iterator[Case]:
        if self.tree == ROOT:
            yield "an ERP export, with its supersessions only", self.cold("erp_plain")
            yield "the same with hierarchies, lots, dealers and text", self.cold("erp")
            yield "compare", self.warm("erp", "compare", "--where", "Plant=Brno")

    def files(self) -> Iterator[Case]:
        for name in MANY_FILES:
            for project, files in ((name, "one file"), (f"{name}_split", f"{FILES} files")):
                folder, case = self.fleet / project, f"{name.replace('_', ' ')} in {files}"
                (folder / f"claims/{FILES}.csv").unlink(missing_ok=True)
                yield case, self.cold(project)
                shutil.copy(folder / f"arriving/{FILES}.csv", folder / "claims")
                yield f"{case}, and one more", self.warm(project, "run", "--force")

    def longest(self) -> Iterator[Case]:
        yield "ten times the units, memory_limit of 3 GB", self.cold("tenfold")
