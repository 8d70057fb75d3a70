"""Units that share their limits, usage and reporting lag: a product, or one segment of it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints
from estimators.exposure import Exposure
from estimators.in_service import InService
from estimators.survey_exposure import age_exposure, usage_exposure
from estimators.usage import EVERYONE, UsageRates
from pipelines.exposure.axes import Axes, Scale
from pipelines.exposure.delays import Lag, SaleDelayModel, units_by_age
from pipelines.exposure.terms import Terms
from pipelines.labels import ALL

# The types that NumPy would otherwise convert them to at each use.
_ARRAY_TYPES = {"age": np.int64, "quantity": np.float64}


@dataclass(frozen=True, eq=False)
class Population:
    product: str
    segment: str
    terms: Terms
    usage: UsageRates | None
    lag: Lag
    sale_delay: SaleDelayModel | None  # None when every unit has a sale date
    units: pl.DataFrame  # `Known.units`, with ticks since sale (`in_service`) and production (`produced`)
    claims: pl.DataFrame  # see `claim_columns`
    service: InService
    axes: Axes
    _exposures: dict[tuple[Scale, tuple[float, float], float], Exposure] = field(default_factory=dict)
    _columns: dict[str, np.ndarray] = field(default_factory=dict)

    def column(self, name: str) -> np.ndarray:
        """A column of the claims, read-only."""
        if name not in self._columns:
            values = self.claims[name].to_physical().to_numpy()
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
        return self.claims["mode"].dtype.categories.to_list()  # type: ignore[attr-defined]

    def units_by_age(self, units: pl.DataFrame | None = None) -> Floats:
        """Units in service at each age, of the whole population or of some rows of `self.units`."""
        return units_by_age(self.units if units is None else units, self.sale_delay, len(self.lag.recorded))

    def has(self, scale: Scale) -> bool:
        """Whether curves on this scale can be estimated."""
        if scale == "age":
            return self.usage is not None or self.terms.usage_limit is None
        return self.usage is not None and (self.claims.is_empty() or self.has_readings)

    @property
    def has_readings(self) -> bool:
        return self.claims["usage"].null_count() < len(self.claims)

    def exposure(self, scale: Scale, rates: tuple[float, float] = EVERYONE, factor: float = 1.0) -> Exposure:
        """Of the units with a usage per tick within `rates`, after all rates are multiplied by `factor`."""
        if self.usage is None or (scale == "age" and self.terms.usage_limit is None and rates == EVERYONE):
            return self.service.exposure()
        if exposure := self._exposures.get((scale, rates, factor)):
            return exposure
        usage, limit = self.usage.scaled(factor), self.terms.usage_limit
        if scale == "age":
            exposure = age_exposure(self.service, usage, limit, rates)
        else:
            edges, often = self.axes.usage_edges, (self.segment, rates, factor) == (ALL, EVERYONE, 1)
            exposure = usage_exposure(self.service, usage, limit or edges[-2], edges, rates, often)
        # Segments can be too many to keep.
        if self.segment == ALL:
            self._exposures[scale, rates, factor] = exposure
        return exposure
