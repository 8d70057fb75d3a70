"""Writes the report where the user asks for it."""

from datetime import date
from pathlib import Path

from pipelines.config.project import Project
from pipelines.errors import InputError
from pipelines.months import month_key
from pipelines.report.page import page_of
from pipelines.report.published import published_month
from pipelines.warehouse.durable import move_into_place, scratch_name
from pipelines.warehouse.layout import Warehouse


def save_report(project: Project, out: Path | None, month: date | None, day: date | None) -> Path:
    """With a day, the month must have been published as of that very day."""
    warehouse = Warehouse(project.warehouse)
    # report.html always shows the newest month.
    target = out or (warehouse.folder / f"report-{month_key(month)}.html" if month else warehouse.report)
    if target.is_dir():
        raise InputError(f"{target}: is a folder. Give --out a file, such as {target / 'report.html'}.")
    if target.exists() and target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: exists and is not an .html file, so it was kept. Choose another --out.")
    with published_month(project, month) as published:
        if day and day != published.as_of:
            raise InputError(
                f"{warehouse.database}: {month_key(day)} is published as of {published.as_of}, not {day}. "
                f"Use --as-of {month_key(day)}, or first run `warranty run --as-of {day}`."
            )
        page = page_of(project, published)
    try:
        _write(target, page)
    except OSError as error:
        raise InputError(
            f"{target}: cannot be written ({error.strerror}). Check the folder, its permissions and the "
            "free disk space, or choose another --out."
        ) from error
    return target


def _write(target: Path, page: str) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = scratch_name(target.parent)
    try:
        draft.write_text(page, encoding="utf-8")
        move_into_place(draft, target)
    finally:
        draft.unlink(missing_ok=True)
