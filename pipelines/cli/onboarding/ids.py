"""What the first rows of the files show about their ids."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from pipelines.cli.onboarding.samples import Sample
from pipelines.ingest.reading.column import tidy
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import cell, shown
from pipelines.ingest.unread_columns import Setting

_DATE_OR_FRACTION = r"^[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}|^[0-9]{4}-[0-9]{2}$|^[0-9]+[.,][0-9]+$"


class Mapped(NamedTuple):
    sample: Sample
    # From field to header.
    columns: dict[str, str]

    def text(self, header: str) -> pl.Series:
        column = pl.col(cell(self.sample.headers.index(header)))
        return self.sample.rows.select(tidy(column).str.to_uppercase().replace("", None)).to_series()

    def could_be_unit(self) -> list[str]:
        if "unit_id" in self.columns:
            return [self.columns["unit_id"]]
        return [
            header for header in self.sample.headers[:60] if header and header not in self.columns.values()
        ]


def shared_id(sales: Mapped, claims: Mapped) -> tuple[str, str] | None:
    """The one column that differs on each row of the sales, and the one by which the claims refer to it."""
    pairs = []
    claimed = {header: _bare(claims.text(header)) for header in claims.could_be_unit()}
    for header in sales.could_be_unit():
        units = _bare(sales.text(header))
        if (
            len(units) < 5
            or units.n_unique() < 0.9 * len(units)
            or units.str.contains(_DATE_OR_FRACTION).any()
        ):
            continue
        # Small numbers agree by chance.
        is_telling = not units.str.contains("^[0-9]{1,4}$").any()
        pairs += [
            (header, other)
            for other, ids in claimed.items()
            if (is_telling or name_key(other) == name_key(header))
            and ids.is_in(units.implode()).sum() > len(ids) / 2
        ]
    return pairs[0] if len(pairs) == 1 else None


def id_questions(sales: Mapped, claims: Mapped) -> Iterator[tuple[Setting, str]]:
    """Settings that the ids call for, each with its reason."""
    if "unit_id" in sales.columns and "unit_id" in claims.columns:
        units, claimed = (each.text(each.columns["unit_id"]).drop_nulls() for each in (sales, claims))
        unmatched = claimed.filter(~claimed.is_in(units.implode()))
        if len(padded := unmatched.filter(_bare(unmatched).is_in(_bare(units).implode()))):
            reason = (
                f"{len(padded):,} claims, as on {shown(padded[0])}, match a unit only without leading zeros"
            )
            yield Setting("ids", "ignore_leading_zeros", True), reason
    rows = pl.DataFrame({field: claims.text(header) for field, header in claims.columns.items()})
    if "claim_id" in rows:
        ids = rows["claim_id"].drop_nulls()
        if ids.n_unique() < len(ids):
            reason = (
                f'{len(ids):,} rows have {ids.n_unique():,} claim ids: "lines" sums the rows of a claim, '
                '"versions" keeps its last'
            )
            yield Setting("claims", "repeated_ids", "lines"), reason
    elif {"unit_id", "failure_date"} <= set(rows.columns):
        rows = rows.drop_nulls(["unit_id", "failure_date"])
        if copies := rows.height - rows.n_unique():
            reason = f'{copies:,} rows repeat another: they are "separate" claims, or "duplicates"'
            yield Setting("claims", "same_day_repeats", "separate"), reason


def _bare(ids: pl.Series) -> pl.Series:
    return ids.drop_nulls().str.replace("^0+(.)", "$1")
