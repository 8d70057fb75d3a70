"""Exposure on the age and usage scales, as a mean over the respondents of a usage survey."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from estimators.arrays import Floats, Ints, runs, totals
from estimators.exposure import Exposure
from estimators.in_service import InService
from estimators.noise import Noise, Spread, TimingNoise, symmetric_products
from estimators.places import Places
from estimators.usage import EVERYONE, UsageRates

# Neighbouring cells are reached at similar ages, so a few at a time involve only part of the age axis.
_CELLS_AT_ONCE = 64


def age_exposure(
    service: InService, usage: UsageRates, limit: float | None, bounds: tuple[float, float] = EVERYONE
) -> Exposure:
    """Each respondent is exposed until their usage passes the limit."""
    survey = _OnAge(service, usage, bounds, limit)
    timing = [TimingNoise(source, shifts, survey.inside) for source, shifts in service.shifts.items()]
    removals = tuple(shifts * survey.inside for shifts in service.removals)
    return Exposure(service.units, service.by_stratum * survey.inside, survey.beside(timing), removals)


def usage_exposure(
    service: InService,
    usage: UsageRates,
    limit: float,
    edges: Floats,
    bounds: tuple[float, float] = EVERYONE,
    used_often: bool = False,
) -> Exposure:
    """Each respondent is exposed in a cell of usage if in service at the age when they reach its middle.

    `used_often` changes only the speed: the cells' covariances are then worked out once, and kept.
    """
    cells = int(np.searchsorted(edges[1:], limit, side="right"))
    survey = _OnUsage(service, usage, bounds, (edges[:cells] + edges[1 : cells + 1]) / 2, len(edges) - 1)
    by_age = [service.by_stratum, *service.shifts.values()]
    by_cell = survey.by_cell(np.vstack(by_age))
    by_stratum, *shifts = np.split(by_cell, np.cumsum([len(each) for each in by_age[:-1]], dtype=int))
    # As copies, the shifts do not keep the strata in memory when a pool takes only their sum.
    timing = [TimingNoise(source, each.copy()) for source, each in zip(service.shifts, shifts, strict=True)]
    removals = tuple(map(survey.by_cell, service.removals))
    return Exposure(service.units, by_stratum.copy(), survey.beside(timing), removals, used_often)


class _Respondents(Noise):
    """Each respondent is a draw. The members are those with a rate within the bounds; others contribute 0."""

    is_survey = True

    def __init__(self, service: InService, usage: UsageRates, bounds: tuple[float, float]) -> None:
        self.source, self.service, self.usage = usage.source, service, usage
        self.members = usage.between(bounds)
        self.rates, self.shares = usage.rates[self.members], usage.shares[self.members]
        self.freedom = (usage.respondents or 0) - 1
        self.others_share = usage.shares[: self.members.start].sum() + usage.shares[self.members.stop :].sum()

    def beside(self, timing: list[TimingNoise]) -> tuple[Noise, ...]:
        """A stated distribution has no sampling error."""
        return tuple(timing) if self.usage.respondents is None else (self, *timing)

    @classmethod
    def summed(cls, parts: Sequence[Self]) -> Self:
        whole, first = copy(parts[0]), parts[0].service
        by_stratum = sum((part.service.by_stratum for part in parts[1:]), start=first.by_stratum)
        whole.service = InService(np.sum([part.service.units for part in parts], axis=0), by_stratum)
        return whole

    @abstractmethod
    def exposed(self) -> Floats:
        """(points, members): the exposure, were all units used like one member."""

    @abstractmethod
    def at_points(self, points: Ints) -> Floats:
        """(strata + 1, points, members), likewise."""

    def draws(self) -> Floats:
        return self.deviations(self.exposed())

    def point_effects(self, points: Ints) -> Floats:
        return self.deviations(self.at_points(points)).transpose(2, 0, 1)

    def deviations(self, of_members: Floats) -> Floats:
        """(..., respondents): the draws of values that are (..., members)."""
        each = np.zeros((*of_members.shape[:-1], len(self.usage.rates)))
        each[..., self.members] = of_members
        each -= (of_members @ self.shares)[..., None]
        each *= np.sqrt(self.usage.shares / self.freedom)
        return each


class _OnAge(_Respondents):
    """Two ages s <= t are both inside the limit with chance inside[t], so variances need no respondents."""

    def __init__(
        self, service: InService, usage: UsageRates, bounds: tuple[float, float], limit: float | None
    ) -> None:
        super().__init__(service, usage, bounds)
        ages = len(service.total)
        with np.errstate(divide="ignore", over="ignore"):
            # The nudge keeps a reading that is exactly on the limit inside it.
            last_age = (limit or np.inf) / self.rates * (1 + 1e-12)
        self.covered_ages = np.minimum(last_age, ages - 1).astype(np.int64) + 1
        self.inside = totals(self.covered_ages, self.shares, ages + 1)[:0:-1].cumsum()[::-1].copy()
        self.outside = np.where(self.inside > 1 - 1e-12, 0.0, 1 - self.inside) / self.freedom

    @property
    def likeness(self) -> Hashable:
        return self.members.start, self.covered_ages.tobytes()

    def exposed(self) -> Floats:
        return self.service.total[:, None] * (np.arange(len(self.inside))[:, None] < self.covered_ages)

    def at_points(self, points: Ints) -> Floats:
        return self.service.with_total[:, points, None] * (points[:, None] < self.covered_ages)

    def effects(self, weights: Any) -> Floats:
        dense = weights if isinstance(weights, np.ndarray) else weights.toarray()
        return self.deviations(
            (dense * self.service.total).cumsum(axis=1).take(self.covered_ages - 1, axis=1)
        )

    def factors(self) -> tuple[Floats, Floats]:
        return (self.service.total * self.outside)[:, None], (self.service.total * self.inside)[:, None]

    def ready(self) -> Spread:
        return self

    def variance(self, places: Places, weights: Floats, ends: Ints) -> Floats:
        outside, inside = (weights * each.take(places.point) for each in self.factors())
        # An age's variance, and twice its covariance with all earlier ages.
        terms = inside * (2 * places.so_far(outside) - outside)
        return np.maximum(places.running_sums(terms, ends), 0)

    def covariance(self, weights: Floats) -> Floats:
        outside, inside = (weights * each[:, 0] for each in self.factors())
        earlier = outside.cumsum(axis=-1)
        outside /= 2
        earlier -= outside
        return 2 * symmetric_products(inside, earlier)

    def point_variance(self, points: Ints) -> Floats:
        return self.service.with_total[:, points] ** 2 * (self.inside * self.outside)[points]


class _OnUsage(_Respondents):
    """The cells within the limit have these `middles`. The axis may have more `points`, with no exposure."""

    costly = True

    def __init__(
        self, service: InService, usage: UsageRates, bounds: tuple[float, float], middles: Floats, points: int
    ) -> None:
        super().__init__(service, usage, bounds)
        self.middles, self.cells, self.points = middles, len(middles), points

    @property
    def likeness(self) -> Hashable:
        return self.members.start, self.rates.tobytes(), self.cells

    def by_cell(self, by_age: Floats) -> Floats:
        """(rows, points): the mean over respondents of each row's value at the age when they reach a cell."""
        by_cell = np.zeros((len(by_age), self.points))
        shares, never = np.tile(self.shares, _CELLS_AT_ONCE), len(np.trim_zeros(self.service.total, "b"))
        for cells in runs(self.cells if len(self.rates) else 0, _CELLS_AT_ONCE):
            ages = self._age_there(cells, never)
            youngest, oldest = int(ages[0, -1]), int(ages[-1, 0])
            width, end = oldest + 1 - youngest, min(oldest + 1, never)
            ages += (np.arange(len(ages)) * width - youngest)[:, None]
            share = totals(ages.ravel(), shares[: ages.size], len(ages) * width).reshape(-1, width)
            by_cell[:, cells] = by_age[:, youngest:end] @ share[:, : end - youngest].T
        return by_cell

    def exposed(self) -> Floats:
        exposed = np.zeros((self.points, len(self.rates)))
        for cells, own in self._exposed_in_blocks():
            exposed[cells] = own
        return exposed

    def effects(self, weights: Any) -> Floats:
        return self.deviations(weights @ self.exposed())

    def factors(self) -> tuple[Floats, Floats]:
        """The respondents who are no members all deviate alike, so one draw stands for them."""
        draws, scales = np.zeros((self.points, len(self.rates) + 1)), np.sqrt(self.shares / self.freedom)
        for cells, exposed in self._exposed_in_blocks():
            mean = exposed @ self.shares
            exposed -= mean[:, None]
            np.multiply(exposed, scales, out=draws[cells, :-1])
            draws[cells, -1] = mean * np.sqrt(self.others_share / self.freedom)
        return draws, draws

    def at_points(self, points: Ints) -> Floats:
        return self._at_points(points).transpose(2, 0, 1)

    def point_variance(self, points: Ints) -> Floats:
        values = self._at_points(points)
        mean = self.shares @ values
        values -= mean[:, None]
        values *= values
        return (self.shares @ values + self.others_share * mean**2).T / self.freedom

    def _exposed_in_blocks(self) -> Iterator[tuple[slice, Floats]]:
        in_service = np.append(self.service.total, 0.0)
        for cells in runs(self.cells, _CELLS_AT_ONCE):
            yield cells, in_service.take(self._age_there(cells, len(in_service) - 1), mode="clip")

    @np.errstate(divide="ignore", over="ignore")
    def _age_there(self, cells: slice | Ints, most: int) -> Ints:
        """(cells, members). It is not kept: hundreds of products would need gigabytes."""
        ages = self.middles[cells, None] / self.rates
        return np.rint(np.minimum(ages, most, out=ages), out=ages).astype(np.int64)

    def _at_points(self, points: Ints) -> Floats:
        """(points, members, strata + 1)"""
        there = self._age_there(np.minimum(points, self.cells - 1), never := len(self.service.total))
        there[points >= self.cells] = never
        return np.pad(self.service.with_total.T, ((0, 1), (0, 0))).take(there, axis=0)
