"""Excel workbooks: a month's results, or one query's. Numbers and dates are real, and text stays text."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from itertools import chain, count, groupby, islice
from pathlib import Path
from textwrap import wrap
from typing import Any

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from pipelines.report.published import PublishedMonth
from pipelines.report.statements import Statement
from pipelines.warehouse.schema import relations

Cells = Sequence[Any]

# What Excel can hold.
MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT, _EXACT_INTEGERS = 1_048_576, 16_384, 32_767, 10**15
_FIRST_DAY = date(1900, 3, 1)
_FORMATS: dict[str, dict[str, Any]] = {
    "heading": {"bold": True, "bottom": 1, "bg_color": "#eef4fa", "num_format": "mmm yyyy"},
    "text": {"num_format": "@"},  # so that it stays text when someone edits the cell
    "day": {"num_format": "yyyy-mm-dd"},
    "time": {"num_format": "yyyy-mm-dd hh:mm:ss"},
    "large": {"num_format": "#,##0.00"},
}
# The looks of a statement's lines. Negative amounts stand in brackets, as accountants write them.
_MONEY = "#,##0.00_);(#,##0.00);\N{EN DASH}_)"
_LINES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "note": {"text_wrap": True, "valign": "top", "font_color": "#444444"},
    "heading": {"bold": True, "bottom": 1, "bg_color": "#eef4fa"},
    "amounts": {"num_format": _MONEY},
    "detail": {"num_format": _MONEY, "italic": True, "font_color": "#555555"},
    "total": {"num_format": _MONEY, "bold": True, "top": 1},
    "shares": {"num_format": "0.0%_);(0.0%)"},
    "rates": {},
}
_NOTE_WIDTH, _PORTRAIT_WIDTH, _LINE_HEIGHT = 100, 130, 15  # in letters, and the last in points

# These come first, in the order of the page. Any other table follows, unless it is left out.
_LEADING = (
    *("diagnostics", "signals", "signal_causes", "signal_claims", "fix_effects", "alerts"),
    *("liabilities", "liability_movements", "hindsight"),
    *("reserves", "reserve_movements", "accruals", "forecasts", "forecast_effects", "backtests"),
    *("curves", "joint_lives", "lives", "claim_rates", "term_prices"),
)
_LEFT_OUT = {
    # Input rows may hold personal data, and a workbook gets passed around.
    "rejects",
    # Laid out on sheets of their own.
    *("runs", "nevada", "monthly_returns", "batch_claims", "triangle"),
    # The points of diagnostic charts.
    *("censoring", "probability_plots", "fitted_curves", "usage_class_curves", "sensitivity"),
}


class _Book:
    def __init__(self, book: xlsxwriter.Workbook) -> None:
        self._book = book
        self._formats = {name: book.add_format(each) for name, each in _FORMATS.items()}

    def add(self, name: str, header: Cells, rows: Iterable[Cells], frozen_columns: int = 0) -> None:
        """Rows that one sheet cannot hold continue on the next."""
        rows = iter(rows)
        for part in count(1):
            sample = list(islice(rows, min(200, MOST_ROWS - 1)))
            if part > 1 and not sample:
                return
            sheet = self._book.add_worksheet(name if part == 1 else f"{name} {part}")
            for column, values in enumerate(zip(header, *sample, strict=False)):
                sheet.set_column(column, column, min(max(map(_width, values)) + 3, 100))
            sheet.freeze_panes(1, frozen_columns)
            own = chain([header], sample, islice(rows, MOST_ROWS - 1 - len(sample)))
            for row, cells in enumerate(own):
                for column, value in enumerate(cells[:_MOST_COLUMNS]):
                    if value is not None:
                        self._write(sheet, row, column, value)
            sheet.autofilter(0, 0, row, max(len(header) - 1, 0))

    def add_statement(self, statement: Statement) -> None:
        """Laid out to be read, and printed one page wide."""
        sheet, (first, other) = self._book.add_worksheet(statement.name), statement.widths
        columns = max(*(len(line.cells) for line in statement.lines), 1 + -((first - _NOTE_WIDTH) // other))
        sheet.set_column(0, 0, first)
        sheet.set_column(1, min(columns, _MOST_COLUMNS) - 1, other)
        sheet.hide_gridlines(2)
        if first + other * (columns - 1) > _PORTRAIT_WIDTH:
            sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        for row, line in enumerate(statement.lines):
            style = _LINES[line.look]
            if line.look == "note":
                across = -((first - _NOTE_WIDTH) // other)
                sheet.set_row(row, min(_LINE_HEIGHT * len(wrap(line.cells[0], first + across * other)), 409))
                sheet.merge_range(row, 0, row, across, "", self._format(style))
            for column, value in enumerate(line.cells[:_MOST_COLUMNS]):
                own = {"align": "right" if column else "left"}
                if isinstance(value, str | datetime):
                    own |= _FORMATS["text" if isinstance(value, str) else "time"]
                if value is not None:
                    indent = {"indent": 2} if line.look == "detail" and not column else {}
                    self._write(sheet, row, column, value, self._format(style | own | indent))

    def _format(self, style: dict[str, Any]) -> Any:
        if (key := json.dumps(style)) not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]

    def _write(self, sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
        def look(name: str) -> Any:
            return style or self._formats.get(name if row else "heading")

        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, float | Decimal):
            if math.isfinite(value):
                large = abs(float(value)) >= 100 and value % 1
                sheet.write_number(row, column, float(value), look("large" if large else ""))
        elif isinstance(value, int) and abs(value) < _EXACT_INTEGERS:
            sheet.write_number(row, column, value)
        elif isinstance(value, date) and value.toordinal() >= _FIRST_DAY.toordinal():
            sheet.write_datetime(row, column, value, look("time" if isinstance(value, datetime) else "day"))
        else:
            text = _text(value)
            if text.startswith("<r>") and text.endswith("</r>"):
                # XlsxWriter would take this for its own markup, and write it unescaped.
                sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], look("text"))
            else:
                sheet.write_string(row, column, text, look("text"))


def _text(value: Any) -> str:
    nested = isinstance(value, list | tuple | dict)
    text = json.dumps(value, ensure_ascii=False, default=str, skipkeys=True) if nested else str(value)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 1]}\N{HORIZONTAL ELLIPSIS}"


def _width(value: Any) -> int:
    return len(f"{value:,.2f}" if isinstance(value, float) else "" if value is None else str(value))


@contextmanager
def _new_book(file: Path) -> Iterator[_Book]:
    try:
        with xlsxwriter.Workbook(file, {"constant_memory": True, "remove_timezone": True}) as book:
            yield _Book(book)
    except FileCreateError as error:
        raise error.args[0] from error  # the OSError that it wraps


def write_sheet(file: Path, header: Cells, rows: Iterable[Cells]) -> None:
    with _new_book(file) as book:
        book.add("Result", header, rows)


def write_workbook(
    file: Path, month: PublishedMonth, simulated: bool, statements: Sequence[Statement] = ()
) -> None:
    """The `statements` of a period come first."""
    described = {each.name: each.comment for each in relations() if each.name not in _LEFT_OUT}
    names = [name for name in dict.fromkeys((*_LEADING, *described)) if name in described]
    names = [name for name in names if month.count(name)]
    contents = [
        *((each.name, each.holds) for each in statements),
        ("Nevada", "Claims by month of sale (rows) and month of failure (columns), as reported so far."),
        (
            "By production month",
            "Claims per 1,000 and cost per unit by months in service, corrected for lag.",
        ),
        *((name, described[name]) for name in names),
    ]
    with _new_book(file) as book:
        for statement in statements:
            book.add_statement(statement)
        book.add("Summary", ("Figure", "Value", "Lower", "Upper", "Note"), _summary(month, simulated))
        book.add("Contents", ("Sheet", "Holds"), contents)
        book.add("Nevada", *_nevada(month), frozen_columns=3)
        book.add(
            "By production month", *_fetched(month, "FROM by_production('batch_claims', $as_of) ORDER BY ALL")
        )
        for name in names:
            query = f"SELECT * EXCLUDE (as_of) FROM {name} WHERE as_of = $as_of ORDER BY ALL"
            book.add(name, *_fetched(month, query))


def _fetched(month: PublishedMonth, query: str) -> tuple[Cells, Iterable[Cells]]:
    result = month.connection.execute(query, {"as_of": month.as_of})
    header = [column[0] for column in result.description]
    return header, chain.from_iterable(iter(lambda: result.fetchmany(10_000), []))


def _summary(month: PublishedMonth, simulated: bool) -> Iterator[Cells]:
    for caveat in month.caveats:
        if caveat.severity != "info":
            yield from (
                (caveat.severity.capitalize(), None, None, None, str(each)) for each in caveat.statements
            )
    remarks = ["Provisional: the month is not over."] * month.run["provisional"] + [
        "Simulated data."
    ] * simulated
    yield "As of", month.as_of, None, None, " ".join(remarks) or None
    yield "Level of the intervals", month.config.analysis.confidence, None, None, None
    fleet = month.fleet
    if fleet is None:
        return
    until = None
    if fleet["claims"] is not None:
        end = (
            "the warranties end" if fleet["to_end_of_warranty"] else f"the end of {fleet['last_month']:%B %Y}"
        )
        until = f"Units already sold, until {end}."
    by = "What the next unit built will claim."
    if fleet["t"] is not None:
        by = f"What the warranty pays by {month.scope.amount(fleet['t'], 'age')}."
    for name, column, note in (
        (month.priced("Reserve"), "cost", until),
        (month.priced("Discounted reserve"), "discounted_cost", until),
        ("Claims to come", "claims", until),
        ("Claims per unit", "claims_per_unit", by),
        (month.priced("Cost per unit"), "cost_per_unit", by),
    ):
        if fleet[column] is not None:
            yield name, fleet[column], fleet[f"{column}_lower"], fleet[f"{column}_upper"], note


def _nevada(month: PublishedMonth) -> tuple[Cells, Iterable[Cells]]:
    """Cells before the month of sale stay empty, which makes the triangle."""
    returns = month.rows("nevada")
    months = sorted({row["failure_month"] for row in returns})
    rows = []
    for labels, cells in groupby(returns, lambda row: (row["product"], row["sale_month"], row["units"])):
        claims = {cell["failure_month"]: cell["claims"] for cell in cells}
        rows.append((*labels, *map(claims.get, months)))
    return ("product", "sale_month", "units", *months), rows
