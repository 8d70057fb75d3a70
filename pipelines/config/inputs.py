"""[sales], [claims], [survey] and [ids]: where the files are, how to read them and what they mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from pipelines.config.section import Section
from pipelines.labels import folded

Source = Literal["sales", "claims", "survey"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
Name = Annotated[str, Field(min_length=1)]
Names = Annotated[list[Name], Field(min_length=1, max_length=50)]
S3 = "s3://"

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
# Further keys of `columns`, which are never guessed from a header.
FURTHER_FIELDS: dict[Source, tuple[str, ...]] = {
    "sales": ("warranty_end_date", "removal_date"),
    "claims": ("currency", "usage_unit", "text", "payment_date"),
    "survey": ("usage_unit",),
}


def listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


def _as_labels(values: object) -> object:
    """A status may be written as 3 or true, and a single one without brackets."""
    each = values if isinstance(values, list | tuple) else [values]
    return [str(value) if isinstance(value, int | float | date) else value for value in each]


Labels = Annotated[list[str], BeforeValidator(_as_labels)]


class File(Section):
    path: Name
    sheet: Name | None = None
    table: Name | None = None
    encoding: Name | None = None

    @field_validator("path")
    @classmethod
    def no_escapes(cls, path: str) -> str:
        # In double quotes, the \n of data\new.csv is a line break.
        if any(letter < " " for letter in path):
            raise ValueError("write it with forward slashes, or put it in single quotes")
        return path

    @field_validator("path")
    @classmethod
    def no_other_url(cls, path: str) -> str:
        """No message repeats it, since a URL may hold a password."""
        if re.match(r"postgres[\w+]*://", path):
            raise ValueError(
                'put the URL in an environment variable, and name that, as in url_env = "ERP_URL"'
            )
        if re.match(r"\w[\w+]+://", path) and not re.match(rf"{S3}[\w.-]+(/|$)", path):
            raise ValueError(
                "the only URL that it takes is s3://bucket/prefix. Keys and the server's address come from "
                "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL"
            )
        return path

    @property
    def is_remote(self) -> bool:
        return self.path.startswith(S3)

    @field_validator("encoding")
    @classmethod
    def known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is no known encoding; try "utf-8", "utf-16" or "cp1252"') from None
        return name


class Lookup(File):
    """A file whose columns are added to each row that has the same values in the columns `on`."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    on: Name | Names | None = None
    # The names of those columns in the lookup file, if they differ.
    key: Name | Names | None = None
    # A row then holds only where the input's column `date` lies between the lookup's columns `from` and `to`.
    date: Name | None = None
    start: Name | None = Field(None, alias="from")
    to: Name | None = None
    date_order: DateOrder | None = None

    @model_validator(mode="after")
    def a_key_for_each(self) -> Self:
        if len({self.date is None, self.start is None, self.to is None}) > 1:
            raise ValueError("a lookup by date range needs all of `date`, `from` and `to`")
        if not (self.on or self.date):
            raise ValueError('a lookup needs the column that it is joined on, as in on = "Part Number"')
        if self.key and len(listed(self.key)) != len(listed(self.on)):
            raise ValueError("`key` and `on` must name the same number of columns")
        return self

    @property
    def joined_on(self) -> list[str]:
        """The columns of the input that it needs."""
        return [*listed(self.on), *listed(self.date)]


class Supersessions(File):
    """A file with a column of part numbers, and one of the number that has replaced each, if any has."""

    old: Name
    new: Name


class Input(File):
    # The environment variable with the URL of a PostgreSQL database, from which `table` or `query` is read.
    url_env: Name | None = None
    query: Name | None = None
    # A list of headers joins text and sums numbers.
    columns: dict[str, Name | Names] = Field(default_factory=dict)
    # Columns that are left unread on purpose, and so give no warning.
    ignore_columns: list[Name] = Field(default_factory=list)
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    # Rows without an id that recur in a later file: more of the same, or the same rows again.
    overlap: Literal["add", "replace"] | None = None
    include: dict[Name, Labels] = Field(default_factory=dict)
    exclude: dict[Name, Labels] = Field(default_factory=dict)
    lookups: list[Lookup] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def named_after_database(cls, section: Any) -> Any:
        """Messages name an input by its `path`, so one in a database is given a name there."""
        if not isinstance(section, dict):
            return section
        variable, table, query = map(section.get, ("url_env", "table", "query"))
        if variable is None:
            if query is not None:
                raise ValueError('a query needs url_env, the variable that holds the URL, such as "ERP_URL"')
            return section
        if not (isinstance(variable, str) and re.fullmatch(r"[A-Za-z_]\w*", variable)):
            raise ValueError('url_env takes the name of an environment variable, such as "ERP_URL"')
        if (table is None) == (query is None):
            raise ValueError("url_env needs either table or query")
        if section.get("layout") == "nevada":
            raise ValueError("a Nevada chart is read from a file, and not from url_env")
        rows = f"{cls.__name__.lower()} query" if table is None else " ".join(f"table {table}".split())
        if section.get("path", name := f"{variable}, {rows}") != name:
            raise ValueError("it has both path and url_env; remove one")
        return section | {"path": name}

    @property
    def is_remote(self) -> bool:
        return bool(self.url_env) or super().is_remote

    @property
    def side_files(self) -> list[File]:
        """The further files that its rows depend on: the lookups, and then any supersessions."""
        return list(self.lookups)

    @field_validator("columns")
    @classmethod
    def lists_that_combine(cls, columns: dict[str, str | list[str]]) -> dict[str, str | list[str]]:
        for field, headers in columns.items():
            names = [name.strip().casefold() for name in listed(headers)]
            if len(names) > 1 and (field.endswith("_date") or field in ("currency", "usage_unit")):
                raise ValueError(f"{field} takes one column, not a list")
            if len(set(names)) < len(names):
                raise ValueError(f"{field} names a column twice; name each once")
        return columns

    @field_validator("include")
    @classmethod
    def something_included(cls, include: dict[str, list[str]]) -> dict[str, list[str]]:
        if empty := [header for header, values in include.items() if not values]:
            raise ValueError(f"it lists no value for {empty[0]!r}, and so would keep no row")
        return include


class Chartable(Input):
    layout: Literal["rows", "nevada"] = "rows"
    # What a Nevada chart does not show by itself: the length of its periods, whether numbered columns count
    # periods in service or calendar periods, and whether a cell holds one period's returns or all so far.
    chart_period: Literal["month", "quarter", "half-year", "year"] | None = None
    chart_columns: Literal["age", "calendar"] | None = None
    chart_counts: Literal["per-period", "cumulative"] | None = None


class Metered(Input):
    # A reading above this is taken for a mistake.
    max_usage: float = Field(default=2_000_000, gt=0, strict=True)


class Sales(Chartable):
    # "month": each date stands for its whole month.
    period: Literal["day", "month"] | None = None
    # What a sale_date that is named like a date of shipment stands for.
    ages_from: Literal["sale", "shipment"] | None = None


class Claims(Chartable, Metered):
    start_date: date | None = None
    end_date: date | None = None  # the last day that the records cover
    renamed_modes: dict[str, str] = Field({}, max_length=100_000)  # old = new
    supersessions: Supersessions | None = None
    # The rows with one of these values are what suppliers pay back: an asset, and no lower cost.
    recoveries: dict[Name, Labels] = Field(default_factory=dict)
    # A claim whose text has one of the words takes that mode.
    tags: dict[Name, Annotated[Labels, Field(min_length=1, max_length=200)]] = Field({}, max_length=200)
    # Rows that share a claim id: the last one holds, or they are summed.
    repeated_ids: Literal["versions", "lines"] = "versions"
    # Rows of one file that have no claim id and are alike in every value.
    same_day_repeats: Literal["duplicates", "separate"] | None = None

    @model_validator(mode="after")
    def records_in_order(self) -> Self:
        if self.start_date and self.end_date and self.end_date < self.start_date:
            raise ValueError("end_date is before start_date")
        self.current_modes()
        return self

    @model_validator(mode="after")
    def tags_have_text(self) -> Self:
        if self.tags and "text" not in self.columns:
            raise ValueError('tags are sought in the text: add text = "..." to `columns`')
        for tag, words in self.tags.items():
            if not all(re.search(r"[^\W_]", each) for each in words):
                raise ValueError(f"the tag {tag!r} lists a word with no letter or digit; remove it")
        return self

    @property
    def side_files(self) -> list[File]:
        return [*self.lookups, *([self.supersessions] if self.supersessions else [])]

    def current_modes(self) -> dict[str, str]:
        """For each renamed mode, folded, its name today. A mode may have been renamed more than once."""
        renamed = {folded(old): new for old, new in self.renamed_modes.items() if folded(old) != folded(new)}
        current = {}
        for old, new in renamed.items():
            passed = {old}
            while (key := folded(new)) in renamed:
                if key in passed:
                    raise ValueError(
                        f"renamed_modes leads from {new!r} back to it: remove one of those names"
                    )
                passed.add(key)
                new = renamed[key]
            current[old] = new
        return current


class Survey(Metered):
    pass


class Ids(Section):
    case_sensitive: bool | None = None
    ignore_leading_zeros: bool | None = None


@dataclass(frozen=True)
class Inputs:
    """What decides how the input files are read and linked."""

    sales: Sales
    claims: Claims
    survey: Survey | None
    segments: tuple[str, ...]
    monthly: bool  # age is counted in calendar months instead of days
    estimate_undated: bool  # a unit with no sale date counts from its production
    where: tuple[str, ...]  # the sales columns that the terms depend on
    factors: tuple[str, ...]  # the sales columns that are searched for the causes of signals
    claim_factors: tuple[str, ...]  # the claims columns whose values are compared
    product_levels: tuple[str, ...]  # the sales columns above the product, the widest first
    mode_levels: tuple[str, ...]  # the claims columns above the mode, likewise
    entity: str | None  # the sales column that names the legal entity
    ids: Ids
    usage_unit: str
    states_usage_unit: bool
    age_limits: frozenset[int | None]  # all that [warranty] states, in months
    currency: str | None
    rates: Mapping[str, float]
    dated_rates: str | None

    @property
    def nevada(self) -> bool:
        return self.sales.layout == "nevada"

    def sections(self) -> dict[Source, Input]:
        sections: dict[Source, Input] = {"sales": self.sales, "claims": self.claims}
        return sections | {"survey": self.survey} if self.survey else sections
