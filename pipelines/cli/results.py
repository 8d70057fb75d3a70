"""`warranty query` and `warranty report`: the published results."""

import io
import sys
from collections.abc import Iterable
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import IO, Any

import click

from pipelines.cli.options import DayOrMonth, DayOrMonthType, config_option
from pipelines.cli.tabular import Row, aligned, write_csv, write_json
from pipelines.errors import InputError

_SUFFIXES = {"table": ".txt", "csv": ".csv", "json": ".json", "xlsx": ".xlsx", "parquet": ".parquet"}
_BINARY = {"xlsx": "A workbook", "parquet": "Parquet"}
# These promise no format, so they may hold any text.
_ANY_TEXT = ("", ".txt", ".dat", ".out")


@click.command()
@click.argument("sql")
@click.option(
    "--format",
    "style",
    type=click.Choice(list(_SUFFIXES)),
    help="Default: what the name of --out says, or else table.",
)
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="Write to this file.")
@config_option
def query(sql: str, style: str | None, out: Path | None, config_file: Path) -> None:
    """Query the published database, read-only.

    For example: warranty query "SELECT * FROM latest_lives". SHOW TABLES lists what there is.
    """
    import duckdb

    from pipelines.config.load import load_project
    from pipelines.warehouse.publish import open_published

    if not sql.strip(" \t\n;"):
        raise InputError('The query is empty. Try: warranty query "SHOW TABLES"')
    style = _chosen_format(style, out)
    project = load_project(config_file)
    with open_published(project) as connection:
        if out:
            from pipelines.report.saving import replacing
        with replacing(out, (_SUFFIXES[style],), project, connection) if out else nullcontext() as draft:
            try:
                if style != "parquet":
                    _write(*_rows(connection.execute(sql)), style, draft)
                elif (relation := connection.sql(sql)) is not None:
                    relation.write_parquet(str(draft))
                else:
                    raise InputError("The query gives no table to write as Parquet. End it with a SELECT.")
            except duckdb.Error as error:
                raise InputError(f"The query failed. {error}") from error
    if out:
        click.echo(f"Result: {out}")


def _chosen_format(style: str | None, out: Path | None) -> str:
    """A file never gets a format other than the one that its name promises."""
    if not out:
        if style in _BINARY:
            raise InputError(f"{_BINARY[style]} cannot be printed. Add --out FILE{_SUFFIXES[style]}.")
        return style or "table"
    suffix = out.suffix.lower()
    style = style or next((name for name, own in _SUFFIXES.items() if own == suffix), None)
    if not style and suffix not in _ANY_TEXT:
        raise InputError(
            f"{out}: a query cannot be written as {suffix}. Give a name that ends in one of "
            f"{', '.join(_SUFFIXES.values())}."
        )
    if style and suffix != _SUFFIXES[style] and (style in _BINARY or suffix not in _ANY_TEXT):
        raise InputError(f"{out}: --format {style} needs a name that ends in {_SUFFIXES[style]}.")
    return style or "table"


def _rows(result: Any) -> tuple[Row, Iterable[Row]]:
    header = [column[0] for column in (result and result.description) or ()]
    return header, chain.from_iterable(iter(lambda: result.fetchmany(10_000), [])) if header else ()


def _write(header: Row, rows: Iterable[Row], style: str, file: Path | None) -> None:
    if file is None:
        if style != "table" and isinstance(sys.stdout, io.TextIOWrapper):
            # CSV and JSON are files' contents, which must not depend on the locale.
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        _write_text(header, rows, style, sys.stdout)
    elif style == "xlsx":
        from pipelines.report.workbook import write_sheet

        write_sheet(file, header, rows)
    else:
        with file.open("w", encoding="utf-8", newline="") as out:
            _write_text(header, rows, style, out)


def _write_text(header: Row, rows: Iterable[Row], style: str, out: IO[str]) -> None:
    if style == "table":
        print(aligned(header, list(rows)), file=out)
    else:
        (write_csv if style == "csv" else write_json)(header, rows, out)


@click.command()
@click.option("--as-of", type=DayOrMonthType(), help="A published month. Default: the newest.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Where to write it; a name that ends in .xlsx gives a workbook. Default: report.html in the "
    "warehouse, or report-YYYY-MM.html with --as-of.",
)
@click.option(
    "--from",
    "first",
    type=DayOrMonthType(),
    metavar="YYYY-MM",
    help="Add to a workbook how the liability moved from the start of this month, as ASC 460 and IAS 37 ask.",
)
@config_option
def report(as_of: DayOrMonth | None, first: DayOrMonth | None, out: Path | None, config_file: Path) -> None:
    """Write the report of a published month, as a page or as a workbook.

    The page is one HTML file that works offline, so it can be mailed or archived.
    """
    from pipelines.config.load import load_project
    from pipelines.report.saving import save_report

    project = load_project(config_file)
    month = as_of.first_day if as_of else None
    day = as_of.first_day if as_of and not as_of.is_month else None
    start = first.first_day.replace(day=1) if first else None
    click.echo(f"Report: {save_report(project, out, month, day, start)}")
