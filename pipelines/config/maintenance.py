"""[maintenance] and [spares]: what replacements cost, and how long parts take to arrive."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pipelines.config.analysis import Positive
from pipelines.config.section import Section

Downtime = Annotated[float, Field(ge=0, le=3650, strict=True)]


class Maintenance(Section):
    """Of one failure mode."""

    planned_cost: Positive
    failure_cost: Positive  # in all, with the part
    repair_days: Downtime | None = None
    planned_days: Downtime = 0.0

    @model_validator(mode="after")
    def both_downtimes(self) -> Self:
        if self.planned_days and self.repair_days is None:
            raise ValueError("availability also needs the time that a failure takes; state repair_days")
        return self


class Spares(Section):
    lead_time_days: float = Field(gt=0, le=1830, strict=True)
    service_level: float = Field(0.95, ge=0.5, le=0.9999, strict=True)
    modes: list[str] | None = Field(None, min_length=1)
