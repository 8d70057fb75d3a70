"""The fine axes on which curves are estimated, and the grids at which they are reported.

Age counts ticks: days, or calendar months for monthly data.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Literal

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints
from pipelines.config.analysis import DAYS_PER_MONTH, DAYS_PER_YEAR, ExposureSettings

Scale = Literal["age", "usage"]
SCALES: tuple[Scale, ...] = ("age", "usage")
_CELLS_PER_LIMIT = 500
_MAX_GRID_POINTS = 20


def ticks_between(start: pl.Expr, end: pl.Expr | date, monthly: bool) -> pl.Expr:
    return _tick(pl.lit(end) if isinstance(end, date) else end, monthly) - _tick(start, monthly)


def _tick(day: pl.Expr, monthly: bool) -> pl.Expr:
    return day.dt.year() * 12 + day.dt.month() if monthly else day.cast(pl.Int32)


@dataclass(frozen=True, eq=False)
class Axes:
    """Shared by all groups of a month, so that their exposures can be added."""

    as_of: date
    settings: ExposureSettings
    strata: list[str]
    stratum_of_age: Ints  # for each age in service, from 0 to the oldest
    ages: int  # the length of the age axis
    usage_edges: Floats  # cell i is (edges[i], edges[i + 1]]
    usage_top: float  # where a usage curve with no limit ends

    @property
    def days_per_tick(self) -> float:
        return DAYS_PER_MONTH if self.settings.monthly else 1.0

    @property
    def ticks_per_year(self) -> float:
        return DAYS_PER_YEAR / self.days_per_tick

    def unit(self, scale: Scale) -> str:
        if scale == "usage":
            return self.settings.warranty.usage_unit
        return "months" if self.settings.monthly else "days"

    def points(self, scale: Scale) -> Floats:
        """The value of `t` up to which each point of the fine axis counts claims."""
        return np.arange(self.ages, dtype=float) if scale == "age" else self.usage_edges[1:]

    def grid(self, scale: Scale, limits: Collection[float | None], reach: int) -> Ints:
        """The reporting grid as numbers of points, up to the last point that has exposure."""
        points, analysis = self.points(scale), self.settings.analysis
        stated = analysis.age_grid if scale == "age" else analysis.usage_grid
        if stated:
            wanted = np.array(stated, dtype=float)
        elif scale == "age":
            wanted = age_grid(limits, reach - 1, self.settings.monthly)
        else:
            wanted = usage_grid(limits, self.usage_top)
        ends = np.searchsorted(points, wanted[wanted <= points[reach - 1]], side="right")
        if not len(ends) or (not stated and len(ends) < len(wanted)):
            ends = np.append(ends, reach)
        return np.unique(ends)


def strata_by_age(as_of: date, ages: int, settings: ExposureSettings) -> tuple[list[str], Ints]:
    tick = "M" if settings.monthly else "D"
    sold = np.datetime64(as_of).astype(f"datetime64[{tick}]") - np.arange(ages)
    months = sold.astype("datetime64[M]").astype(np.int64)
    match settings.analysis.strata:
        case "none":
            return ["(all)"], np.zeros(ages, dtype=np.int64)
        case "quarter":
            quarters, index = np.unique(months // 3, return_inverse=True)
            return [f"{1970 + quarter // 4}-Q{quarter % 4 + 1}" for quarter in quarters], index
        case _:
            months, index = np.unique(months, return_inverse=True)
            return [f"{1970 + month // 12}-{month % 12 + 1:02}" for month in months], index


def age_grid(limits: Collection[float | None], oldest: int, monthly: bool) -> Floats:
    stated = [limit for limit in limits if limit]
    top = int(max(stated if all(limits) else [*stated, oldest]))
    steps = (1, 2, 3, 6, 12, 24, 60) if monthly else (1, 7, 30, 60, 90, 180, 365, 730, 1825)
    step = next((step for step in steps if top <= step * _MAX_GRID_POINTS), steps[-1])
    year = max(12 if monthly else 365, step)
    return np.unique([*range(step, top, step), *range(year, top, year), *stated, top]).astype(float)


def usage_grid(limits: Collection[float | None], unlimited_top: float) -> Floats:
    stated = [limit for limit in limits if limit]
    top = max(stated if all(limits) else [*stated, unlimited_top])
    step = round_up(top / _MAX_GRID_POINTS)
    steps = [float(f"{step * count:.12g}") for count in range(1, int(top / step) + 1)]
    return np.unique([*steps, *stated, top])


def usage_edges(limits: Collection[float | None], unlimited_top: float, stated: Collection[float]) -> Floats:
    """At least 500 cells up to each limit, with an edge at every point of any group's grid.

    The last cell is never exposed: it takes the readings beyond the axis.
    """
    grids = [usage_grid([limit], unlimited_top) for limit in set(limits)]
    tops = {float(grid[-1]) for grid in grids}
    if not all(limits):
        tops |= {unlimited_top / 4, max(stated, default=unlimited_top)}
    fixed = np.unique([0.0, *np.concatenate(grids), *tops, *(t for t in stated if t < max(tops))])
    pieces = [np.zeros(1)]
    for low, high in pairwise(fixed):
        width = min(top for top in tops if top >= high) / _CELLS_PER_LIMIT
        pieces.append(np.linspace(low, high, int(np.ceil((high - low) / width - 1e-9)) + 1)[1:])
    return np.concatenate([*pieces, [2 * fixed[-1]]])


def round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20, ..."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(next(power * digit for digit in (1, 2, 5, 10) if power * digit >= value * (1 - 1e-12)))
