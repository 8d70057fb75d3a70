"""The terms of the rate model and their priors. A new effect is a new row of these tables.

    log rate = age + production + calendar

Each term has a part that a product's modes share, and a part of each mode's own. All are always in the model.
A coefficient's prior is a narrow normal, mixed with rare wide ones for jumps. All sizes are on the log scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints

AGE, PRODUCTION, CALENDAR = 0, 1, 2
_USUAL_AGE = 8.0  # months, at which the age terms are 0
_KNOT_SPACING, _ONSET_SPAN = 0.3, 0.4  # in log age
_FIRST_ONSET = 6.0  # months


@dataclass(frozen=True)
class Prior:
    sd: float = 0.0
    learnt: float = 0.0  # the standard deviation of the prior on log(sd ** 2); 0 keeps `sd` as stated
    jumps: tuple[tuple[float, float], ...] = ()  # the chance and the standard deviation of each kind
    # Where the search for `sd` begins. A season that began small would be taken for jumps.
    first: float | None = None


@dataclass(frozen=True, eq=False)
class Axes:
    """The places along which one product's log rate varies."""

    ages: Floats  # the middle of each cell, in months
    batches: Ints  # ascending months of production; then come the next batch, and the undated units
    middle_batch: int  # the index of the batch at which the production terms are 0
    months: Ints  # of each period of failure, past and future
    lengths: Floats  # of each period, in months
    past: int  # the number of past periods
    month_of_year: int  # of month 0; January is 0
    # (past periods,): the log factors on the share on file, were the lag unchanged of late, or shorter
    lag_change: Floats | float = 0.0
    shorter_lag: Floats | float = 0.0

    @property
    def sizes(self) -> tuple[int, int, int]:
        return len(self.ages), len(self.batches) + 2, len(self.months)


@dataclass(frozen=True)
class Term:
    name: str
    axis: int
    columns: Callable[[Axes], Floats]  # (places on the axis, coefficients)
    shared: Prior = Prior()
    own: Prior = Prior()
    # The priors within a region of cells that has a rate of its own. See `regions.py`.
    campaign: Prior = Prior()
    defect: Prior = Prior()
    each_its_own: bool = False  # Each mode learns its own `sd`. Otherwise the modes learn one together.


def _log_age(axes: Axes) -> Floats:
    return np.log(axes.ages / _USUAL_AGE)[:, None]


def _bends(axes: Axes) -> Floats:
    """Changes of the slope in log age, outwards from the usual age. The curve keeps its last slope."""
    x = _log_age(axes)
    knots = np.arange(-10, np.ceil(x[-1, 0] / _KNOT_SPACING)) * _KNOT_SPACING
    return np.maximum((x - knots) * np.where(knots >= 0, 1, -1), 0)


def _onsets(axes: Axes) -> Floats:
    """A rise that begins at each age from half a year on, and levels out within about half that age again."""
    x = _log_age(axes)
    return -np.expm1(-np.maximum(x - x[axes.ages > _FIRST_ONSET].T, 0) / _ONSET_SPAN)


def _steps(places: int, origin: int) -> Floats:
    """A column for a lasting change at each place but the first. All are 0 at the origin."""
    return np.tri(places)[:, 1:] - (np.arange(1, places) <= origin)


def _with_undated(columns: Floats) -> Floats:
    """Units with no production date are taken to be like the middle batch."""
    return np.pad(columns, ((0, 1), (0, 0)))


def production_years(axes: Axes) -> Floats:
    """(batches, 1): from the middle batch. The next batch follows the newest, however old that is."""
    months = np.append(axes.batches, axes.batches.max(initial=-(10**6)) + 1)
    return _with_undated((months - months[axes.middle_batch])[:, None] / 12)


def _years(axes: Axes) -> Floats:
    """From the last past period."""
    return (axes.months - axes.months[axes.past - 1])[:, None] / 12


def _seasons(axes: Axes) -> Floats:
    """Harmonics of the year, the quicker ones smaller. A period of a whole year has no season."""
    harmonics = np.arange(1, 7)
    angle = np.pi / 6 * (axes.months + axes.month_of_year)[:, None] * harmonics
    sizes = harmonics**-0.75 / 1.35
    return np.hstack([np.cos(angle) * sizes, (np.sin(angle) * sizes)[:, :-1]]) * (axes.lengths < 1.5)[:, None]


def _runs(*lengths: int) -> Callable[[Axes], Floats]:
    """So many months in a row, from each past month. None goes on into the future."""

    def columns(axes: Axes) -> Floats:
        periods = np.arange(len(axes.months))[:, None]
        since = periods - np.arange(axes.past)
        return np.hstack(
            [(since >= 0) & (since < each) & (periods < axes.past) for each in lengths], dtype=float
        )

    return columns


def _open_runs(axes: Axes) -> Floats:
    """From each of the last months until now. It is a shift that will not last, such as a backlog."""
    periods, first = np.arange(len(axes.months))[:, None], np.arange(max(axes.past - 6, 1), axes.past - 1)
    return ((periods >= first) & (periods < axes.past)).astype(float)


def _of_the_past(values: Floats | float, axes: Axes) -> Floats:
    return np.pad(np.broadcast_to(values, axes.past), (0, len(axes.months) - axes.past))


def _lag_change(axes: Axes) -> Floats:
    """How far a recent change of the lag is undone: in all months, and in each by itself.

    The long lags of recent failures cannot have been seen yet, so only the counts can correct their share.
    """
    change = _of_the_past(axes.lag_change, axes)
    return np.column_stack([change, np.diag(change)[:, change != 0] / 2])


def _shifts(axes: Axes) -> Floats:
    return _steps(len(axes.months), axes.past - 1)


def _each(axis: int) -> Callable[[Axes], Floats]:
    return lambda axes: np.eye(axes.sizes[axis])


# fmt: off
RATE_TERMS = (
    Term("level", AGE, lambda axes: np.ones((len(axes.ages), 1)),
         shared=Prior(3), own=Prior(3), campaign=Prior(1), defect=Prior(1)),
    Term("slope", AGE, _log_age,
         shared=Prior(0.4), own=Prior(0.8), campaign=Prior(0.1)),
    Term("bend", AGE, _bends,
         shared=Prior(0.04, 1.5), own=Prior(0.06, 1.5)),
    Term("wear_out", AGE, _onsets,
         shared=Prior(jumps=((0.0001, 3),)), own=Prior(jumps=((0.0002, 3),))),
    Term("age_step", AGE, lambda axes: _steps(len(axes.ages), int(np.searchsorted(axes.ages, _USUAL_AGE))),
         shared=Prior(jumps=((0.001, 0.7),)), own=Prior(0.002, 2.5, ((0.001, 0.7),)), defect=Prior(0.2, 1)),
    Term("age", AGE, _each(AGE),
         shared=Prior(0.01, 2, ((0.01, 0.7),)), own=Prior(0.01, 1, ((0.003, 1),)), campaign=Prior(0.05, 2)),
    Term("drift", PRODUCTION, production_years,
         shared=Prior(0.01, 0, ((0.2, 0.12),)), own=Prior(0.005, 0, ((0.04, 0.12), (0.005, 0.5)))),
    Term("step", PRODUCTION, lambda axes: _with_undated(_steps(len(axes.batches) + 1, axes.middle_batch)),
         shared=Prior(0.006, 2, ((0.005, 0.5),)), own=Prior(0.006, 2.5, ((0.003, 0.6), (0.00005, 2)))),
    Term("batch", PRODUCTION, _each(PRODUCTION),
         shared=Prior(0.015, 2, ((0.005, 0.8),)), own=Prior(0.02, 2.5, ((0.004, 1.2),)),
         campaign=Prior(0.1, 0, ((0.2, 1.2),)), defect=Prior(0.1, 0, ((0.3, 1),))),
    Term("season", CALENDAR, _seasons,
         shared=Prior(0.01, 3, first=0.05), own=Prior(0.02, 3.5, first=0.1), each_its_own=True),
    Term("trend", CALENDAR, lambda axes: np.minimum(_years(axes), 0),
         shared=Prior(0.005, 0, ((0.05, 0.1),))),
    Term("shift", CALENDAR, _shifts,
         shared=Prior(0.003, 3, ((0.001, 0.3),), first=0.03),
         own=Prior(0.002, 2, ((0.0002, 0.5), (0.0001, 3)))),
    Term("shock", CALENDAR, _each(CALENDAR),
         shared=Prior(0.015, 2.5, ((0.01, 0.8), (0.001, 3)), first=0.05),
         own=Prior(0.015, 2, ((0.005, 1.5),)),
         campaign=Prior(0.3, 0, ((0.1, 1.5),)), defect=Prior(0.05, 2), each_its_own=True),
    Term("run", CALENDAR, _runs(2, 3),
         shared=Prior(jumps=((0.001, 1.5),)), own=Prior(jumps=((0.001, 1.5),))),
    Term("long_run", CALENDAR, _runs(5),
         shared=Prior(jumps=((0.0005, 1.5),))),
    Term("open_run", CALENDAR, _open_runs,
         shared=Prior(jumps=((0.001, 0.3),))),
    Term("lag_change", CALENDAR, _lag_change,
         shared=Prior(0.7)),
    Term("shorter_lag", CALENDAR, lambda axes: _of_the_past(axes.shorter_lag, axes)[:, None],
         shared=Prior(jumps=((0.1, 1),))),
)

# The log cost of a claim. Here all products' modes share a part. Age and production each have one place,
# which stands for the slope in `cost_age` and in `production_years`.
COST_TERMS = (
    Term("age", AGE, lambda axes: np.ones((1, 1)),
         shared=Prior(0.002, 0, ((0.15, 0.3),)), own=Prior(0.002, 0, ((0.05, 0.15), (0.02, 0.6)))),
    Term("drift", PRODUCTION, lambda axes: np.ones((1, 1)),
         shared=Prior(0.002, 0, ((0.05, 0.05),)), own=Prior(0.002, 0, ((0.02, 0.05),))),
    Term("inflation", CALENDAR, _years,
         shared=Prior(0.003, 0, ((0.35, 0.05), (0.01, 0.25))), own=Prior(0.002, 0, ((0.05, 0.05),))),
    Term("shift", CALENDAR, _shifts,
         shared=Prior(0.001, 2, ((0.004, 0.13),)), own=Prior(0.001, 2, ((0.0005, 0.3),))),
    Term("shock", CALENDAR, _each(CALENDAR),
         shared=Prior(0.002, 2, ((0.002, 0.3),)), own=Prior(0.002, 2, ((0.002, 0.6),))),
)
# fmt: on

# These pass with their month. The rate without them, and without campaigns, is the usual rate.
PASSING = ("shock", "run", "long_run", "open_run")
# These correct the share of the failures that is on file, and leave the failures as they are.
REPORTING = ("lag_change", "shorter_lag")


def cost_age(months: Floats) -> Floats:
    """The scale of age on which log cost is a straight line."""
    return np.log1p(months / 12)
