"""The report in headless Chromium: every chart is drawn or says why not, silently and offline."""

import csv
import struct
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from pipelines.config.load import load_project
from pipelines.warehouse.publish import open_published
from tests.pipelines.report import projects
from tests.pipelines.report.projects import MARKUP, REGIONS, TEMPLATE, UNIT, VAN

pytestmark = pytest.mark.system

LAPTOP, PHONE = 1280, 375
PANELS = """() => Object.fromEntries(
    [...document.querySelectorAll("[data-chart]:not(.signal:not([open]) *)")].map((panel) => [
    `${panel.dataset.chart} ${panel.dataset.variant}`.trim(),
    {
        state: panel.dataset.state,
        text: panel.textContent,
        marks: panel.querySelectorAll(":is(.scatterlayer, .barlayer) path, .heatmaplayer image, td").length,
    },
]))"""


def publish(config_file, *arguments):
    """In a process of its own, since Dagster and Playwright both want this thread's event loop."""
    command = [Path(sys.executable).with_name("warranty"), *arguments, "--config", config_file]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return config_file


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    config_file = publish(projects.full(tmp_path_factory.mktemp("full")), "run", "--as-of", "2024-06")
    return publish(config_file, "backfill", "--from", "2024-11", "--to", "2024-12")


@contextmanager
def opened(browser, config_file, width=LAPTOP):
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
        page.goto(address)
        try:
            yield page
        finally:
            assert faults == []


def choose(page, **labels):
    for selector, label in labels.items():
        page.select_option(f"#{selector}", value=label)


def drawn_panels(page):
    """Printing draws what scrolling has not."""
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    panels = page.evaluate(PANELS)
    for name, panel in panels.items():
        assert panel["state"] == "absent" or (panel["state"] == "drawn" and panel["marks"]), name
        assert not any(word in panel["text"] for word in ("undefined", "NaN", "null", "&#")), panel["text"]
    return panels


def open_signal(page):
    page.locator("#signal-1 > summary").click()
    page.locator('#signal-1 [data-chart="signalClaims"][data-state="drawn"]').wait_for()
    return page.locator("#signal-1")


def absent(panels):
    return {name: panel["text"] for name, panel in panels.items() if panel["state"] == "absent"}


def plotted(page, chart, variant):
    panel = page.locator(f'[data-chart="{chart}"][data-variant="{variant}"]')
    panel.scroll_into_view_if_needed()
    return panel.locator(".js-plotly-plot").evaluate("plot => plot.data")


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_scrolling_draws_every_chart_within_the_width(browser, full, width):
    with opened(browser, full, width) as page:
        assert page.evaluate(PANELS)["censoring age"]["state"] == "waiting"
        open_signal(page)
        for panel in page.locator("[data-chart]:visible").all():
            panel.scroll_into_view_if_needed()
            panel.and_(page.locator('[data-state="drawn"]')).wait_for()
        assert absent(drawn_panels(page)) == {}
        choose(page, product="Car", mode=MARKUP)
        assert absent(drawn_panels(page)) == {}
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_labels_stay_text(browser, full):
    with opened(browser, full) as page:
        for mode, region in zip((MARKUP, TEMPLATE), REGIONS, strict=True):
            choose(page, product=VAN, mode=mode, segment=f"region={region}")
            panels = drawn_panels(page)
            assert absent(panels) == {}
            assert f"{VAN} · {mode} · region={region}" in panels["curve age"]["text"]
        assert page.locator('[data-chart="curve"] .xtitle').last.text_content() == f"Usage ({UNIT})"
        pareto = page.locator('[data-chart="pareto"]').first
        assert sorted(pareto.locator(".ytick").all_text_contents()) == sorted([MARKUP, TEMPLATE])
        hovered = []
        for bar in pareto.locator(".barlayer .point path").all():
            bar.hover(force=True)
            page.wait_for_timeout(200)  # Plotly throttles hovering
            hovered.append(pareto.locator(".hovertext .line").first.text_content())
        assert sorted(hovered) == sorted([MARKUP, TEMPLATE])
        assert page.locator("main b, main i, main img").count() == 0


def test_a_selection_shows_its_own_numbers_and_the_surveys_part(browser, full):
    with open_published(load_project(full)) as connection:
        rows = connection.execute(
            "SELECT t, cdf, lower, upper, sqrt(1 - survey_share) FROM latest_curves WHERE product = 'Car' "
            "AND mode = ? AND segment = ? AND scale = 'usage' AND estimator = 'joint' ORDER BY t",
            [TEMPLATE, f"region={REGIONS[0]}"],
        ).fetchall()
    t, cdf, lower, upper, kept = map(list, zip(*rows, strict=True))
    with opened(browser, full) as page:
        choose(page, product="Car", mode=TEMPLATE, segment=f"region={REGIONS[0]}")
        band, inner, line = plotted(page, "curve", "usage")[:3]
    assert line["x"] == t
    assert line["y"] == pytest.approx(cdf, rel=1e-5)
    assert band["y"] == pytest.approx(upper + lower[::-1], rel=1e-5)
    narrowed = (inner["y"][len(t) - 1] - inner["y"][len(t)]) / (upper[-1] - lower[-1])
    assert narrowed == pytest.approx(kept[-1], abs=0.002)
    assert narrowed < 0.99


def test_the_pooled_claim_rate_is_dotted_past_the_first_limit(browser, full):
    with opened(browser, full) as page:
        firm, doubtful = plotted(page, "rate", "claims")[1:]
        assert max(x for x, y in zip(firm["x"], firm["y"], strict=True) if y is not None) == 365
        assert doubtful["line"]["dash"] == "dot" and doubtful["y"][-1] > 0


def test_todays_terms_are_marked_among_the_prices(browser, full):
    with open_published(load_project(full)) as connection:
        [(cost,)] = connection.execute(
            "SELECT cost_per_unit FROM latest_term_prices "
            "WHERE product = 'Car' AND mode = '(all)' AND is_current"
        ).fetchall()
    with opened(browser, full) as page:
        assert page.locator('[data-chart="prices"] .subject').text_content() == "Car · All modes"
        assert page.locator(".price.current strong").text_content() == f"{cost:#.3g}"


def test_a_signal_opens_onto_its_chart_and_claims_and_leads_to_its_batch(browser, full):
    with opened(browser, full) as page:
        signal = open_signal(page)
        own = signal.locator(".js-plotly-plot").evaluate("plot => plot.data")[0]
        assert own["x"] == ["2024-02-01"] and own["y"] == [signal.locator("figure tbody tr").count()]
        signal.get_by_text("Show all its charts").click()
        assert plotted(page, "production", "cost")[-1]["x"] == ["2024-04-01"]
        assert (page.input_value("#product"), page.input_value("#mode")) == ("Car", MARKUP)
        cells, marks = plotted(page, "heatMap", "")
    heat = [sum(filter(None, column)) for column in zip(*cells["z"], strict=True)]
    assert [cells["x"][heat.index(max(heat))]] == marks["x"] == ["2024-02-01"]


@pytest.mark.parametrize(
    ("project", "as_of", "shown", "reasons"),
    [
        (
            projects.bare,
            "2024-12",
            {"curve age", "rate claims", "forecast claims", "heatMap", "paper age", "censoring age"},
            {
                "curve usage": "Add a [survey]",
                "forecast cost": "No claim on file has a cost",
                "pareto claims": "no failure modes",
            },
        ),
        (
            projects.unsurveyed,
            "2024-12-15",
            {"rate claims", "rate cost", "forecast cost", "pareto cost", "heatMap"},
            dict.fromkeys(("curve age", "classes usage", "paper age"), "a usage limit, but no survey"),
        ),
        (
            projects.unclaimed,
            "2023-06",
            {"curve age", "rate claims", "forecast claims", "censoring age"},
            {"pareto claims": "no claims yet", "heatMap": "no claims yet", "paper age": "could be fitted"},
        ),
    ],
    ids=["bare", "unsurveyed", "unclaimed"],
)
def test_an_absent_chart_says_why(browser, tmp_path, project, as_of, shown, reasons):
    with opened(browser, publish(project(tmp_path), "run", "--as-of", as_of)) as page:
        missing = absent(drawn_panels(page))
    assert not shown & set(missing)
    for name, reason in reasons.items():
        assert reason in missing[name]


def test_every_chart_saves_its_picture_and_its_numbers(browser, full):
    with opened(browser, full) as page:
        choose(page, product=VAN, mode=TEMPLATE)
        open_signal(page)
        saved = {}
        for panel in page.locator(
            '[data-chart]:not([data-variant="cost"], [data-variant="usage"]):visible'
        ).all():
            name = f"{panel.get_attribute('data-chart')} {panel.get_attribute('data-variant')}".strip()
            for button in panel.locator("[data-save]:visible").all():
                with page.expect_download() as download:
                    button.dispatch_event("click")
                page.wait_for_timeout(120)  # Chromium drops the eleventh download within a second
                stem, kind = download.value.suggested_filename.rsplit(".", 1)
                assert stem.replace("-", "").isalnum()
                saved[name, kind] = Path(download.value.path()).read_bytes()
            assert (name, "csv") in saved
            assert ((name, "png") in saved) == panel.locator(".plot").is_visible()
        line = plotted(page, "rate", "claims")[1]
    tables = {}
    for (name, kind), content in saved.items():
        if kind == "png":
            assert content[1:4] == b"PNG" and struct.unpack(">II", content[16:24]) == (2000, 1040)
        else:
            tables[name] = list(csv.reader(content.decode("utf-8-sig").splitlines()))
            assert len(tables[name]) > 1 and len(set(map(len, tables[name]))) == 1, name
    assert [float(row[1]) for row in tables["rate claims"][1:] if row[-1] == "1"] == [
        value for value in line["y"] if value is not None
    ]
    assert {row[0] for row in tables["pareto claims"][1:]} == {MARKUP, f"'{TEMPLATE}"}


def test_the_demo_opens_with_no_banner_and_no_empty_panel(browser, tmp_path):
    done = subprocess.run([Path(sys.executable).with_name("warranty"), "demo", tmp_path], capture_output=True)
    assert done.returncode == 0, done.stderr
    with opened(browser, tmp_path / "warranty.toml") as page:
        assert "Riverside" in open_signal(page).locator(".causes").text_content()
        assert absent(drawn_panels(page)) == {}
        assert page.locator(".banner, .tag.warning, .note:not(#fits *):visible").count() == 0
        assert page.locator('[data-chart="curve"] .xtitle').first.text_content() == "Age (months)"
        for link in page.locator("nav a").all():
            assert page.locator(link.get_attribute("href")).count() == 1
