"""[forecast]: how far ahead claims are followed, and the sales planned."""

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
