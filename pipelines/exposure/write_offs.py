"""Telling the units that a failure ended from those that were removed for another reason."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from estimators.removals import Watched
from pipelines.config.analysis import ExposureSettings
from pipelines.exposure.axes import ticks_between
from pipelines.exposure.cohorts import NEVER, has_dates

# A removal so soon after a claim is taken to be the outcome of that failure.
WRITE_OFF_DAYS = 31
# If more of the units with a claim go on to claim again later, failures do not as a rule end them.
_MOST_SURVIVORS = 0.05


@dataclass(frozen=True)
class WriteOffs:
    units: int = 0  # that were removed soon after a claim, beyond those that chance explains
    products: tuple[str, ...] = ()  # whose removals show that each unit's first failure ends it


def with_write_offs(
    units: pl.DataFrame, claims: pl.DataFrame, as_of: date, settings: ExposureSettings
) -> tuple[pl.DataFrame, WriteOffs]:
    """Gives each unit that a failure ended that failure's date as `written_off`, and no `removal_date`.

    Exposure counts a unit whether or not it has failed. Were failed units to drop out, each later claim would
    be set against the survivors alone, and the curve would be a cumulative hazard, not a share.
    """
    if not has_dates(units, "removal_date"):
        return units, WriteOffs()
    keys, failure = [name for name in units.columns if name != "units"], pl.col("failure_date")
    claims = claims.select(*keys, "unit", "linked", failure).filter("linked")
    if settings.analysis.undated_units != "estimate":
        # The units are then counted by month of production, while a claim has its unit's day.
        month = pl.col("production_date").dt.month_start()
        units, claims = units.with_columns(month), claims.with_columns(month)
    claims_of = claims.partition_by("product", as_dict=True)
    soon = ticks_between(pl.col("last"), pl.col("removal_date"), False) <= WRITE_OFF_DAYS
    none = pl.lit(None, pl.Date)
    rows, count, products = [units.with_columns(written_off=none)], 0.0, []
    for product, own in units.partition_by("product", as_dict=True).items():
        if product not in claims_of or not has_dates(own, "removal_date"):
            continue
        claimed = claims_of[product].group_by("unit", maintain_order=True)
        ends = claimed.agg(pl.col(keys).first(), first=failure.min(), last=failure.max())
        watched = _watched(own, ends, claims_of[product], as_of)
        if _first_failure_ends_unit(watched, ends):
            failed, share = ends.with_columns(written_off="first"), 1.0
            products.append(str(product[0]))
        else:
            failed = ends.filter(soon).with_columns(written_off="last")
            share = 1 - watched.chance_share()
        count += share * ends.filter(soon).height
        rows.append(failed.with_columns(units=-share, written_off=none))
        rows.append(failed.with_columns(units=share, removal_date=none))
    keys.append("written_off")
    moved = pl.concat(each.select(*keys, "units") for each in rows).group_by(keys).sum()
    return moved.filter(pl.col("units") > 1e-9).sort(keys), WriteOffs(round(count), tuple(sorted(products)))


def _age_at(day: pl.Expr) -> pl.Expr:
    return ticks_between(pl.col("sale_date"), day, False).cast(pl.Int64)


def _watched(units: pl.DataFrame, claimed: pl.DataFrame, claims: pl.DataFrame, as_of: date) -> Watched:
    """`claimed` has a row for each unit with claims, and the dates of its `first` and `last`."""
    removal, never = _age_at(pl.col("removal_date")), pl.lit(NEVER, pl.Int64)
    # The rows of `units` hold the claimed units too, so these are taken out before they are added again.
    parts = [
        (units, never, never),
        (claimed.with_columns(units=-1.0), never, never),
        (claimed.with_columns(units=1.0), _age_at(pl.col("first")).clip(0), _age_at(pl.col("last")).clip(0)),
    ]
    watched = pl.concat(
        rows.filter(pl.col("sale_date") <= as_of).select(
            seen=pl.when(removal >= 0).then(removal).otherwise(_age_at(pl.lit(as_of))),
            removed=(removal >= 0).fill_null(False),
            units="units",
            first=first,
            last=last,
        )
        for rows, first, last in parts
    )
    watched = watched.with_columns(in_span=(pl.col("seen") - pl.col("last")).is_between(0, WRITE_OFF_DAYS))
    return Watched(*(column.to_numpy() for column in (*watched, *_spans_come_through(claims, as_of))))


def _first_failure_ends_unit(watched: Watched, claimed: pl.DataFrame) -> bool:
    """Whether failed units are written off too slowly for `WRITE_OFF_DAYS`, or get no removal date at all."""
    survived = claimed.select(ticks_between(pl.col("first"), pl.col("last"), False) > WRITE_OFF_DAYS)
    return survived.mean().item() <= _MOST_SURVIVORS and watched.excess_after_claims() != 0


def _spans_come_through(claims: pl.DataFrame, as_of: date) -> pl.DataFrame:
    """The first and last ages of each span after a claim in which the unit was not written off."""
    start, removal = _age_at(pl.col("failure_date")).clip(0), _age_at(pl.col("removal_date"))
    before_next = pl.when(pl.col("unit").shift(-1) == pl.col("unit")).then(start.shift(-1) - 1)
    end = pl.min_horizontal(start + WRITE_OFF_DAYS, before_next)
    spans = claims.sort("unit", "failure_date").select(
        start=start,
        end=end,
        came_through=(end >= start) & (end < pl.min_horizontal(removal, _age_at(pl.lit(as_of)))),
    )
    return spans.filter("came_through").drop("came_through")
