"""What the first rows of the files show about their ids."""

from collections.abc import Iterator

import polars as pl

from pipelines.cli.onboarding.links import bare
from pipelines.cli.onboarding.samples import Mapped
from pipelines.ingest.reading.table import shown
from pipelines.ingest.unread_columns import Setting


def id_questions(sales: Mapped, claims: Mapped) -> Iterator[tuple[Setting, str]]:
    """Settings that the ids call for, each with its reason."""
    if "unit_id" in sales.columns and "unit_id" in claims.columns:
        units, claimed = (each.sample.text(each.columns["unit_id"]).drop_nulls() for each in (sales, claims))
        unmatched = claimed.filter(~claimed.is_in(units.implode()))
        if len(padded := unmatched.filter(bare(unmatched).is_in(bare(units).implode()))):
            reason = (
                f"{len(padded):,} claims, as on {shown(padded[0])}, match a unit only without leading zeros"
            )
            yield Setting("ids", "ignore_leading_zeros", True), reason
    rows = pl.DataFrame({field: claims.sample.text(header) for field, header in claims.columns.items()})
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
