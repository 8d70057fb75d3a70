"""Notices an extract that has lost rows since the last published month."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from pipelines.findings import Finding
from pipelines.months import month_key
from pipelines.warehouse.stored_months import EarlierCounts

# Corrections remove a few rows, too.
_USUAL_SHARE, _A_FEW_ROWS = 0.05, 2
_EFFECT = {
    "sales": "the curves are too high and the reserve is wrong",
    "claims": "the curves and the reserve are too low by about as much",
    "survey": "the usage rates may be wrong",
}


def shrunken(
    counts: pl.DataFrame, earlier: EarlierCounts | None, ceiling: float
) -> Iterator[tuple[str, str]]:
    """Each source that has lost more than this share of its rows, and the loss in words.

    Both the rows used and the rows known must have fallen: a new filter lowers only the first, and merging
    overlapping extracts only the second.
    """
    for source, used, rejected in counts["source", "rows_used", "rows_rejected"].rows():
        if earlier and source in earlier.rows:
            used_before, rejected_before = earlier.rows[source]
            before, now = used_before + rejected_before, used + rejected
            lost = min(1 - used / max(used_before, 1), 1 - now / max(before, 1))
            if lost > ceiling and (before - now > _A_FEW_ROWS or ceiling != _USUAL_SHARE):
                words = (
                    f"The {source} have {now:,} rows, where the result as of {earlier.as_of} had {before:,}"
                )
                yield source, f"{words}: {1 - now / before:.0%} are gone."


def shrink_findings(counts: pl.DataFrame, earlier: EarlierCounts | None, as_of: date) -> Iterator[Finding]:
    month = month_key(as_of)
    replaces = earlier and month_key(earlier.as_of) == month
    way_back = (
        f" `warranty restore {month}` brings back the result that this one replaced." if replaces else ""
    )
    for source, loss in shrunken(counts, earlier, _USUAL_SHARE):
        message = (
            f"{loss} If the extract is incomplete, {_EFFECT[source]}: export it again.{way_back} "
            "To stop such a run, set max_shrink_share = 0.2 under [checks]."
        )
        yield Finding("warning", "shrunken_input", message)
