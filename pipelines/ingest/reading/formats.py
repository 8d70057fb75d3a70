"""Opens a file of any format as a table, and chooses among the tables of a file that holds several."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from pipelines.config.inputs import Input
from pipelines.errors import InputError
from pipelines.ingest.reading.archive import member_names, member_place, unpacked
from pipelines.ingest.reading.columnar import database_tables, open_database, open_frame, open_parquet
from pipelines.ingest.reading.delimited import open_delimited
from pipelines.ingest.reading.header import HeaderFinder, by_names
from pipelines.ingest.reading.json_lines import open_json_lines
from pipelines.ingest.reading.non_data import data_rows
from pipelines.ingest.reading.signatures import file_format
from pipelines.ingest.reading.table import Table, cell, counted_once, stored_as_number
from pipelines.ingest.reading.workbook import open_sheet, sheet_names
from pipelines.ingest.remote.copies import errors_naming, remote_name


@dataclass(frozen=True, eq=False)
class Frame:
    """A table that is already in memory, with the name that messages give it."""

    name: str
    rows: pl.DataFrame


Origin = Path | Frame


def origin_name(origin: Origin) -> str:
    return origin.name if isinstance(origin, Frame) else str(origin)


@dataclass(frozen=True)
class Sought:
    """How to know the wanted table among titles and other sheets."""

    find_header: HeaderFinder
    fits: Callable[[Table], bool] = lambda table: len(table.headers) > 1
    # A sheet or table of this name is taken without a setting.
    name: str | None = None


@contextmanager
def open_table(path: Origin, settings: Input, sought: Sought, scratch: Path | None = None) -> Iterator[Table]:
    if name := remote_name(path):
        with errors_naming(path, name), _opened(path, settings, sought, scratch) as table:
            yield replace(table, place=table.place.replace(str(path), name))
    else:
        with _opened(path, settings, sought, scratch) as table:
            yield table


@contextmanager
def _opened(path: Origin, settings: Input, sought: Sought, scratch: Path | None) -> Iterator[Table]:
    if isinstance(path, Frame):
        yield open_frame(path.rows.lazy(), path.name, settings.encoding)
        return
    match file_format(path):
        case "text":
            yield open_delimited(path, sought.find_header, settings.encoding)
        case "parquet":
            with open_parquet(path, settings.encoding, scratch) as table:
                yield table
        case "json":
            yield open_json_lines(path, settings.encoding)
        case "xlsx" | "xls" | "ods":
            yield _choose_sheet(path, settings.sheet, sought)
        case "database":
            stated = settings.table and settings.table.removeprefix("main.")
            name = _choose_table(path, stated, sought, database_tables(path))
            with open_database(path, name, settings.encoding, scratch) as table:
                yield table
        case "zip":
            name = _choose_member(path, settings.table, sought)
            with unpacked(path, name, scratch) as copy, open_table(copy, settings, sought, scratch) as table:
                yield replace(table, place=table.place.replace(str(copy), member_place(path, name)))


def table_choices(path: Path) -> list[dict[str, str]]:
    """The `sheet` and `table` settings that pick each table of a file."""
    choices: list[dict[str, str]] = []
    match file_format(path):
        case "xlsx" | "xls" | "ods":
            filled = [name for name in sheet_names(path) if open_sheet(path, name, by_names(()))]
            choices = [{"sheet": name} for name in filled if len(filled) > 1]
        case "database":
            choices = [{"table": name} for name in database_tables(path)]
        case "zip":
            for name in (names := member_names(path)):
                with unpacked(path, name, None) as copy:
                    member = {"table": name} if len(names) > 1 else {}
                    choices += [choice | member for choice in table_choices(copy)]
    return choices or [{}]


def _choose_table(path: Path, stated: str | None, sought: Sought, names: list[str]) -> str:
    if stated:
        return _named(path, "table", stated, names)
    if name := names[0] if len(names) == 1 else _matching(sought.name, names):
        return name
    raise _undecided(path, "table", f"holds {len(names)} tables", names)


def _choose_member(path: Path, stated: str | None, sought: Sought) -> str:
    names = member_names(path)
    named = [name for name in names if sought.name and sought.name in name.rpartition("/")[2].casefold()]
    for choices in (names, [] if stated else named):
        if len(choices) == 1:
            return choices[0]
    if stated:
        return _named(path, "table", stated, names)
    raise _undecided(
        path, "table", f"holds {len(names)} files; to read all, unpack them into a folder", names
    )


def _choose_sheet(path: Path, stated: str | None, sought: Sought) -> Table:
    names = [_named(path, "sheet", stated, sheet_names(path, hidden=True))] if stated else sheet_names(path)
    tables = {name: table for name in names if (table := open_sheet(path, name, sought.find_header))}
    if not tables:
        raise InputError(
            f"{path}: is empty in {', '.join(map(repr, names))}. Name a sheet that holds a table."
        )
    fitting = [name for name, table in tables.items() if len(tables) == 1 or sought.fits(table)]
    # "Claims" beside "Sales" is meant, but beside "Claims 2024" it may be only a part.
    named = [name for name in fitting if sought.name and sought.name in name.casefold()]
    for choices in (fitting, named):
        if len(choices) == 1:
            return tables[choices[0]]
    cause = (
        f"has {len(fitting)} sheets that could be meant"
        if fitting
        else "has no sheet with the needed columns"
    )
    raise _undecided(path, "sheet", cause, list(tables))


def _matching(wanted: str | None, names: list[str]) -> str:
    spelt = (wanted or "").strip().casefold()
    return next((name for name in names if name.strip().casefold() == spelt), "")


def _named(path: Path, setting: str, wanted: str, names: list[str]) -> str:
    if name := (wanted if wanted in names else _matching(wanted, names)):
        return name
    raise _undecided(path, setting, f"has no {setting} {wanted!r}", names)


def _undecided(path: Path, setting: str, cause: str, names: list[str]) -> InputError:
    listed = ", ".join(map(repr, names)) or "none"
    return InputError(f'{path}: {cause}. Choose one with {setting} = "...". Its {setting}s: {listed}.')


def read_text_table(origin: Origin, sheet: str | None = None, expected: Collection[str] = ()) -> pl.DataFrame:
    """The data rows as trimmed text under their headers, null where blank, with the integer `line` of each.

    `sheet` also chooses the table of a DuckDB file. `expected` names help to tell the header from titles.
    A repeated header gets a suffix, as in "time (2)".
    """
    with open_table(
        origin, Input(path=origin_name(origin), sheet=sheet, table=sheet), Sought(by_names(expected))
    ) as table:
        rows = data_rows(table)
    columns = {"line": pl.col("line")}
    for index, header in enumerate(table.headers):
        # A merged count would be multiplied, and this reader does not know which column is one.
        is_amount = rows[cell(index)].cast(pl.Float64, strict=False).is_not_null()
        text = pl.when(is_amount).then(counted_once(rows, index)).otherwise(cell(index))
        text = text.str.strip_chars().replace(["", "*"], None)  # Minitab writes * for empty
        if stored_as_number(index) in rows:
            # As text, the number 1.234 could be taken for 1,234.
            text = (
                pl.when(stored_as_number(index))
                .then(text.str.replace(r"(\.[0-9]{3})( |$)", "${1}0$2"))
                .otherwise(text)
            )
        if header:
            columns[f"{header} ({index + 1})" if header in columns else header] = text
    return rows.select(text.alias(name) for name, text in columns.items())
