"""Exposure on the age and usage scales, as a mean over the respondents of a usage survey."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Ints, running_products, running_sums, totals
from estimators.exposure import Exposure
from estimators.in_service import InService
from estimators.noise import Noise, SurveyNoise, TimingNoise
from estimators.usage import EVERYONE, UsageRates

# Neighbouring cells are reached at similar ages, so a few at a time involve only part of the age axis.
_CELLS_AT_ONCE = 64


def age_exposure(
    service: InService, usage: UsageRates, limit: float | None, bounds: tuple[float, float] = EVERYONE
) -> Exposure:
    """Each respondent is exposed until their usage passes the limit."""
    survey = _OnAge(service, usage, bounds, limit)
    timing = [TimingNoise(source, shifts * survey.inside) for source, shifts in service.shifts.items()]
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
    survey = _OnUsage(service, usage, bounds, (edges[:cells] + edges[1 : cells + 1]) / 2, used_often)
    by_age = [service.by_stratum, *service.shifts.values()]
    by_cell = survey.by_cell(np.vstack(by_age), len(edges) - 1)
    by_stratum, *shifts = np.split(by_cell, np.cumsum([len(each) for each in by_age[:-1]], dtype=int))
    timing = [TimingNoise(*each) for each in zip(service.shifts, shifts, strict=True)]
    removals = tuple(survey.by_cell(each, len(edges) - 1) for each in service.removals)
    return Exposure(service.units, by_stratum, survey.beside(timing), removals)


class _Respondents(SurveyNoise):
    """The members are the respondents with a rate within the bounds. The others contribute 0."""

    def __init__(self, service: InService, usage: UsageRates, bounds: tuple[float, float]) -> None:
        self.source, self.service, self.usage = usage.source, service, usage
        self.members = usage.between(bounds)
        self.rates, self.shares = usage.rates[self.members], usage.shares[self.members]
        self.freedom = (usage.respondents or 0) - 1

    def beside(self, timing: list[TimingNoise]) -> tuple[Noise, ...]:
        """A stated distribution has no sampling error."""
        return tuple(timing) if self.usage.respondents is None else (self, *timing)

    @abstractmethod
    def sums(self, weights: Floats, ends: Ints) -> Floats:
        """(members, rows, ends), were all units used like one member."""

    @abstractmethod
    def at_points(self, points: Ints) -> Floats:
        """(members, strata + 1, points), likewise."""

    def effects(self, weights: Floats, ends: Ints) -> Floats:
        return self.deviations(self.sums(weights, ends))

    def point_effects(self, points: Ints) -> Floats:
        return self.deviations(self.at_points(points))

    def deviations(self, of_members: Floats) -> Floats:
        each = np.zeros((len(self.usage.rates), *of_members.shape[1:]))
        each[self.members] = of_members
        flat = each.reshape(len(each), -1)
        flat -= self.usage.shares @ flat
        flat *= np.sqrt(self.usage.shares / self.freedom)[:, None]
        return each

    def spread(self, of_members: Floats) -> Floats:
        """The summed squares of the deviations, for values as (j, members, k). It overwrites them."""
        shares = self.usage.shares
        outside = shares[: self.members.start].sum() + shares[self.members.stop :].sum()
        mean = self.shares @ of_members
        of_members -= mean[:, None]
        of_members *= of_members
        return (self.shares @ of_members + outside * mean**2).T / self.freedom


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

    def sums(self, weights: Floats, ends: Ints) -> Floats:
        running = np.zeros((weights.shape[1] + 1, len(weights)))
        np.cumsum((weights * self.service.total).T, axis=0, out=running[1:])
        return running[np.minimum(self.covered_ages[:, None], ends)].transpose(0, 2, 1)

    def at_points(self, points: Ints) -> Floats:
        return self.service.with_total[:, points] * (points < self.covered_ages[:, None, None])

    def variance(self, weights: Floats, ends: Ints) -> Floats:
        later, earlier = self._pairs(weights)
        return np.maximum(running_sums(np.multiply(later, earlier, out=later), ends), 0)

    def covariance(self, weights: Floats) -> Floats:
        return _symmetric(*self._pairs(weights))

    def point_variance(self, points: Ints) -> Floats:
        return self.service.with_total[:, points] ** 2 * (self.inside * self.outside)[points]

    def _pairs(self, weights: Floats) -> tuple[Floats, Floats]:
        """Their product is an age's variance, and twice its covariance with all earlier ages."""
        outside = weights * (self.service.total * self.outside * 2)
        earlier = outside.cumsum(axis=-1)
        outside /= 2
        earlier -= outside
        return weights * (self.service.total * self.inside), earlier


class _OnUsage(_Respondents):
    def __init__(
        self,
        service: InService,
        usage: UsageRates,
        bounds: tuple[float, float],
        middles: Floats,
        used_often: bool,
    ) -> None:
        super().__init__(service, usage, bounds)
        self.in_service = np.append(np.trim_zeros(service.total, "b"), 0.0)
        self.never, self.cells = len(self.in_service) - 1, len(middles)
        self.tabulated = used_often and self.cells <= len(self.rates)
        self.middles = middles

    def by_cell(self, by_age: Floats, length: int) -> Floats:
        """The mean over respondents of each row's value at the age when they reach each cell."""
        by_cell = np.zeros((len(by_age), length))
        shares = np.tile(self.shares, _CELLS_AT_ONCE)
        for start in range(0, self.cells if len(self.rates) else 0, _CELLS_AT_ONCE):
            ages = self._age_there(slice(start, start + _CELLS_AT_ONCE))
            youngest, oldest = int(ages[0, -1]), int(ages[-1, 0])
            width, end = oldest + 1 - youngest, min(oldest + 1, self.never)
            places = ages + (np.arange(len(ages)) * width - youngest)[:, None]
            share = totals(places.ravel(), shares[: ages.size], len(ages) * width).reshape(-1, width)
            by_cell[:, start : start + len(ages)] = by_age[:, youngest:end] @ share[:, : end - youngest].T
        return by_cell

    def sums(self, weights: Floats, ends: Ints) -> Floats:
        return running_products(self._exposed().T, weights[:, : self.cells], ends)

    def at_points(self, points: Ints) -> Floats:
        return self._at_points(points).transpose(1, 2, 0)

    def variance(self, weights: Floats, ends: Ints) -> Floats:
        if not self.tabulated:
            return self.spread(self.sums(weights, ends).transpose(2, 0, 1))
        weights = weights[:, : self.cells]
        return np.maximum(running_sums(weights * (weights @ self._triangle), ends.clip(max=self.cells)), 0)

    def covariance(self, weights: Floats) -> Floats:
        if not self.tabulated:
            return super().covariance(weights)
        weights = weights[..., : self.cells]
        return _symmetric(weights, (weights.reshape(-1, self.cells) @ self._triangle).reshape(weights.shape))

    def point_variance(self, points: Ints) -> Floats:
        return self.spread(self._at_points(points))

    def _exposed(self) -> Floats:
        exposed = np.empty((self.cells, len(self.rates)))
        for start in range(0, self.cells, _CELLS_AT_ONCE):
            cells = slice(start, start + _CELLS_AT_ONCE)
            self.in_service.take(self._age_there(cells), out=exposed[cells], mode="clip")
        return exposed

    @np.errstate(divide="ignore", over="ignore")
    def _age_there(self, cells: slice | Ints) -> Ints:
        """(cells, members). It is not kept: hundreds of products would need gigabytes."""
        ages = self.middles[cells, None] / self.rates
        return np.rint(np.minimum(ages, self.never, out=ages), out=ages).astype(np.int64)

    def _at_points(self, points: Ints) -> Floats:
        there = self._age_there(np.minimum(points, self.cells - 1))
        there[points >= self.cells] = self.never
        return np.pad(self.service.with_total.T, ((0, 1), (0, 0))).take(there, axis=0)

    @cached_property
    def _triangle(self) -> Floats:
        """Each cell's variance, and above it twice its covariances with the earlier cells."""
        deviations = self.deviations(self._exposed().T)
        triangle = np.triu(deviations.T @ deviations)
        triangle *= 2
        triangle[np.diag_indices(self.cells)] /= 2
        return triangle


def _symmetric(later: Floats, earlier: Floats) -> Floats:
    products = later @ earlier.transpose(0, 2, 1)
    return (products + products.transpose(0, 2, 1)) / 2
