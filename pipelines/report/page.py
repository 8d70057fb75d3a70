"""The report's page: findings written out here, and charts that the browser draws."""

import json
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from pipelines.config.project import Project, is_simulated
from pipelines.errors import InputError, RunError
from pipelines.labels import ALL
from pipelines.months import month_key
from pipelines.report.chart_data import chart_json
from pipelines.report.published import PublishedMonth, Row, published_month, scope_of
from pipelines.report.wording import FILTERS, place
from pipelines.warehouse.layout import Warehouse, move_into_place, scratch_name

_WRONG_SCALE = (
    "Some failures are driven by age and some by usage, and a curve on the other scale depends on the "
    "warranty's limits. Each curve that this concerns carries a note. The claim rate and the reserve count "
    "what the warranty pays, so they do not depend on choosing a scale."
)
_FOLDER = Path(__file__).parent
# The scripts share one scope, and each may use those before it.
_SCRIPTS = (
    *("data", "words", "drawing", "tables", "legend"),
    *("curves", "forecast", "modes", "batches", "usage", "fits"),
    "explorer",
)


@dataclass(frozen=True)
class Statement:
    message: str
    places: list[str]  # empty if it concerns just the whole fleet


@dataclass(frozen=True)
class Caveat:
    severity: str
    code: str
    statements: list[Statement]


def caveats(diagnostics: list[Row]) -> list[Caveat]:
    """The rows come ordered by severity and code."""
    return [
        Caveat(severity, code, [Statement(_WRONG_SCALE, [])] if code == "wrong_scale" else _merged([*rows]))
        for (severity, code), rows in groupby(diagnostics, lambda row: (row["severity"], row["code"]))
    ]


def _merged(rows: list[Row]) -> list[Statement]:
    places: dict[str, list[str]] = {}
    for row in rows:
        places.setdefault(row["message"], []).append(place(row["product"], row["mode"]))
    return [
        Statement(message, [] if named == [""] else [each or "All products" for each in named])
        for message, named in places.items()
    ]


def report_html(project: Project, month: date | None) -> str:
    """The report of the month that holds the given day, or of the newest."""
    with published_month(project, month) as published:
        return page_of(project, published)


def page_of(project: Project, month: PublishedMonth) -> str:
    scope = scope_of(month)
    products = month.rows("products", pooled_age=scope.pooled_limit("age"))
    diagnostics = month.rows("diagnostics")
    return (
        _templates()
        .get_template("page.html")
        .render(
            ALL=ALL,
            name=project.folder.resolve().name,
            simulated=is_simulated(project.config_file),
            run=month.run,
            config=month.config,
            scope=scope,
            fleet=next((row for row in products if row["product"] == ALL), None),
            products=[row for row in products if row["product"] != ALL],
            next_year=next(iter(month.rows("next_year")), None),
            alerts=month.rows("alerts"),
            watched=month.count("batch_claims") > 0,
            unwatched=[row["product"] for row in diagnostics if row["code"] == "alerts_no_baseline"],
            caveats=caveats(diagnostics),
            row_counts=month.rows("row_counts"),
            rejects=month.rows("rejects"),
            inputs=json.loads(month.run["inputs"]),
            versions=json.loads(month.run["versions"]),
            data=chart_json(month, scope),
            style=(_FOLDER / "styles/report.css").read_text("utf-8"),
            plotly=_plotly_bundle(),
            script="\n".join((_FOLDER / f"scripts/{name}.js").read_text("utf-8") for name in _SCRIPTS),
        )
    )


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(_FOLDER / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(FILTERS)
    return templates


def _plotly_bundle() -> str:
    """Found without importing plotly, which would take longer than all the rest."""
    package = find_spec("plotly")
    if package and package.origin:
        bundle = Path(package.origin).parent / "package_data/plotly.min.js"
        if bundle.is_file():
            return bundle.read_text("utf-8")
    raise RunError("The report needs plotly.min.js from the package plotly. Install plotly again.")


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
