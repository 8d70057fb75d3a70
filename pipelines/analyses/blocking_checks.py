"""What must hold before a month is published. Each check returns its complaint, or None."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from pipelines.analyses.audit import unaccounted_cost
from pipelines.analyses.month import Month
from pipelines.analyses.shrinkage import shrunken
from pipelines.errors import InputError, RunError
from pipelines.ingest.inventory import Inventory
from pipelines.progress import counted

_USUAL_CEILING = 0.05
_A_FEW_ROWS = 10
_ROUNDING = 1e-9
_ROWS_AT_ONCE = 500_000
_CURVE = ("product", "segment", "mode", "scale", "estimator")


def unaccounted_rows(counts: pl.DataFrame) -> str | None:
    for row in counts.iter_rows(named=True):
        traced = row["rows_used"] + row["rows_not_yet_known"] + row["rows_rejected"]
        if traced != row["rows_in"]:
            return (
                f"{row['rows_in']:,} {row['source']} rows were read, but {traced:,} are accounted for. "
                "This is a fault in warranty-curves: please report it."
            )
    return None


def invalid_curves(curves: pl.DataFrame) -> str | None:
    """A stage gives the rows of each curve together and in order, and then they need no sorting."""
    cdf, lower, upper = pl.col("cdf"), pl.col("lower"), pl.col("upper")
    begins = pl.any_horizontal(pl.col(_CURVE).ne_missing(pl.col(_CURVE).shift()))
    if curves.filter(begins | (pl.col("t").diff() < 0)).select(_CURVE).is_duplicated().any():
        curves = curves.sort(*_CURVE, "t")
    rising = begins | (cdf.diff() >= -_ROUNDING)
    ordered = (lower >= 0) & (lower <= cdf + _ROUNDING) & (cdf <= upper + _ROUNDING) & (upper <= 1)
    # Only joint curves have an extrapolated share.
    finite = pl.all_horizontal(pl.col(pl.Float64).exclude("extrapolated_share").is_finite())
    faulty = curves.filter(~(rising & ordered & finite & cdf.is_between(0, 1)).fill_null(False))
    if faulty.is_empty():
        return None
    return (
        f"{len(faulty):,} points of the curves fall, leave [0, 1] or their limits, or are no number; the "
        f"first is {faulty.select(*_CURVE, 't', 'cdf').row(0)}. This is a fault in warranty-curves: please "
        "report it."
    )


def _invalid_stored_curves(month: Month) -> str | None:
    """Takes the table a part at a time. The parts overlap by a row, so that no step is left out."""
    curves = month.scan("curves")["curves"]
    starts = range(0, max(curves.select(pl.len()).collect().item(), 1), _ROWS_AT_ONCE)
    parts = (curves.slice(start, _ROWS_AT_ONCE + 1).collect() for start in counted(starts, "parts checked"))
    return next(filter(None, map(invalid_curves, parts)), None)


def unreadable_rows(rejects: pl.DataFrame, inventory: Inventory, stated: float | None) -> str | None:
    """Judged file by file, since one broken extract among many good ones is a small share of the whole."""
    ceiling = _USUAL_CEILING if stated is None else stated
    rows = {(source, file.name): file.rows for source, files in inventory.files.items() for file in files}
    for key, bad in rejects.filter(reason="unreadable value").group_by("source", "file", maintain_order=True):
        total = rows[key]
        excused = stated is None and len(bad) <= min(_A_FEW_ROWS, total / 2)
        if len(bad) > ceiling * total and not excused:
            examples = "".join(
                f"\n  line {line}: {why}" for line, why in bad["line", "detail"].head(5).rows()
            )
            return (
                f"{key[1]}: {len(bad):,} of {total:,} {key[0]} rows cannot be read, more than the ceiling of "
                f"{ceiling * 100:g}%. Correct the file, or raise max_unreadable_share under "
                f"[checks].{examples}"
            )
    return None


def lost_rows(month: Month) -> str | None:
    ceiling = month.config.checks.max_shrink_share
    for _, loss in shrunken(
        month.tables("known")["row_counts"], month.earlier, 1 if ceiling is None else ceiling
    ):
        return f"{loss} Export them again, or if that is right, raise max_shrink_share under [checks]."
    return None


@dataclass(frozen=True)
class BlockingCheck:
    name: str
    step: str
    description: str
    complaint: Callable[[Month], str | None]
    error: type[RunError] = RunError


BLOCKING_CHECKS = (
    BlockingCheck(
        "rows_accounted_for",
        "known",
        "The rows and the cost that were read equal those used, not yet known and left out.",
        lambda month: (
            unaccounted_rows(counts := month.tables("known")["row_counts"]) or unaccounted_cost(counts)
        ),
    ),
    BlockingCheck(
        "rows_readable",
        "known",
        "No file has more unreadable rows than [checks] max_unreadable_share allows.",
        lambda month: unreadable_rows(
            month.tables("known")["rejects"], month.inventory, month.config.checks.max_unreadable_share
        ),
        InputError,
    ),
    BlockingCheck(
        "rows_kept",
        "known",
        "No input has lost more of its rows than [checks] max_shrink_share allows.",
        lost_rows,
        InputError,
    ),
    BlockingCheck(
        "curves_valid",
        "curves",
        "Every curve rises within [0, 1] and lies between its limits.",
        _invalid_stored_curves,
    ),
)


def failures(month: Month, step: str) -> dict[str, RunError | None]:
    checks = (check for check in BLOCKING_CHECKS if check.step == step)
    return {check.name: check.error(text) if (text := check.complaint(month)) else None for check in checks}


def require_passed(month: Month, step: str) -> None:
    if failure := next(filter(None, failures(month, step).values()), None):
        raise failure
