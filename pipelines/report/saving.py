"""Writes the report where the user asks for it."""

from datetime import date
from pathlib import Path

from pipelines.config.project import Project
from pipelines.report.page import report_html
from pipelines.warehouse.durable import write_whole
from pipelines.warehouse.layout import Warehouse


def save_report(project: Project, out: Path | None, month: date | None, day: date | None) -> Path:
    target = out or Warehouse(project.warehouse).report
    write_whole(target, report_html(project, month), target.parent)
    return target
