"""Units that share their usage and reporting lag, a product or one segment of it, with their claims."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints
from estimators.exposure import Exposure, pooled
from estimators.in_service import InService, combined
from estimators.stays import Leaving, Stays
from estimators.survey_exposure import age_exposure, usage_exposure
from estimators.usage import EVERYONE, UsageRates
from pipelines.config.terms import Terms, stated_terms, terms_of
from pipelines.exposure.axes import Axes, Scale
from pipelines.exposure.claim_columns import likely_usage, only
from pipelines.exposure.cohorts import (
    Cohort,
    Scope,
    all_dated,
    as_stays,
    changes_ahead,
    cohorts_of,
    count_stays,
    has_dates,
    to_be_sold,
)
from pipelines.exposure.delays import Lag, SaleDelayModel, in_service, units_by_age
from pipelines.labels import ALL

# The types that NumPy would otherwise convert them to at each use.
_ARRAY_TYPES = {"age": np.int64, "quantity": np.float64}


@dataclass(frozen=True)
class Stop:
    """Where a mode's claims stop although its cover does not, and how far its curves are still sound."""

    age: int | None
    usage: float | None
    sound_age: float
    sound_usage: float


@dataclass(frozen=True, eq=False)
class Population:
    """Where modes differ in their terms, `covers` and `common` are the same units under each set of terms."""

    product: str
    segment: str
    usage: UsageRates | None
    lag: Lag
    sale_delay: SaleDelayModel | None  # None when every unit has a sale date
    units: pl.DataFrame  # `Known.units`, with ticks since sale (`in_service`) and production (`produced`)
    claims: pl.DataFrame  # see `claim_columns`
    axes: Axes
    scope: Scope
    leaving: Leaving
    mode_codes: Mapping[str, int]  # the number of each mode in the claims' column `mode`, in their order
    mode_sets: tuple[frozenset[str], ...] = ()  # the modes that share their terms, if not all do
    modes: frozenset[str] | None = None  # of a cover; None: all
    stops: Mapping[str, Stop] = field(default_factory=dict)
    tabulated: bool = True  # keeps two megabytes to make its variances on the usage scale quicker
    _exposures: dict[Scale, Exposure] = field(default_factory=dict, init=False)
    _columns: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def covers(self) -> list["Population"]:
        """One for each set of modes that share their terms, with only their claims."""
        return [self.of_modes(modes) for modes in self.mode_sets] or [self]

    def cover_of(self, mode: str) -> "Population":
        return next(each for each in self.covers if each.modes is None or mode in each.modes)

    def of_modes(self, modes: Collection[str]) -> "Population":
        """The modes must share their terms."""
        claims = only(self.claims, self.claims["mode"].is_in(list(modes)))
        return replace(self, claims=claims, scope=Scope((min(modes),)), mode_sets=(), modes=frozenset(modes))

    @cached_property
    def common(self) -> "Population":
        """Each unit while all its modes are covered: only then is its first failure sure to be a claim."""
        if len(self.scope.modes) == 1:
            return self
        scope = replace(self.scope, narrowest=True)
        limits = scope.limits(self.claims, self.axes.settings)
        inside = self.claims["age"] <= limits["age_limit"]
        narrower = limits["usage_limit"] < self.claims["usage_limit"]
        if narrower.any():
            inside &= ~narrower | (likely_usage(self.claims, self.usage) <= limits["usage_limit"])
        claims = only(self.claims.with_columns(limits["usage_limit"]), inside)
        return replace(self, claims=claims, scope=scope, mode_sets=())

    @cached_property
    def terms(self) -> Terms:
        """The widest limits of any of the units."""
        if self._counted is None:
            return terms_of(self.product, self.axes.settings)
        return Terms.of(*self._counted.select(pl.col("age_limit", "usage_limit").max().fill_null(inf)).row(0))

    def limits(self, scale: Scale) -> list[float | None]:
        """The widest limit on that scale, and the stated ones that some of the units have."""
        name = f"{scale}_limit"
        widest: float | None = getattr(self.terms, name)
        if self._counted is None:
            return [widest]
        stated = {getattr(each, name) for each in stated_terms(self.product, self.axes.settings)}
        return [widest, *(limit for limit in self._counted[name].unique() if limit in stated)]

    @cached_property
    def uniform(self) -> bool:
        """Whether all units have the same terms, and stay until they end."""
        if self.leaving.happens:
            return False
        counted = self._counted
        return counted is None or (
            counted.n_unique(["last", "usage_limit"]) <= 1 and not counted["removed"].any()
        )

    @cached_property
    def cohorts(self) -> list[Cohort]:
        """In ascending order of usage limit. One has no units if its limit is only for sales to come."""
        if self.uniform:
            service = in_service(self.units, self.lag, self.sale_delay, self.terms.age_limit, self.axes)
            return [Cohort(self.terms.usage_limit, service)]
        return cohorts_of(self.stays(), self._usage_limits, self.units, self.lag, self.sale_delay, self.axes)

    @cached_property
    def service(self) -> InService:
        """Exposure by age, before any usage limit."""
        return combined([each.service for each in self.cohorts])

    @property
    def usage_limited(self) -> bool:
        return any(each.usage_limit for each in self._cohorts_sold)

    def stays(self, units: pl.DataFrame | None = None) -> list[Stays]:
        """For each cohort, of the whole population or of some rows of `self.units`."""
        counted = self._counted
        if units is not None or counted is None:
            dated = all_dated(self.units if units is None else units, self.sale_delay, self.axes)
            counted = count_stays(dated, self.scope, self.axes.settings)
        return as_stays(counted, self._usage_limits, self.leaving)

    def planned_stays(self, by_age: Floats, youngest: int) -> list[Stays]:
        """For each cohort, of units still to be sold. `by_age` starts at the negative age `youngest`."""
        rows = to_be_sold(self._dated, np.flatnonzero(by_age) + youngest, by_age[by_age != 0], self.axes)
        return as_stays(count_stays(rows, self.scope, self.axes.settings), self._usage_limits, self.leaving)

    @cached_property
    def _dated(self) -> pl.DataFrame:
        return all_dated(self.units, self.sale_delay, self.axes)

    @cached_property
    def _counted(self) -> pl.DataFrame | None:
        """See `count_stays`. None if the product's general limits are all there is to know."""
        settings = self.axes.settings
        dates = any(has_dates(self.units, name) for name in ("warranty_end_date", "removal_date"))
        if not (settings.warranty.terms or dates) or self._dated.is_empty():
            return None
        counted = count_stays(self._dated, self.scope, settings)
        if not any(each.sold_from or each.sold_to for each in settings.warranty.terms):
            return counted
        # Rows with no units stand for the terms of sales to come, which a forecast may need.
        ahead = np.append(changes_ahead(self.axes), -1)
        unsold = count_stays(to_be_sold(self._dated, ahead, 0.0 * ahead, self.axes), self.scope, settings)
        return pl.concat([counted, unsold], how="vertical_relaxed")

    @property
    def _usage_limits(self) -> list[float]:
        if self._counted is None:
            return [self.terms.usage_limit or inf]
        return self._counted["usage_limit"].unique().sort().to_list()

    @property
    def _cohorts_sold(self) -> list[Cohort]:
        return [each for each in self.cohorts if each.service.units.any()] or self.cohorts

    def column(self, name: str) -> np.ndarray:
        """A column of the claims, read-only."""
        if name not in self._columns:
            values = self.claims[name].to_physical().to_numpy()
            # Most often every row is one claim, which then needs no second array.
            if name == "quantity" and (values == 1).all():
                values = np.broadcast_to(1.0, len(values))
            values = values.astype(_ARRAY_TYPES.get(name, values.dtype), copy=False)
            values.flags.writeable = False
            self._columns[name] = values
        return self._columns[name]

    def points(self, scale: Scale) -> Ints:
        """Where the claims lie on that axis; -1 for one with no reading."""
        return self.column("age" if scale == "age" else "cell")

    @cached_property
    def repeats(self) -> tuple[Ints, Ints]:
        """The positions of the claims whose unit has others, and for each a number for that unit."""
        positions = np.flatnonzero(self.column("repeats"))
        return positions, np.cumsum(self.column("first")[positions])

    @cached_property
    def mode_labels(self) -> list[str]:
        """What the numbers in the claims' column `mode` stand for."""
        return list(self.mode_codes)

    def units_by_age(self, units: pl.DataFrame | None = None) -> Floats:
        """Units in service at each age, of the whole population or of some rows of `self.units`."""
        return units_by_age(self.units if units is None else units, self.sale_delay, len(self.lag.recorded))

    def has(self, scale: Scale) -> bool:
        """Whether curves on this scale can be estimated."""
        if scale == "age":
            return self.usage is not None or not self.usage_limited
        return self.usage is not None and (self.claims.is_empty() or self.has_readings)

    @property
    def has_readings(self) -> bool:
        return self.claims["usage"].null_count() < len(self.claims)

    def exposure(self, scale: Scale, rates: tuple[float, float] = EVERYONE, factor: float = 1.0) -> Exposure:
        """Of the units with a usage per tick within `rates`, after all rates are multiplied by `factor`."""
        if self.usage is None or (scale == "age" and not self.usage_limited and rates == EVERYONE):
            return self.service.exposure()
        # Segments can be too many to keep, only one stage needs each variant, and that by age is quick.
        kept = (self.segment, scale, rates, factor) == (ALL, "usage", EVERYONE, 1)
        if kept and scale in self._exposures:
            return self._exposures[scale]
        usage, edges = self.usage.scaled(factor), self.axes.usage_edges
        parts = [
            age_exposure(each.service, usage, each.usage_limit, rates)
            if scale == "age"
            else usage_exposure(each.service, usage, each.usage_limit or edges[-2], edges, rates)
            for each in self._cohorts_sold
        ]
        exposure = pooled(parts)
        if kept:
            self._exposures[scale] = exposure = replace(exposure, used_often=self.tabulated)
        return exposure
