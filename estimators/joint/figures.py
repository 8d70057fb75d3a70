"""Estimates that keep the sources of their errors, so that products can be pooled and surveys sized."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Ints, ratio

SURVEY, TIMING, FORM = "survey", "timing", "form"
Source = tuple[str, str, int]  # one of those three kinds, a name, and which of its errors
# The same parts age alike in all products, so a tail that is wrong in one is wrong in all.
TAIL = FORM, "tail", 0


@dataclass(frozen=True, eq=False)
class Figures:
    """The arrays are (rows, points). Row 0 is all modes together, and the modes follow."""

    draws: Mapping[Source, Floats]  # (rows, points, draws): further errors, which others may share
    value: Floats
    extrapolated: Floats  # the part of the value that comes from the tails
    one_claim: Floats  # the share of units that one claim would stand for
    var_known: Floats  # were usage and timing known exactly
    var_survey: Floats
    var_timing: Floats
    var_respondent: Floats  # var_survey, were the survey of one unit

    @property
    def settled(self) -> "Figures":
        """With all draws in the variances."""
        return self.keeping(()) if self.draws else self

    @property
    def se(self) -> Floats:
        settled = self.settled
        return np.sqrt(settled.var_known + settled.var_survey + settled.var_timing)

    @property
    def extrapolated_share(self) -> Floats:
        return ratio(self.extrapolated, self.value).clip(0, 1)

    def keeping(self, sources: Collection[Source]) -> "Figures":
        """The draws of all other sources go into the variances."""
        variances = {FORM: self.var_known, SURVEY: self.var_survey, TIMING: self.var_timing}
        for source, draws in self.draws.items():
            if source not in sources:
                variances[source[0]] = variances[source[0]] + np.vecdot(draws, draws)
        kept = {source: draws for source, draws in self.draws.items() if source in sources}
        return replace(
            self,
            var_known=variances[FORM],
            var_survey=variances[SURVEY],
            var_timing=variances[TIMING],
            draws=kept,
        )

    def sharing(self, names: Collection[str] | None) -> "Figures":
        """With only the draws that other fleets have too: the tail's, and those named. None keeps all."""
        return self.keeping(
            [each for each in self.draws if names is None or each == TAIL or each[1] in names]
        )

    def at(self, points: Ints) -> "Figures":
        """Points that are adjacent take no memory of their own."""
        adjacent = len(points) and (np.diff(points) == 1).all()
        chosen = slice(points[0], points[-1] + 1) if adjacent else points
        draws = {source: each[:, chosen] for source, each in self.draws.items()}
        return Figures(draws, *(each[:, chosen] for each in self._arrays))

    @property
    def _arrays(self) -> tuple[Floats, ...]:
        variances = self.var_known, self.var_survey, self.var_timing, self.var_respondent
        return self.value, self.extrapolated, self.one_claim, *variances


def stacked(parts: Sequence[Figures]) -> Figures:
    """The rows of the parts, one after another."""
    arrays = (np.vstack(each) for each in zip(*(part._arrays for part in parts), strict=True))
    draws = {source: np.vstack([part.draws[source] for part in parts]) for source in parts[0].draws}
    return Figures(draws, *arrays)


class Pool:
    """The mean of several fleets' figures, weighted by their units."""

    _POWERS = 1, 1, 2, 2, 2, 2, 2  # of the weight, for each of the arrays

    def __init__(self, rows: int, points: int, shared: Collection[str]) -> None:
        """`shared` names the surveys and timings that several fleets have. Only their draws need be kept."""
        self.units, self._shared = 0.0, shared
        self._sums, self._draws = np.zeros((len(self._POWERS), rows, points)), dict[Source, Floats]()
        # The first part waits for a second. If none comes, it is the mean, and the sums take no memory.
        self._only: Figures | None = None

    def add(self, part: Figures, units: float, places: Ints) -> None:
        """`places` says to which row each of the part's goes; -1 for none."""
        every_row = np.arange(self._sums.shape[1])
        if self._only:
            self._sum(self._only, self.units, every_row)
        self._only = part if units and not self.units and np.array_equal(places, every_row) else None
        if not self._only:
            self._sum(part, units, places)
        self.units += units

    def mean(self) -> Figures:
        if self._only:
            return self._only.settled
        draws = {source: each / self.units for source, each in self._draws.items()}
        means = (each / self.units**power for each, power in zip(self._sums, self._POWERS, strict=True))
        return Figures(draws, *means).settled

    def _sum(self, part: Figures, units: float, places: Ints) -> None:
        part, own, places = part.sharing(self._shared), places >= 0, places[places >= 0]
        for sums, each, power in zip(self._sums, part._arrays, self._POWERS, strict=True):
            sums[places] += each[own] * units**power
        for source, each in part.draws.items():
            if source not in self._draws:
                self._draws[source] = np.zeros((*self._sums.shape[1:], each.shape[2]))
            self._draws[source][places] += units * each[own]


def half_widths(figures: Figures, point: int, respondents: Floats, z: float) -> Floats:
    """Of the interval for all modes, relative to the estimate, with surveys of these sizes."""
    each = figures.settled
    variance = (each.var_known + each.var_timing)[0, point] + each.var_respondent[0, point] / (
        respondents - 1
    )
    return z * np.sqrt(variance) / each.value[0, point]


def respondents_needed(figures: Figures, point: int, half_width: float, z: float) -> int | None:
    """The inverse of `half_widths`. None if no survey is large enough."""
    each = figures.settled
    spare = (half_width * each.value[0, point] / z) ** 2 - (each.var_known + each.var_timing)[0, point]
    return max(int(np.ceil(each.var_respondent[0, point] / spare)) + 1, 2) if spare > 0 else None


def crossings(t: Floats, curves: Floats, level: float) -> Floats:
    """Where each row first reaches the level, taken as a power between the points. NaN if it never does."""
    after = (curves >= level).argmax(axis=1)
    before, rows = np.maximum(after - 1, 0), np.arange(len(curves))
    low, high = curves[rows, before], curves[rows, after]
    with np.errstate(divide="ignore", invalid="ignore"):
        as_power = t[before] * (t[after] / t[before]) ** (np.log(level / low) / np.log(high / low))
        as_line = t[before] + (t[after] - t[before]) * (level - low) / (high - low)
    found = np.where(after == 0, t[0], np.where((low > 0) & (t[before] > 0), as_power, as_line))
    return np.where(high >= level, found, np.nan)
