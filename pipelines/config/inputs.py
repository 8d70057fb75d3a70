"""[sales], [claims] and [survey]: where the files are and how to read them."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from pydantic import Field, field_validator

from pipelines.config.section import Section

Source = Literal["sales", "claims", "survey"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
Name = Annotated[str, Field(min_length=1)]

# The keys of `columns`. Sales and claims also take the names in [analysis] segments.
FIELDS: dict[Source, tuple[str, ...]] = {
    "sales": ("unit_id", "quantity", "sale_date", "production_date", "product"),
    "claims": (
        "claim_id",
        "unit_id",
        "quantity",
        "sale_date",
        "failure_date",
        "report_date",
        "usage",
        "product",
        "mode",
        "cost",
    ),
    "survey": ("unit_id", "usage", "age_days", "sale_date", "reading_date", "product"),
}


class Input(Section):
    path: Name
    columns: dict[str, Name] = Field(default_factory=dict)
    sheet: Name | None = None
    table: Name | None = None
    encoding: Name | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    # Rows without an id that recur in a later file: more of the same, or the same rows again.
    overlap: Literal["add", "replace"] | None = None

    @field_validator("path")
    @classmethod
    def no_escapes(cls, path: str) -> str:
        # In double quotes, the \n of data\new.csv is a line break.
        if any(letter < " " for letter in path):
            raise ValueError("write it with forward slashes, or put it in single quotes")
        return path

    @field_validator("encoding")
    @classmethod
    def known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is no known encoding; try "utf-8", "utf-16" or "cp1252"') from None
        return name


class Chartable(Input):
    layout: Literal["rows", "nevada"] = "rows"


class Metered(Input):
    # A reading above this is taken for a mistake.
    max_usage: float = Field(default=2_000_000, gt=0, strict=True)


class Sales(Chartable):
    # "month": each date stands for its whole month.
    period: Literal["day", "month"] | None = None


class Claims(Chartable, Metered):
    start_date: date | None = None


class Survey(Metered):
    pass


@dataclass(frozen=True)
class Inputs:
    """What decides how the input files are read and linked."""

    sales: Sales
    claims: Claims
    survey: Survey | None
    segments: tuple[str, ...]
    monthly: bool  # age is counted in calendar months instead of days
    estimate_undated: bool  # a unit with no sale date counts from its production

    @property
    def nevada(self) -> bool:
        return self.sales.layout == "nevada"

    def sections(self) -> dict[Source, Input]:
        sections: dict[Source, Input] = {"sales": self.sales, "claims": self.claims}
        return sections | {"survey": self.survey} if self.survey else sections
