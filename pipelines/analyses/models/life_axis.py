"""Which span of life each whole age or usage cell stands for, and where fitted curves are read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.counts import Counts
from estimators.lifetime.warranty.counts import Cells, ClaimCounts
from pipelines.analyses.rows import MIN_EXPOSED_SHARE
from pipelines.config.models import Models
from pipelines.exposure.axes import Scale, age_grid, usage_grid
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import RiskSet
from pipelines.findings import Finding

# By default the fitted curves run to this multiple of the warranty limit, or of the data's reach.
HORIZON = 3


@dataclass(frozen=True)
class Convention:
    monthly: bool
    exact: bool
    centred: bool
    """An age t stands for (t - 0.5, t + 0.5]; otherwise for (t - 1, t], which leaves no room for age 0."""

    @classmethod
    def of(cls, fleet: Fleet, models: Models) -> Self:
        monthly = fleet.settings.monthly
        centred = not monthly or any((each.claims["age"] == 0).any() for each in fleet.products)
        return cls(monthly, monthly and models.monthly_convention == "exact", centred)

    def life(self, scale: Scale, t: Floats) -> Floats:
        """The life at which the inclusive value `t` ends."""
        return t + 0.5 if scale == "age" and self.centred else t

    def cells(self, risk_set: RiskSet) -> Cells:
        t = risk_set.axes.points(risk_set.scale)
        points = slice(int(self.life(risk_set.scale, t)[0] == 0), risk_set.exposure.reach)
        exact_at = t[points] if self.exact and risk_set.scale == "age" else None
        return Cells(risk_set.exposure, points, self.life(risk_set.scale, t[points]), exact_at)

    def findings(self) -> Iterator[Finding]:
        if not self.monthly:
            return
        if self.exact:
            taken = "at exactly t months" + (", or in the first half month at age 0" if self.centred else "")
        elif self.centred:
            taken = "between t - 0.5 and t + 0.5 months, since some claims fall in the month of sale"
        else:
            taken = "between t - 1 and t months, since no claim falls in the month of sale"
        other = "interval" if self.exact else "exact"
        message = (
            f"The fits take a claim at an age of t months to have failed {taken}. With few months of data "
            f'this matters a great deal: compare monthly_convention = "{other}" under [models].'
        )
        yield Finding("info", "monthly_convention", message)


@dataclass(frozen=True, eq=False)
class CellClaims:
    """A risk set's first claims in the cells of life, without those that no unit is known to have reached."""

    cells: Cells
    counts: Counts  # its points are the cells
    silent: Floats  # (rows, strata): units with no claim

    @classmethod
    def of(cls, risk_set: RiskSet, cells: Cells) -> Self:
        firsts = risk_set.first_claims
        if (risk_set.exposure.total[firsts.counts.places.point] <= 0).any():
            firsts = replace(risk_set, apart=False).counted_firsts(only_exposed=True)
        silent = risk_set.exposure.units - firsts.claimants
        return cls(cells, firsts.counts.of_points(cells.points), np.where(silent > 1e-6, silent, 0.0))

    def of_rows(self, rows: Ints) -> ClaimCounts:
        """As the fits take them, which is densely, so they should be few."""
        own = self.counts.select(rows)
        counts = own.places.dense(own.claims)
        squares = counts if np.array_equal(own.squares, own.claims) else own.places.dense(own.squares)
        return ClaimCounts(self.cells, counts, squares, self.silent[rows])


def exposed_claims(risk_set: RiskSet) -> Floats:
    """For each row, the first claims that have a place on the axis, not those that they stand in for."""
    counts = risk_set.first_claims.counts
    return counts.places.sums(counts.seen * (risk_set.exposure.total[counts.places.point] > 0))


def last_observed(risk_set: RiskSet) -> float:
    """Beyond this value a fit is an extrapolation."""
    exposed = risk_set.exposure.total
    return risk_set.axes.points(risk_set.scale)[
        np.flatnonzero(exposed >= MIN_EXPOSED_SHARE * exposed.max())[-1]
    ]


def model_grid(risk_set: RiskSet, models: Models) -> Floats:
    """The grid of `curves`, continued in round steps and through the warranty limits to the horizon."""
    settings, on_age = risk_set.axes.settings, risk_set.scale == "age"
    limits = [limit for limit in risk_set.limits if limit]
    horizon = models.age_horizon if on_age else models.usage_horizon
    horizon = horizon or HORIZON * max([*limits, risk_set.t[-1], 1 if on_age else 0])
    steps = age_grid([int(horizon)], 0, settings.monthly) if on_age else usage_grid([horizon], horizon)
    stated = (settings.analysis.age_grid if on_age else settings.analysis.usage_grid) or []
    return np.unique([*risk_set.t, *steps[steps > risk_set.t[-1]], *limits, *stated]).astype(float)
