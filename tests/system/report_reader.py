"""What a reader does with the report in headless Chromium, and the rows to compare it with."""

import csv
import io
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import duckdb

from pipelines.config.load import load_project
from pipelines.report.page import report_html
from pipelines.warehouse.publish import open_published

LAPTOP, PHONE = 1280, 375
VIEWS = ("summary", "quality", "finance", "lifetimes", "audit")
PANELS = """() => Object.fromEntries(
    [...document.querySelectorAll("[data-chart]:not([hidden], .signal:is([hidden], :not([open])) *)")]
    .map((panel) => [
    `${panel.dataset.chart} ${panel.dataset.variant}`.trim(),
    {
        state: panel.dataset.state,
        text: panel.textContent,
        marks: panel.querySelectorAll(":is(.scatterlayer, .barlayer) path, .heatmaplayer image, td").length,
    },
]))"""

# The tables and pictures that are wider than the room they have.
CUT_OFF = """() => [...document.querySelectorAll("table, .main-svg")]
    .filter((each) => each.checkVisibility())
    .filter((each) => each.getBoundingClientRect().right
        > each.closest(".card").getBoundingClientRect().right)
    .map((each) => each.closest(".card").textContent.slice(0, 80))"""


def publish(config_file, *arguments):
    """In a process of its own, since Dagster and Playwright both want this thread's event loop."""
    command = [Path(sys.executable).with_name("warranty"), *arguments, "--config", config_file]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return config_file


@contextmanager
def opened(browser, config_file, width=LAPTOP, **state):
    """Fails on any console message, script error, dialog or request beyond the file itself."""
    address, faults = (config_file.parent / "warehouse/report.html").as_uri(), []
    with browser.new_context(viewport={"width": width, "height": 800}, offline=True) as context:
        page = context.new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda request: request.url.startswith((address, "data:", "blob:")) or faults.append(request.url),
        )
        page.goto(f"{address}#{urlencode(state, quote_via=quote)}")
        try:
            yield page
        finally:
            assert faults == []


def rows_of(config_file, query, *parameters):
    with open_published(load_project(config_file)) as connection:
        return connection.execute(query, parameters).fetchall()


def rewritten(config_file, folder, statements):
    """A copy of the project whose report shows the database as the statements leave it."""
    copy = shutil.copytree(config_file.parent, folder / "copy") / config_file.name
    database = copy.parent / "warehouse/warranty.duckdb"
    database.chmod(0o644)
    with duckdb.connect(database) as connection:
        connection.execute(statements)
    database.with_name("report.html").write_text(report_html(load_project(copy), None), "utf-8")
    return copy


def choose(page, **labels):
    for selector, label in labels.items():
        page.select_option(f"#{selector}", value=label)


def show(page, view):
    page.locator(".tabs").get_by_text(view.title()).click()


def state_of(page):
    return dict(parse_qsl(urlsplit(page.url).fragment))


@contextmanager
def printing(page):
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    yield
    page.evaluate("dispatchEvent(new Event('afterprint'))")


def drawn_panels(page):
    """Printing draws every view."""
    with printing(page):
        panels = page.evaluate(PANELS)
    for name, each in panels.items():
        assert each["state"] == "absent" or (each["state"] == "drawn" and each["marks"]), name
        assert not any(word in each["text"] for word in ("undefined", "NaN", "null", "&#")), each["text"]
    return panels


def open_signal(page):
    show(page, "quality")
    page.locator("#signal-1 > summary").click()
    page.locator('#signal-1 [data-chart="signalClaims"][data-state="drawn"]').wait_for()
    return page.locator("#signal-1")


def panel(page, chart, variant=""):
    return page.locator(f'[data-chart="{chart}"][data-variant="{variant}"]')


def cells(card, part="tbody"):
    return card.locator(f"{part} tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )


def amount(text):
    return int(text.replace(",", "").replace("\N{MINUS SIGN}", "-"))


def saved(page, card, kind):
    with page.expect_download() as download:
        card.locator(f'[data-save="{kind}"]').dispatch_event("click")
    page.wait_for_timeout(120)  # Chromium drops the eleventh download within a second
    assert download.value.suggested_filename.removesuffix(f".{kind}").replace("-", "").isalnum()
    content = Path(download.value.path()).read_bytes()
    if kind == "png":
        return content
    header, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
    return [dict(zip(header, row, strict=True)) for row in rows]


def absent(panels):
    return {name: panel["text"] for name, panel in panels.items() if panel["state"] == "absent"}


def plotted(page, chart, variant=""):
    panel(page, chart, variant).scroll_into_view_if_needed()
    return panel(page, chart, variant).locator(".js-plotly-plot").evaluate("plot => plot.data")
