"""Every effect that a claim rate may have, as a column over the margins.

    log rate = age curve + quality of the batch + season + shock of the month

Most columns are off, with a prior variance of 0, until the claims call for them. One can be switched on
alone, as the step of a design fix is, or with all of its kind, as the small steps of a random walk are.
Together the two give heavy tails, and a mode pays only for the effects that it has.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.forecast.cells import Cells

AGE, BATCH, MONTH = range(3)
_REFERENCE_AGE, _YOUNGEST = 4.0, 0.06  # months
KNOT_SPACING = 0.45  # in log age
_KNOTS_BEHIND = 5
# A rise that has lasted fewer months is taken for a burst.
LASTING_MONTHS = 5


@dataclass(frozen=True)
class Kind:
    axis: int
    odds: tuple[float, float] = (0.0, 0.0)  # that one column stands out: for all modes, and for one
    size: float = 1.0  # the standard deviation of one that does
    most: float = 0.0  # the largest standard deviation that all of them may have together
    costs: tuple[float, float] = (2.0, 4.0)  # the log Bayes factor that switches them all on


KINDS = {
    "curve": Kind(AGE),
    "bend": Kind(AGE, most=1.0),
    "age step": Kind(AGE, (0.005, 0.002), 1.5),
    "age": Kind(AGE, (0.005, 0.002), most=0.5),
    "undated": Kind(BATCH),
    "drift": Kind(BATCH, (0.3, 0.05), 0.15),
    "step": Kind(BATCH, (0.01, 0.003), 0.5, most=0.25),
    "batch": Kind(BATCH, (0.01, 0.003), most=0.6, costs=(0.7, 4.0)),
    "season": Kind(MONTH, most=1.0),
    "shift": Kind(MONTH, (0.0002, 0.0001), 0.7),
    "shock": Kind(MONTH, (0.01, 0.003), most=0.4, costs=(0.5, 4.0)),
}


@dataclass(frozen=True, eq=False)
class Effects:
    raw: Floats  # (margins with the future months, columns)
    design: Floats  # the same, less each batch and month effect's mean over the exposure on file
    columns: dict[str, slice]  # by kind
    place: Ints  # (columns,): the cell, batch or month at which each begins

    @property
    def curve(self) -> int:
        """The number of leading columns, which every mode has: its level, slope, early ages and bends."""
        return self.columns["bend"].stop

    def of_kind(self, *kinds: str) -> Bools:
        chosen = np.zeros(len(self.place), dtype=bool)
        for kind in kinds:
            chosen[self.columns[kind]] = True
        return chosen

    @cached_property
    def log_odds(self) -> Floats:
        """(2, columns)."""
        odds = np.repeat([kind.odds for kind in KINDS.values()], self.counts, axis=0).T
        return np.log(np.maximum(odds, 1e-300))

    @cached_property
    def sizes(self) -> Floats:
        return np.repeat([kind.size for kind in KINDS.values()], self.counts)

    @cached_property
    def counts(self) -> list[int]:
        return [each.stop - each.start for each in self.columns.values()]


def age_curve(ages: Floats) -> tuple[Floats, Floats]:
    """Columns for the level, the slope in log age and failures on delivery; and for the slope's changes,
    which make it a random walk that continues along its last direction."""
    x = np.log(np.maximum(ages, _YOUNGEST) / _REFERENCE_AGE)
    behind = KNOT_SPACING * (np.arange(_KNOTS_BEHIND) + 0.5)
    ahead = np.arange(KNOT_SPACING / 2, x[-1], KNOT_SPACING)
    bends = np.maximum(np.hstack([-x[:, None] - behind, x[:, None] - ahead]), 0)
    return np.column_stack([np.ones(len(x)), x, np.arange(len(x)) == 0, ages < 0.5]), bends


def effects_of(cells: Cells) -> Effects:
    exposure = cells.exposure.sum(axis=0)
    by_batch, by_month = exposure.sum(axis=(1, 2)), exposure.sum(axis=(0, 2))
    count, dated, past = len(cells.ages), len(cells.batch_months), cells.past

    def over_batches(columns: Floats, following: Floats | float) -> Floats:
        """Units with no production date are like the mean of the others."""
        mean = ratio(by_batch[:dated], by_batch[:dated].sum()) @ columns
        return np.vstack([columns, mean, np.broadcast_to(following, mean.shape)])

    newest = cells.batch_months[-1] if dated else 0
    years = (cells.batch_months[:, None] - newest) / 12
    lasting = np.flatnonzero(cells.months[1:past] <= cells.months[past - 1] + 1 - LASTING_MONTHS) + 1
    curve, bends = age_curve(cells.ages)
    columns = {
        "curve": (curve, 0),
        "bend": (bends, 0),
        "age step": (np.tri(count)[:, 2:], 2),
        "age": (np.eye(count), 0),
        "undated": (np.eye(dated + 2)[:, [dated]], dated),
        "drift": (over_batches(years, 1 / 12), 0),
        "step": (over_batches(np.tri(dated, dated + 1)[:, 1:], 1.0), 1),
        "batch": (np.eye(dated + 2)[:, :dated], 0),
        "season": (_seasons((cells.months + cells.month_of_year) % 12), 0),
        "shift": (np.tri(len(cells.months))[:, lasting], 1),
        "shock": (np.eye(len(cells.months), past), 0),
    }
    ends = np.cumsum([each.shape[1] for each, _ in columns.values()])
    spans = {kind: slice(end - columns[kind][0].shape[1], end) for kind, end in zip(KINDS, ends, strict=True)}
    raw = np.zeros((count + dated + 2 + len(cells.months), ends[-1]))
    for kind, (values, _) in columns.items():
        start = cells.axes[KINDS[kind].axis].start
        raw[start : start + len(values), spans[kind]] = values
    design, (_, batches, months) = raw.copy(), cells.axes
    design[batches] -= ratio(by_batch, by_batch.sum()) @ raw[batches]
    design[months.start :] -= ratio(by_month, by_month.sum()) @ raw[months]
    place = np.concatenate([first + np.arange(each.shape[1]) for each, first in columns.values()])
    return Effects(raw, design, spans, place)


def _seasons(month_of_year: Ints) -> Floats:
    """Any pattern of twelve months, with neighbours more alike, and a variance of 1."""
    waves = np.arange(1, 7)
    angles = 2 * np.pi / 12 * month_of_year[:, None] * waves
    sizes = waves**-0.75 / np.sqrt((waves**-1.5).sum())
    return np.hstack([np.cos(angles) * sizes, (np.sin(angles) * sizes)[:, :-1]])
