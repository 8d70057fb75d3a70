"""[alerts], [[reviews]] and [[fixes]]: when a batch is bad, where to seek its cause, and what was done."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from pipelines.config.section import Section


class Alerts(Section):
    # The chance that a product with no bad batch ever raises an alert.
    false_alarm_rate: float = Field(0.05, gt=0, le=0.5, strict=True)
    # The false signals of level "watch" that a product may expect in a year.
    watch_rate: float = Field(0.5, ge=0, le=12, strict=True)
    # A batch is bad when its claim rate is more than so many times that of earlier production.
    tolerated_ratio: float = Field(1.1, ge=1, le=100, strict=True)
    # The sales columns to search for causes. Default: the segments.
    factors: list[str] | None = Field(None, max_length=20)
    # The claims columns whose values are compared by their cost per claim and their mix of modes.
    claim_factors: list[str] = Field([], max_length=20)


class Review(Section):
    signal_id: Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]
    status: Literal["known", "closed"]
    date: date
    note: str | None = None


class Fix(Section):
    name: str = Field(min_length=1)
    product: str | None = None  # default: every product
    mode: str | None = None  # default: all modes together
    built_from: date
