"""The report's page: findings written out here, and charts that the browser draws."""

import json
from datetime import date
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from pipelines.config.project import Project, is_simulated
from pipelines.errors import RunError
from pipelines.labels import ALL
from pipelines.report.changes import changes_of
from pipelines.report.chart_data import chart_json
from pipelines.report.published import PublishedMonth, published_month
from pipelines.report.wording import FILTERS, percent

_FOLDER = Path(__file__).parent
# Many mail servers refuse a larger attachment than 20 MB.
MOST_BYTES = 19_000_000
_DATA_TAG = '<script id="data" type="application/json">'
# The scripts share one scope, and each may use those before it.
_SCRIPTS = (
    *("data", "words", "nodes", "address", "drawing", "elements", "tables", "downloads", "records"),
    *("breakdown", "signals", "batches", "targets", "comparisons", "modes"),
    *("reserve", "liabilities", "forecast", "prices"),
    *("curves", "fits", "exposure", "panels", "selectors", "explorer"),
)


def report_html(project: Project, month: date | None) -> str:
    """The report of the month that holds the given day, or of the newest."""
    with published_month(project, month) as published:
        return page_of(project, published)


def page_of(project: Project, month: PublishedMonth) -> str:
    simulated, signals = is_simulated(project.config_file), month.rows("signals")
    pressing = [signal for signal in signals if signal["pressing"]]
    page = (
        _templates()
        .get_template("page.html")
        .render(
            ALL=ALL,
            name=project.folder.resolve().name,
            simulated=simulated,
            # The templates read the queries of sql/report/ through this.
            published=month,
            run=month.run,
            config=month.config,
            scope=month.scope,
            interval=f"{percent(month.config.analysis.confidence)} interval",
            currency=month.currency or "",
            fleet=month.fleet,
            products=[row for row in month.products if row["product"] != ALL],
            changes=changes_of(month),
            signals=signals,
            pressing=sorted(pressing, key=lambda signal: signal["level"] != "alert"),
            liability=next(iter(month.rows("liability")), None),
            overlays=[each for each in month.config.close.overlays if each.is_carried(month.run["month"])],
            closes=month.rows("closes"),
            factors=month.rows("factors"),
            fixes=month.rows("fixes"),
            inputs=json.loads(month.run["inputs"]),
            versions=json.loads(month.run["versions"]),
            style=(_FOLDER / "styles/report.css").read_text("utf-8"),
            plotly=_plotly_bundle(),
            script="\n".join((_FOLDER / f"scripts/{name}.js").read_text("utf-8") for name in _SCRIPTS),
        )
    )
    data = chart_json(month, simulated, max(MOST_BYTES - len(page.encode()), 1))
    return page.replace(_DATA_TAG, _DATA_TAG + data, 1)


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
