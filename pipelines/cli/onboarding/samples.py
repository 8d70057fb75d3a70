"""The headers and first rows of each table in a file, read before there is any config."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import polars as pl

from pipelines.config.inputs import FIELDS, Input
from pipelines.errors import InputError
from pipelines.ingest.reading.chart_layout import periods
from pipelines.ingest.reading.column import Column, tidy
from pipelines.ingest.reading.dates import DateReader
from pipelines.ingest.reading.formats import Sought, open_table, table_choices
from pipelines.ingest.reading.header import HeaderFinder, by_names
from pipelines.ingest.reading.nevada import find_chart_header
from pipelines.ingest.reading.table import FileFault, Table, cell
from pipelines.ingest.reading.usual_names import guess_columns, usual_names

# Fewer values than these show nothing.
FEWEST_ROWS = 5
_FIRST_VALUES, _ROWS_OF_A_SHORT_BATCH = 200, 10_000
_DATE_LIKE = (
    r"^(?:19|20)[0-9]{2}(?:[0-9]{4}$|[-/][0-9]{1,2}$)|\w[-/. ]+\w+[-/. ,]+[0-9]{1,4}|\p{L}[- ][0-9]{4}$"
)
_FIELDS = {name for fields in FIELDS.values() for name in fields}
_USUAL_HEADER = by_names([*_FIELDS, *(name for each in _FIELDS for name in usual_names(each))])


@dataclass(frozen=True, eq=False)
class Sample:
    file: Path
    place: str
    headers: tuple[str, ...]
    rows: pl.DataFrame
    is_chart: bool
    # The `sheet` or `table` setting that picks this table from its file.
    choice: dict[str, str] = field(default_factory=dict)
    is_whole: bool = True  # false if the table may have more rows than these

    def as_written(self, header: str) -> pl.Series:
        column = pl.col(cell(self.headers.index(header)))
        return self.rows.select(tidy(column).replace("", None)).to_series()

    def text(self, header: str) -> pl.Series:
        return self.as_written(header).str.to_uppercase()

    @cached_property
    def dates(self) -> dict[str, pl.Series]:
        """The columns that hold dates, by header. A plain number of days does not count."""
        found = {}
        for header in filter(None, self.headers):
            text = self.as_written(header)
            first = text.drop_nulls().head(_FIRST_VALUES)
            if first.str.contains(_DATE_LIKE).sum() <= len(first) / 2:
                continue
            with suppress(InputError):  # it has too many values to be dates
                days = DateReader(Column(self.place, header), None).read(text).value
                if days.count() > text.count() / 2:
                    found[header] = days
        return found

    @property
    def likely_decimal(self) -> str:
        """By all columns, also those that are not mapped."""
        with_comma = pl.col("^cell_.*$").str.contains(r"^\D{0,4}[0-9. ]+,[0-9]{1,2}\D{0,4}$").any()
        return "," if self.rows.select(pl.any_horizontal(with_comma)).item() else "."


class Mapped(NamedTuple):
    sample: Sample
    # From field to header.
    columns: dict[str, str]

    @property
    def free(self) -> list[str]:
        return [header for header in self.sample.headers if header and header not in self.columns.values()]

    def free_dates(self) -> dict[str, pl.Series]:
        return {header: days for header, days in self.sample.dates.items() if header in self.free}

    def dates_of(self, name: str) -> pl.Series | None:
        return self.sample.dates.get(self.columns.get(name, ""))


def samples_of(file: Path) -> list[Sample]:
    return [_sample(file, choice) for choice in table_choices(file)]


def _sample(file: Path, choice: dict[str, str]) -> Sample:
    try:
        return _read(file, choice, {})
    except FileFault as fault:
        # The likeliest encoding will do for the headers. The user is still asked to state it.
        return _read(file, choice, fault.settings)


def _read(file: Path, choice: dict[str, str], guesses: dict[str, str]) -> Sample:
    settings = Input.model_validate({"path": str(file), **choice, **guesses})

    def sample(find_header: HeaderFinder) -> Sample:
        with open_table(file, settings, Sought(find_header)) as table:
            rows = next(table.batches(), pl.DataFrame(schema=dict.fromkeys(table.cells, pl.String)))
        is_whole = rows.height < _ROWS_OF_A_SHORT_BATCH
        return Sample(file, table.place, table.headers, rows, _is_chart(table, rows), choice, is_whole)

    plain = sample(_USUAL_HEADER)
    if plain.is_chart or guess_columns(dict(enumerate(plain.headers)), ["unit_id", "failure_date", "usage"]):
        return plain
    chart = sample(find_chart_header)
    return chart if chart.is_chart else plain


def _is_chart(table: Table, rows: pl.DataFrame) -> bool:
    """A row of data may hold dates of successive months too, but not with counts below them."""
    returns = periods(table.headers)
    if not returns or len(returns.columns) < 2 or (not returns.days and returns.numbers[0] > returns.stride):
        return False
    # The Q1, Q2 and Q3 of a survey are questions.
    if guess_columns(dict(enumerate(table.headers)), ["unit_id", "usage"]):
        return False
    cells = pl.concat(rows[cell(index)] for index in returns.columns)
    counts = cells.filter(cells.str.contains("[0-9]")).str.contains(r"^ *[0-9]{1,4}(?:[.,]0+)? *$")
    named = not any(header[:1].isdigit() for header in table.headers[: returns.columns[0]])
    return named and 2 * counts.sum() > len(counts)
