"""What must hold before a month is published. Each check returns its complaint, or None."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from pipelines.analyses.stages import STAGES
from pipelines.errors import InputError, RunError
from pipelines.ingest.inventory import Inventory
from pipelines.months import month_key
from pipelines.runs.month import MonthWork

_USUAL_CEILING = 0.05
_A_FEW_ROWS = 10
_ROUNDING = 1e-9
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


def invalid_curves(curves: pl.DataFrame | None) -> str | None:
    if curves is None:
        return None
    cdf, lower, upper = pl.col("cdf"), pl.col("lower"), pl.col("upper")
    rising = cdf.diff().over(_CURVE, order_by="t").fill_null(0) >= -_ROUNDING
    ordered = (lower >= 0) & (lower <= cdf + _ROUNDING) & (cdf <= upper + _ROUNDING) & (upper <= 1)
    finite = pl.all_horizontal(pl.col(pl.Float64).is_finite())
    faulty = curves.filter(~(rising & ordered & finite & cdf.is_between(0, 1)).fill_null(False))
    if faulty.is_empty():
        return None
    return (
        f"{len(faulty):,} points of the curves fall, leave [0, 1] or their limits, or are no number; the "
        f"first is {faulty.select(*_CURVE, 't', 'cdf').row(0)}. This is a fault in warranty-curves: please "
        "report it."
    )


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


@dataclass(frozen=True)
class BlockingCheck:
    name: str
    description: str
    complaint: Callable[[MonthWork], str | None]
    error: type[RunError] = RunError

    def failure(self, month: MonthWork) -> RunError | None:
        complaint = self.complaint(month)
        outcome = f"{month_key(month.as_of)} was not published; earlier results stand."
        return self.error(f"{complaint}\n{outcome}") if complaint else None


def _curves(month: MonthWork) -> pl.DataFrame | None:
    return month.stage(next(stage for stage in STAGES if stage.name == "curves")).get("curves")


# By the asset that each one guards.
BLOCKING_CHECKS = {
    "known": (
        BlockingCheck(
            "rows_accounted_for",
            "Rows in equal rows used, not yet known and left out.",
            lambda month: unaccounted_rows(month.audit()["row_counts"]),
        ),
        BlockingCheck(
            "rows_readable",
            "No file has more unreadable rows than [checks] max_unreadable_share allows.",
            lambda month: unreadable_rows(
                month.audit()["rejects"],
                month.snapshot.inventory,
                month.snapshot.project.config.checks.max_unreadable_share,
            ),
            InputError,
        ),
    ),
    "curves": (
        BlockingCheck(
            "curves_valid",
            "Every curve rises within [0, 1] and lies between its limits.",
            lambda month: invalid_curves(_curves(month)),
        ),
    ),
}
