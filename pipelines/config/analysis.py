"""[warranty], [usage] and [analysis]: the terms of the warranty and how curves are estimated."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from pipelines.config.section import Section

DAYS_PER_YEAR = 365.25
DAYS_PER_MONTH = DAYS_PER_YEAR / 12

Positive = Annotated[float, Field(gt=0, le=1e12, strict=True)]
Days = Annotated[int, Field(ge=0, le=36525, strict=True)]
Ascending = AfterValidator(lambda values: sorted(set(values)))


class Limits(Section):
    age_limit_days: Annotated[Days, Field(gt=0)] | None = None
    age_limit_months: Annotated[int, Field(gt=0, le=1200, strict=True)] | None = None
    usage_limit: Positive | None = None

    @model_validator(mode="after")
    def one_age_limit(self) -> Self:
        if self.age_limit_days and self.age_limit_months:
            raise ValueError("state age_limit_days or age_limit_months, not both")
        return self

    def age_limit(self, monthly: bool) -> int | None:
        """The age limit in ticks of the time axis."""
        if self.age_limit_months:
            return self.age_limit_months if monthly else round(self.age_limit_months * DAYS_PER_MONTH)
        if self.age_limit_days:
            return round(self.age_limit_days / DAYS_PER_MONTH) if monthly else self.age_limit_days
        return None


def _as_labels(value: object) -> object:
    """One value stands for a list of one, and a whole number for its digits."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(each) if type(each) is int else each for each in values]


Labels = Annotated[list[str], Field(min_length=1), BeforeValidator(_as_labels)]


class SpecialTerms(Limits):
    """One entry of [[warranty.terms]]: other limits for some modes, some units, or both."""

    model_config = ConfigDict(ser_json_inf_nan="strings")

    usage_limit: Annotated[float, Field(gt=0, strict=True, allow_inf_nan=True)] | None = None  # inf: none
    modes: Labels | None = None
    where: dict[str, Labels] = {}
    sold_from: date | None = None
    sold_to: date | None = None

    @model_validator(mode="after")
    def limits_for_something(self) -> Self:
        if not (self.age_limit_days or self.age_limit_months or self.usage_limit):
            raise ValueError("state age_limit_months, age_limit_days or usage_limit")
        if self.usage_limit and 1e12 < self.usage_limit < math.inf:
            raise ValueError("for no limit on usage, write usage_limit = inf")
        if not (self.modes or self.where or self.sold_from or self.sold_to):
            raise ValueError(
                "state modes, where, sold_from or sold_to. Limits for everything go under [warranty]"
            )
        if self.sold_from and self.sold_to and self.sold_from > self.sold_to:
            raise ValueError("sold_from is after sold_to")
        if not all(name.strip() for name in self.where):
            raise ValueError("where holds an empty name. Name a column of the sales")
        return self


class Warranty(Limits):
    usage_unit: str = Field("miles", min_length=1)
    products: dict[str, Limits] = {}
    terms: list[SpecialTerms] = Field([], max_length=60)

    @property
    def where_columns(self) -> tuple[str, ...]:
        """The sales columns that the terms depend on, each once, but for the product."""
        names: dict[str, str] = {}
        for entry in self.terms:
            for name in entry.where:
                names.setdefault(name.strip().casefold(), name)
        return tuple(name for key, name in names.items() if key != "product")


class StatedUsage(Section):
    distribution: Literal["lognormal", "weibull", "gamma"] = "lognormal"
    mean_per_year: Positive
    sd_per_year: Positive

    @model_validator(mode="after")
    def believable_spread(self) -> Self:
        if not 0.01 <= self.sd_per_year / self.mean_per_year <= 5:
            raise ValueError("sd_per_year must lie between 0.01 and 5 times mean_per_year")
        return self


class Usage(StatedUsage):
    products: dict[str, StatedUsage] = {}


class Analysis(Section):
    time_step: Literal["day", "month"] | None = None
    strata: Literal["month", "quarter", "none"] = "month"
    segments: list[str] = []
    usage_classes: Annotated[list[Positive], Field(min_length=1, max_length=20), Ascending] | None = None
    undated_units: Literal["estimate", "unsold"] | None = None
    reporting_lag: bool | None = None
    attrition_per_year: Annotated[float, Field(ge=0, lt=1, strict=True)] | None = None
    usage_decline_per_year: Annotated[float, Field(ge=0, le=0.9, strict=True)] | None = None
    service_interval_usage: Positive | None = None
    service_interval_months: Annotated[float, Field(gt=0, le=1200, strict=True)] | None = None
    precision: float = Field(0.05, ge=0.001, le=1)
    confidence: float = Field(0.95, ge=0.5, le=0.9999)
    age_grid: Annotated[list[Days], Field(min_length=1, max_length=4000), Ascending] | None = None
    usage_grid: Annotated[list[Positive], Field(min_length=1, max_length=4000), Ascending] | None = None
    sensitivity: Annotated[list[Annotated[float, Field(ge=0.1, le=10)]], Field(max_length=10), Ascending] = [
        0.8,
        1.2,
    ]
    mode_pairs: list[tuple[str, str]] | None = None


@dataclass(frozen=True)
class ExposureSettings:
    """What decides who was at risk, and on which axes."""

    warranty: Warranty
    analysis: Analysis
    usage: Usage | None
    has_survey: bool
    monthly: bool  # age is counted in calendar months instead of days
    claims_start: date | None
    claims_end: date | None
