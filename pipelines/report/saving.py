"""Writes a report or a query's result to the file that the user names, whole or not at all."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from pipelines.config.project import Project, is_simulated
from pipelines.database import Connection
from pipelines.errors import InputError
from pipelines.months import month_key
from pipelines.report.page import page_of
from pipelines.report.period import period_from
from pipelines.report.published import published_month
from pipelines.report.statements import statements
from pipelines.warehouse.layout import Warehouse, move_into_place, scratch_name


def save_report(
    project: Project, out: Path | None, month: date | None, day: date | None, first: date | None = None
) -> Path:
    """A workbook for a name that ends in .xlsx, else the page. A day must be the month's very as_of.

    With the `first` month of a period, the workbook also has that period's statements.
    """
    if first and not (out and out.suffix.lower() == ".xlsx"):
        raise InputError("--from adds a period's movements to a workbook. Add --out FILE.xlsx.")
    warehouse = Warehouse(project.warehouse)
    # report.html always shows the newest month.
    target = out or (warehouse.folder / f"report-{month_key(month)}.html" if month else warehouse.report)
    with published_month(project, month) as published:
        if day and day != published.as_of:
            raise InputError(
                f"{warehouse.database}: {month_key(day)} is published as of {published.as_of}, not {day}. "
                f"Use --as-of {month_key(day)}, or first run `warranty run --as-of {day}`."
            )
        period, simulated = first and period_from(first, published), is_simulated(project.config_file)
        if period and period.remark:
            logging.getLogger("warranty").warning("Warning: %s", period.remark)
        with replacing(target, (".html", ".htm", ".xlsx"), project, published.connection) as draft:
            if target.suffix.lower() == ".xlsx":
                from pipelines.report.workbook import write_workbook

                write_workbook(draft, published, simulated, statements(period, simulated) if period else ())
            else:
                draft.write_text(page_of(project, published), encoding="utf-8")
    return target


@contextmanager
def replacing(
    target: Path, suffixes: tuple[str, ...], project: Project, published: Connection
) -> Iterator[Path]:
    """Gives a draft that takes the target's place. An input, or a file of another kind, is never replaced."""
    if target.is_dir():
        raise InputError(
            f"{target}: is a folder. Give --out a file, such as {target / f'report{suffixes[0]}'}."
        )
    if target.exists() and target.suffix.lower() not in suffixes:
        raise InputError(
            f"{target}: exists and does not end in {' or '.join(suffixes)}, so it was kept. "
            "Choose another --out."
        )
    if target.exists() and target.resolve() in _inputs(project, published):
        raise InputError(f"{target}: is an input of this project, so it was kept. Choose another --out.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = scratch_name(target.parent)
        try:
            yield draft
            move_into_place(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{target}: cannot be written ({error.strerror}). Check the folder, its permissions and the "
            "free disk space, or choose another --out."
        ) from error


def _inputs(project: Project, published: Connection) -> set[Path]:
    recorded = published.execute("SELECT DISTINCT inputs FROM runs").fetchall()
    return {(project.folder / each["file"]).resolve() for (files,) in recorded for each in json.loads(files)}
