"""What the input files hold as a whole: how far they reach, and what a month's results rest on."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from pipelines.config.inputs import Inputs, Source
from pipelines.config.project import Project
from pipelines.errors import InputError
from pipelines.ingest.cutoff import last_full_month
from pipelines.ingest.files import IngestedFile, digest_of, file_name
from pipelines.ingest.freshness import rates_file, sha256_of
from pipelines.months import month_end, month_start
from pipelines.release import release_digest
from pipelines.warehouse.stored_months import Basis

if TYPE_CHECKING:
    from pipelines.ingest.reading.formats import Origin


@dataclass(frozen=True)
class DatedRates:
    name: str
    sha256: str
    rows: Sequence[tuple[str, str, float]]  # the currency, the first day as 2024-06-17, and the rate

    @classmethod
    def read(cls, origin: "Origin", folder: Path, inputs: Inputs) -> "DatedRates":
        from pipelines.ingest.dated_rates import read_dated_rates  # needs Polars

        with TemporaryDirectory(prefix="warranty-") as scratch:
            rows = read_dated_rates(origin, inputs.claims, inputs.currency or "", Path(scratch))
        if isinstance(origin, Path):
            return cls(file_name(origin, folder), sha256_of(origin), rows)
        return cls(origin.name, "", rows)


def dated_rates_of(project: Project) -> DatedRates | None:
    inputs = project.config.inputs
    return DatedRates.read(rates_file(project), project.folder, inputs) if inputs.dated_rates else None


@dataclass(frozen=True)
class Inventory:
    inputs: Inputs
    files: dict[Source, list[IngestedFile]]
    dated_rates: DatedRates | None = None
    # Set where the files' `sha256` and digests were put off, since only the record of a run needs them.
    with_digests: "Callable[[], Inventory] | None" = None

    def rows(self, source: Source) -> int:
        return sum(file.rows for file in self.files.get(source, []))

    def cost(self, source: Source) -> float | None:
        costs = [file.cost for file in self.files.get(source, []) if file.cost is not None]
        return sum(costs) if costs else None

    @property
    def case_sensitive(self) -> list[str]:
        """The id fields in which case matters."""
        if self.inputs.ids.case_sensitive is not None:
            return ["claim_id", "unit_id"] if self.inputs.ids.case_sensitive else []
        # Two claims may well spell one unit's id in two ways.
        homes: dict[str, Source] = {"claim_id": "claims", "unit_id": "sales"}
        return [
            name
            for name, home in homes.items()
            if any(name in f.case_sensitive for f in self.files.get(home, []))
        ]

    @property
    def linked_key(self) -> str:
        keys = [file.key for source in ("sales", "claims") for file in self.files[source]]
        claims = self.inputs.claims
        return digest_of(keys, self.inputs.sales.overlap, claims.repeated_ids, claims.same_day_repeats)

    def cache_keys(self) -> set[str]:
        """All that the cache must keep for these files."""
        return {self.linked_key, *(file.table for files in self.files.values() for file in files)}

    def rows_by_day(self, source: Source) -> dict[date, int]:
        counts: Counter[date] = Counter()
        for file in self.files[source]:
            counts.update({date.fromisoformat(day): rows for day, rows, _ in file.days if rows})
        return {day: rows for day, rows in counts.items() if day != date.min}

    def first_sale(self) -> date:
        """Or the first production, when sale dates are estimated."""
        if days := self.rows_by_day("sales"):
            return min(days)
        raise InputError(
            f"{self.inputs.sales.path}: no row has a readable sale date. `warranty check` lists the rows "
            'that cannot be read. If only production dates are known, set undated_units = "estimate" under '
            "[analysis]."
        )

    def default_as_of(self, today: date) -> date:
        first = self.first_sale()
        if charted := [file.last_month for file in self.files["claims"] if file.last_month]:
            return min(month_end(month_start(max(charted))), today)
        found = last_full_month(
            self.rows_by_day("sales"), self.rows_by_day("claims"), self.inputs.monthly, today
        )
        if found is None:
            raise InputError(
                f"{self.inputs.sales.path}: the first sale, on {first}, is in the future. Check the dates."
            )
        return found

    def basis(self, as_of: date, settings: str, closes: str = "") -> Basis:
        """Rows that became known later are no part of it, so a new month's file leaves older months alone."""
        known = [
            (source, file.name, digest)
            for source, files in self.files.items()
            for file in files
            if (digest := file.digest_by(as_of)) is not None
        ]
        rates = [tuple(x) for x in (self.dated_rates.rows if self.dated_rates else ()) if x[1] <= str(as_of)]
        inputs = digest_of(as_of, known, self.case_sensitive, *rates)
        return Basis(inputs, digest_of(settings), release_digest(), closes)

    def require_linkable(self) -> None:
        self.require_days()
        if "currency" in self.inputs.claims.columns and (mixed := self.mixed_currencies()):
            raise InputError(mixed)

    def mixed_currencies(self) -> str | None:
        """The complaint, if the files are in different currencies and the config converts none."""
        codes = {code for file in self.files["claims"] for code in file.currencies}
        if self.inputs.currency or len(codes) < 2:
            return None
        from pipelines.ingest.conversion import distinct_currencies, mixed_currencies  # needs Polars

        distinct = distinct_currencies(codes)
        return f"{self.inputs.claims.path}: {mixed_currencies(distinct)}" if len(distinct) > 1 else None

    def require_days(self) -> None:
        """Ages in days cannot come from dates that name only a month."""
        for source in () if self.inputs.monthly else ("sales", "claims"):
            for file in self.files[source]:
                # Monthly sales counts are spread over their days; a claim's unit has its own sale date.
                sale_date_matters = ("unit_id" in file.fields) == (source == "sales")
                for field in file.month_only:
                    if field in ("failure_date", "report_date", "payment_date") or (
                        field == "sale_date" and sale_date_matters
                    ):
                        raise InputError(
                            f"{file.name}: {field} gives months, not days. To count age in months, set "
                            'time_step = "month" under [analysis].'
                        )
