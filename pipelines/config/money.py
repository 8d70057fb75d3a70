"""[money]: the currency in which costs are published, and their value over time."""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from pipelines.config.inputs import File
from pipelines.config.section import Section

Currency = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=30)]


class Money(Section):
    currency: Currency | None = None
    # What one of each other currency is worth in `currency`.
    rates: dict[Currency, Annotated[float, Field(gt=0, le=1e9, strict=True)]] = {}
    # A file with the columns date, currency and rate. Each rate holds from its date on.
    dated_rates: str | None = Field(None, min_length=1)
    # Both a year. Unless it is stated, inflation is estimated from the claims.
    inflation: float | None = Field(None, ge=-0.5, le=1, strict=True)
    discount_rate: float | None = Field(None, ge=-0.1, le=1, strict=True)

    @field_validator("dated_rates")
    @classmethod
    def names_a_file(cls, path: str | None) -> str | None:
        return path and File.no_other_url(File.no_escapes(path))

    @model_validator(mode="after")
    def rates_lead_to_the_currency(self) -> Self:
        if (self.rates or self.dated_rates) and not self.currency:
            raise ValueError('rates need the currency that they convert to, as in currency = "USD"')
        for name, rate in self.rates.items():
            if name.casefold() == (self.currency or "").casefold() and rate != 1:
                raise ValueError(f"{name} is the currency itself, so its rate is 1: remove it from rates")
        return self
