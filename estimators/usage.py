"""Usage rates, and the exposure that they give on the age and usage scales."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy import optimize, special

from estimators.arrays import Floats, Ints
from estimators.exposure import Exposure, Noise, running_products, running_sums, shift_noise
from estimators.in_service import InService

EXACT_SURVEY_SIZE = 2000
RATE_GROUPS = 1000
EVERYONE = (0.0, np.inf)


@dataclass(frozen=True, eq=False)
class UsageRates:
    source: str
    rates: Floats  # ascending, usage per tick
    shares: Floats
    respondents: int | None  # None: a stated distribution, which has no sampling error

    @classmethod
    def surveyed(cls, source: str, rates: Floats) -> Self:
        rates = np.sort(rates)
        size = len(rates)
        if size <= EXACT_SURVEY_SIZE:
            return cls(source, rates, np.full(size, 1 / size), size)
        # Neighbouring rates act alike, so a large survey costs no more than a small one.
        starts = np.arange(RATE_GROUPS) * size // RATE_GROUPS
        counts = np.diff(starts, append=size)
        return cls(source, np.add.reduceat(rates, starts) / counts, counts / size, size)

    @classmethod
    def stated(cls, family: Literal["lognormal", "weibull", "gamma"], mean: float, sd: float) -> Self:
        levels = (np.arange(RATE_GROUPS) + 0.5) / RATE_GROUPS
        spread = (sd / mean) ** 2
        if family == "lognormal":
            variance = np.log1p(spread)
            rates = mean * np.exp(np.sqrt(variance) * special.ndtri(levels) - variance / 2)
        elif family == "gamma":
            rates = mean * spread * special.gammaincinv(1 / spread, levels)
        else:
            power = optimize.brentq(
                lambda p: special.gammaln(1 + 2 * p) - 2 * special.gammaln(1 + p) - np.log1p(spread), 1e-4, 10
            )
            rates = mean / special.gamma(1 + power) * (-np.log1p(-levels)) ** power
        return cls("stated", rates, np.full(RATE_GROUPS, 1 / RATE_GROUPS), None)

    def scaled(self, factor: float) -> Self:
        return replace(self, rates=self.rates * factor)

    def quantile(self, levels: Floats | float) -> Floats:
        return np.asarray(np.interp(levels, np.cumsum(self.shares) - self.shares / 2, self.rates))

    def between(self, bounds: tuple[float, float]) -> slice:
        """The respondents whose rate is at least the first bound and below the second."""
        return slice(*np.searchsorted(self.rates, bounds))

    def share_outside(self, members: slice) -> float:
        return float(self.shares[: members.start].sum() + self.shares[members.stop :].sum())

    def noise(
        self,
        members: slice,
        sums: Callable[[Floats, Ints], Floats],
        at_points: Callable[[Ints], Floats],
        spread: Callable[[Floats, Ints], Floats],
    ) -> tuple[Noise, ...]:
        """The sampling error of a mean over respondents, given what each member contributes to it.

        `spread` gives the variance of `sums` over all respondents, those who are not members counting 0.
        """
        if self.respondents is None:
            return ()
        freedom = self.respondents - 1
        scale = np.sqrt(self.shares / freedom)[:, None, None]

        def deviations(of_members: Floats) -> Floats:
            each = np.zeros((len(self.rates), *of_members.shape[1:]))
            each[members] = of_members
            each -= np.tensordot(self.shares[members], each[members], axes=1)
            each *= scale
            return each

        return (
            Noise(
                self.source,
                "survey",
                lambda weights, ends: deviations(sums(weights, ends)),
                lambda points: deviations(at_points(points)),
                lambda weights, ends: np.maximum(spread(weights, ends), 0) / freedom,
            ),
        )


def age_exposure(
    service: InService, usage: UsageRates, limit: float | None, bounds: tuple[float, float] = EVERYONE
) -> Exposure:
    """Each respondent is exposed until their usage passes the limit."""
    members, in_service = usage.between(bounds), service.total
    ages = len(in_service)
    with np.errstate(divide="ignore", over="ignore"):
        # The nudge keeps a reading that is exactly on the limit inside it.
        last_age = (limit or np.inf) / usage.rates[members] * (1 + 1e-12)
    covered_ages = np.minimum(last_age, ages - 1).astype(np.int64) + 1
    inside = np.bincount(covered_ages, usage.shares[members], ages + 1)[:0:-1].cumsum()[::-1]

    def sums(weights: Floats, ends: Ints) -> Floats:
        running = running_sums(weights * in_service, np.arange(ages + 1)).T
        return running[np.minimum(covered_ages[:, None], ends)].transpose(0, 2, 1)

    def at_points(points: Ints) -> Floats:
        return service.with_total[:, points] * (points < covered_ages[:, None, None])

    def spread(weights: Floats, ends: Ints) -> Floats:
        # Two ages s <= t are both inside with chance inside[t], so their covariance needs no respondents.
        each = weights * in_service
        outside = each * np.where(inside > 1 - 1e-12, 0.0, 1 - inside)
        return running_sums(each * inside * (2 * np.cumsum(outside, axis=1) - outside), ends)

    survey = usage.noise(members, sums, at_points, spread)
    timing = tuple(shift_noise(source, shifts * inside) for source, shifts in service.shifts.items())
    return Exposure(service.units, service.by_stratum * inside, survey + timing)


def usage_exposure(
    service: InService,
    usage: UsageRates,
    limit: float,
    edges: Floats,
    bounds: tuple[float, float] = EVERYONE,
) -> Exposure:
    """Each respondent is exposed in a cell of usage if in service at the age when they reach its middle."""
    members = usage.between(bounds)
    in_service = np.append(np.trim_zeros(service.total, "b"), 0.0)
    never = len(in_service) - 1
    cells = int(np.searchsorted(edges[1:], limit, side="right"))
    middles = (edges[:cells] + edges[1 : cells + 1]) / 2
    with np.errstate(divide="ignore", over="ignore"):
        ages = middles / usage.rates[members, None]
    age_there = np.rint(np.minimum(ages, never, out=ages), out=ages).astype(np.uint16)
    share_by_age = np.bincount(
        (age_there + np.arange(cells) * (never + 1)).ravel(),
        np.repeat(usage.shares[members], cells),
        (never + 1) * cells,
    ).reshape(cells, never + 1)

    def on_usage_scale(by_age: Floats) -> Floats:
        by_cell = np.zeros((len(by_age), len(edges) - 1))
        by_cell[:, :cells] = by_age[:, :never] @ share_by_age[:, :never].T
        return by_cell

    def sums(weights: Floats, ends: Ints) -> Floats:
        return running_products(in_service.take(age_there, mode="clip"), weights[:, :cells], ends)

    def at_points(points: Ints) -> Floats:
        there = np.where(points < cells, age_there[:, np.minimum(points, cells - 1)], never)
        return np.pad(service.with_total, ((0, 0), (0, 1))).T[there].transpose(0, 2, 1)

    def spread(weights: Floats, ends: Ints) -> Floats:
        shares, each = usage.shares[members], sums(weights, ends).transpose(2, 0, 1)
        mean = shares @ each
        each -= mean[:, None]
        each *= each
        return (shares @ each + usage.share_outside(members) * mean**2).T

    survey = usage.noise(members, sums, at_points, spread)
    timing = tuple(shift_noise(source, on_usage_scale(shifts)) for source, shifts in service.shifts.items())
    return Exposure(service.units, on_usage_scale(service.by_stratum), survey + timing)
