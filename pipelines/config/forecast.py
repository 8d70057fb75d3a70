"""[forecast]: how far ahead claims are followed, planned sales, bursts that will not recur, and priors."""

from collections import Counter
from typing import Annotated, Self

from pydantic import Field, model_validator

from pipelines.config.section import Section
from pipelines.labels import folded

Month = Annotated[str, Field(pattern=r"^(19|20|21)\d\d-(0[1-9]|1[0-2])$")]


class PlannedSales(Section):
    month: Month
    units: float = Field(ge=0, le=1e10, strict=True)
    product: str | None = None


class Burst(Section):
    """Months of failure, such as a campaign's. With no product or mode, it is of all of them."""

    first_month: Month
    last_month: Month | None = None  # default: the first
    product: str | None = None
    mode: str | None = None

    @model_validator(mode="after")
    def months_in_order(self) -> Self:
        if self.last_month and self.last_month < self.first_month:
            raise ValueError("last_month is before first_month")
        return self


class Prior(Section):
    """A product with few claims or none should claim `ratio` times as much as the one that it is `like`."""

    product: str = Field(min_length=1)
    like: str = Field(min_length=1)
    ratio: float = Field(1.0, ge=0.001, le=1000, strict=True)

    @model_validator(mode="after")
    def two_products(self) -> Self:
        if folded(self.product) == folded(self.like):
            raise ValueError("like names the product itself: name another product that has claims")
        return self


class Forecast(Section):
    # How far ahead a product with no age limit is followed.
    horizon_months: int = Field(36, ge=1, le=600, strict=True)
    planned_sales: list[PlannedSales] = Field([], max_length=10_000)
    bursts: list[Burst] = Field([], max_length=1_000)
    priors: list[Prior] = Field([], max_length=10_000)

    @model_validator(mode="after")
    def one_prior_for_a_product(self) -> Self:
        for product, count in Counter(folded(each.product) for each in self.priors).items():
            if count > 1:
                raise ValueError(f"priors names the product {product!r} {count} times: keep one")
        return self
