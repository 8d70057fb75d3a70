"""[forecast] and [alerts]."""

from pydantic import Field

from pipelines.config.section import Section


class PlannedSales(Section):
    month: str = Field(pattern=r"^(19|20|21)\d\d-(0[1-9]|1[0-2])$")
    units: float = Field(ge=0, le=1e10, strict=True)
    product: str | None = None


class Forecast(Section):
    # How far ahead a product with no age limit is followed.
    horizon_months: int = Field(36, ge=1, le=600, strict=True)
    planned_sales: list[PlannedSales] = Field([], max_length=10_000)


class Alerts(Section):
    # The chance that a product with no bad batch ever raises an alert.
    false_alarm_rate: float = Field(0.05, gt=0, le=0.5, strict=True)
    # A batch is bad when its claim rate is more than so many times that of earlier production.
    tolerated_ratio: float = Field(1.1, ge=1, le=100, strict=True)
