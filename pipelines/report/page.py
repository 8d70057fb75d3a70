"""The report's page."""

from datetime import date
from html import escape

from pipelines.config.project import Project
from pipelines.warehouse.reading import open_published


def report_html(project: Project, month: date | None) -> str:
    with open_published(project) as connection:
        messages = connection.execute("SELECT message FROM latest_diagnostics").fetchall()
    return "<!doctype html><meta charset=utf-8>" + "".join(f"<p>{escape(text)}</p>" for (text,) in messages)
