import tomllib
from contextlib import nullcontext
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from pipelines.analyses.audit import unaccounted_cost
from pipelines.analyses.month import Month
from pipelines.config.project import Config, Project
from pipelines.database import connect
from pipelines.ingest.freshness import lookup_files
from pipelines.ingest.in_memory import ingest_in_memory, link_in_memory
from pipelines.ingest.reading.locate import input_files

CASES = Path(__file__).parents[2] / "cases"
FOUR_UNITS = "unit_id,sale_date\n" + "".join(f"U{n},2023-01-01\n" for n in range(1, 5))


class Prepared:
    """A folder's files as known on a day. Making one checks that rows and money tie out."""

    def __init__(self, folder, settings, as_of):
        for source in ("sales", "claims", "survey"):
            if any(folder.glob(f"{source}*")):
                settings[source] = {"path": f"{source}*"} | settings.get(source, {})
        project = Project(folder / "warranty.toml", Config.model_validate(settings))
        inputs, connection = project.config.inputs, connect()
        files, lookups = (
            {source: find(project, source) for source in inputs.sections()}
            for find in (input_files, lookup_files)
        )
        inventory = ingest_in_memory(connection, files, inputs, lookups)
        link_in_memory(connection, inventory)
        self.month = Month(
            project.config, inventory, date.fromisoformat(as_of), lambda: nullcontext(connection), {}
        )
        audit = self.month.tables("known")
        self.known, self.rejects, counts = self.month.known, audit["rejects"], audit["row_counts"]
        assert counts["rows_in"].equals(
            counts["rows_used"] + counts["rows_not_yet_known"] + counts["rows_rejected"]
        )
        assert unaccounted_cost(counts) is None
        self.counts = counts.row(1, named=True)
        self.units, self.claims = self.known.units["units"].sum(), self.known.claims["quantity"].sum()
        self.costs = self.known.claims.sort("failure_date", "cost")["cost"].to_list()

    def messages(self, code, severity="warning"):
        return (
            self.month.tables("exposure")["diagnostics"]
            .filter(code=code, severity=severity)["message"]
            .to_list()
        )

    def told(self, code):
        (message,) = self.messages(code)
        return message

    def last(self, step, column):
        """The last point of the pooled curve by age."""
        table = self.month.tables(step)[step].filter(pl.col("mode") == "(all)", scale="age")
        table = table.filter(estimator="moment") if step == "curves" else table.filter(basis="covered")
        return table.sort("t")[column][-1]

    def per_unit(self):
        return self.last("claim_rates", "claims_per_unit"), self.last("claim_rates", "cost_per_unit")


@pytest.fixture
def case():
    """One of tests/cases, with further settings."""

    def run(name, settings="", as_of="2024-05-31"):
        file = CASES / name / "warranty.toml"
        own = tomllib.loads(file.read_text()) if file.exists() else {}
        for section, added in tomllib.loads(settings).items():
            own[section] = own.get(section, {}) | added
        return Prepared(CASES / name, own, as_of)

    return run


@pytest.fixture
def export(tmp_path):
    """Files given as CSV text or frames, each in the source that its name starts with."""

    def run(settings="", as_of="2024-06-30", **files):
        for name, content in ({"sales": FOUR_UNITS} | files).items():
            text = content if isinstance(content, str) else content.write_csv()
            lines = [line.strip() for line in text.strip().splitlines()]
            (tmp_path / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return Prepared(tmp_path, tomllib.loads(settings), as_of)

    return run
