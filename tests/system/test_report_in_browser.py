"""The report in headless Chromium, used as a reader uses it, and compared with the database."""

import re
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from pipelines.config.load import load_project
from pipelines.warehouse.publish import open_published
from tests.pipelines.report import projects
from tests.pipelines.report.projects import MARKUP, REGIONS, TEMPLATE, UNIT, VAN
from tests.system.report_reader import (
    CUT_OFF,
    LAPTOP,
    PANELS,
    PHONE,
    VIEWS,
    absent,
    amount,
    cells,
    choose,
    drawn_panels,
    open_signal,
    opened,
    panel,
    plotted,
    printing,
    publish,
    rewritten,
    rows_of,
    saved,
    show,
    state_of,
)

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    config_file = publish(projects.full(tmp_path_factory.mktemp("full")), "run", "--as-of", "2024-06")
    return publish(config_file, "backfill", "--from", "2024-11", "--to", "2024-12")


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_scrolling_draws_every_chart_within_the_width(browser, full, width):
    with opened(browser, full, width) as page:
        assert page.evaluate(PANELS)["censoring age"]["state"] == "waiting"
        open_signal(page)
        for view in VIEWS:
            show(page, view)
            assert page.locator("[data-view]:visible").get_attribute("data-view") == view
            assert page.locator("nav a:visible").count() > len(VIEWS) or view in ("summary", "audit")
            for each in page.locator("[data-chart]:visible").all():
                each.evaluate("panel => panel.scrollIntoView()")
                each.and_(page.locator('[data-state="drawn"]')).wait_for()
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert width == LAPTOP or page.evaluate(CUT_OFF) == []


def test_the_address_holds_the_state_and_back_undoes_a_step(browser, full):
    with opened(browser, full) as page:
        open_signal(page)
        modes = panel(page, "breakdown", "mode")
        modes.get_by_role("button", name="Mode").click()
        order = [row[0] for row in cells(modes)]
        panel(page, "breakdown", "product").get_by_role("link", name="Car").click()
        modes.get_by_role("link", name=MARKUP).click()
        claims = page.locator('#signal-1 [data-chart="signalClaims"]')
        wanted = cells(claims)[3]
        claims.get_by_role("searchbox").fill(wanted[0].lower())
        assert state_of(page).items() >= {"product": "Car", "mode": MARKUP, "section": "quality"}.items()

        page.reload()
        assert (page.input_value("#product"), page.input_value("#mode")) == ("Car", MARKUP)
        assert wanted in cells(claims) and all(wanted[0] in " ".join(row) for row in cells(claims))
        page.go_back()
        page.locator("#trail strong", has_text="All modes").wait_for()
        assert page.input_value("#product") == "Car" and [row[0] for row in cells(modes)] == order
        assert modes.locator("[aria-sort]").text_content() == "Mode"


def test_the_released_anchors_lead_to_their_sections_and_a_wrong_label_is_named(browser, full):
    anchors = "findings changes signals signal-1 fixes batches modes forecast movements products curves terms"
    with opened(browser, full, product="Bus<b>") as page:
        assert "no product “Bus<b>”, so it shows all products" in page.locator("#unknown").inner_text()
        for anchor in (*anchors.split(), "maintenance", "usage", "fits", "censoring", "audit"):
            page.evaluate("anchor => { location.hash = anchor; }", anchor)
            page.locator(f"#{anchor}").wait_for()
            assert 0 <= page.locator(f"#{anchor}").bounding_box()["y"] < 800, anchor
        assert page.locator("#unknown").is_hidden()


def test_every_part_follows_the_choice_or_says_that_it_does_not(browser, full):
    [moved] = rows_of(
        full,
        "SELECT opening, new_sales, -paid, change_in_estimate, closing FROM latest_reserve_movements "
        "WHERE product = ? AND mode = ?",
        *(VAN, TEMPLATE),
    )
    with opened(browser, full, product=VAN, mode=TEMPLATE, section="forecast") as page:
        movements, products = page.locator("#movements"), page.locator("#products")
        assert cells(movements) == cells(products) == []
        [[name, *shown]] = cells(movements, "tfoot")
        assert name == TEMPLATE and list(map(amount, shown)) == pytest.approx(moved, abs=3)
        assert cells(products, "tfoot")[0][:2] == [VAN, shown[-1]]
        with printing(page):
            for subject in page.locator(".subject:visible").all_inner_texts():
                assert subject.startswith(VAN) or "Not split by product" in subject
                assert TEMPLATE in subject or "Not split by mode" in subject or subject.endswith("All modes")
            assert (
                "Car" not in page.locator("#effects").inner_text() + page.locator("#maintenance").inner_text()
            )
            assert page.locator("#signal-1").is_hidden()
            assert "rest of this summary is of all products" in page.locator("#findings").inner_text()


def test_figures_add_up_and_each_has_one_value(browser, full, tmp_path):
    # Each of these parts would round down, and their sum up.
    fractions = """
        UPDATE reserves SET cost = CASE WHEN mode <> '(all)' AND product <> '(all)' THEN 1000.3
            WHEN mode <> '(all)' OR product <> '(all)' THEN 2000.6 ELSE 4001.2 END WHERE month(as_of) = 12;
        INSERT INTO forecast_effects (as_of, product, mode, kind, first_month, ratio, description)
        SELECT as_of, product, mode, 'step', built_from, 0.42, 'They claim 58% less.' FROM latest_fix_effects;
        UPDATE fix_effects SET verdict = 'worked', description = 'They claim 56% less.'"""
    with opened(browser, rewritten(full, tmp_path, fractions), section="finance") as page:
        closing = {}
        for product in ("(all)", "Car", VAN):
            choose(page, product=product)
            rows, [total] = (cells(page.locator("#movements"), part) for part in ("tbody", "tfoot"))
            amounts = [list(map(amount, row[1:])) for row in (*rows, total)]
            assert all(sum(row[:-1]) == row[-1] for row in amounts)
            assert [sum(column) for column in zip(*amounts[:-1], strict=True)] == amounts[-1]
            closing |= {row[0]: row[-1] for row in rows if product == "(all)"}
            assert (
                cells(page.locator("#products"), "tfoot")[0][1] == total[-1] == closing.get(product, "4,001")
            )
        choose(page, product="Car")
        assert "56% less" in page.locator("#effects").inner_text() and "58%" not in page.text_content(
            "#effects"
        )


def test_print_has_every_view_every_column_and_the_signals_claims(browser, full):
    claims = rows_of(
        full, "SELECT claim_id FROM latest_signal_claims JOIN latest_signals USING (signal_id) WHERE rank = 1"
    )
    [(returns,)] = rows_of(full, "SELECT sum(claims) FROM latest_monthly_returns WHERE product = '(all)'")
    with opened(browser, full, PHONE) as page:
        with printing(page):
            assert page.locator("[data-view]:visible").count() == len(VIEWS)
            assert page.evaluate(CUT_OFF) == []
            listed = cells(page.locator('#signal-1 [data-chart="signalClaims"]'))
            assert {row[0] for row in listed} >= {claim for (claim,) in claims} != set()
            nevada = panel(page, "nevada")
            assert nevada.locator("table").count() > 1
            counts = nevada.locator('td:not([data-label="Units"])').all_text_contents()
            assert sum(int(each) for each in counts if each.isdigit()) == returns
        assert int(re.search(rb"/Count (\d+)", page.pdf())[1]) > len(VIEWS)
        assert page.locator("[data-view]:visible").count() == 1 and state_of(page) == {}


def test_labels_stay_text(browser, full):
    with opened(browser, full, section="lifetimes") as page:
        for mode, region in zip((MARKUP, TEMPLATE), REGIONS, strict=True):
            labels = {"product": VAN, "mode": mode, "segment": f"region={region}"}
            choose(page, **labels)
            page.reload()
            assert state_of(page) == labels | {"section": "lifetimes"}
            panels = drawn_panels(page)
            assert set(absent(panels)) <= {"effects"}
            assert f"{VAN} · {mode} · region={region}" in panels["curve age"]["text"]
        plotted(page, "curve", "usage")
        assert panel(page, "curve", "usage").locator(".xtitle").text_content() == f"Usage ({UNIT})"
        show(page, "quality")
        plotted(page, "pareto", "claims")
        pareto = panel(page, "pareto", "claims")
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
    with opened(browser, full, section="curves") as page:
        choose(page, product="Car", mode=TEMPLATE, segment=f"region={REGIONS[0]}")
        band, inner, line = plotted(page, "curve", "usage")[:3]
    assert line["x"] == t
    assert line["y"] == pytest.approx(cdf, rel=1e-5)
    assert band["y"] == pytest.approx(upper + lower[::-1], rel=1e-5)
    narrowed = (inner["y"][len(t) - 1] - inner["y"][len(t)]) / (upper[-1] - lower[-1])
    assert narrowed == pytest.approx(kept[-1], abs=0.002)
    assert narrowed < 0.99


def test_the_pooled_claim_rate_is_dotted_past_the_first_limit(browser, full):
    with opened(browser, full, section="curves") as page:
        firm, doubtful = plotted(page, "rate", "claims")[1:]
        assert max(x for x, y in zip(firm["x"], firm["y"], strict=True) if y is not None) == 365
        assert doubtful["line"]["dash"] == "dot" and doubtful["y"][-1] > 0


def test_todays_terms_are_marked_among_the_prices(browser, full):
    with open_published(load_project(full)) as connection:
        [(cost,)] = connection.execute(
            "SELECT cost_per_unit FROM latest_term_prices "
            "WHERE product = 'Car' AND mode = '(all)' AND is_current"
        ).fetchall()
    with opened(browser, full, section="terms") as page:
        assert page.locator('[data-chart="prices"] .subject').inner_text() == "Car · All modes"
        assert page.locator(".price.current strong").text_content() == f"{cost:#.3g}"


def test_a_signal_opens_onto_its_chart_and_claims_and_leads_to_its_batch(browser, full):
    with opened(browser, full) as page:
        page.locator("#alert-count a").click()
        signal = page.locator("#signal-1")
        own = signal.locator(".js-plotly-plot").evaluate("plot => plot.data")[0]
        assert own["x"] == ["2024-02-01"] and own["y"] == [
            len(cells(signal.locator('[data-chart="signalClaims"]')))
        ]
        signal.get_by_text("Show all its charts").click()
        assert plotted(page, "production", "cost")[-1]["x"] == ["2024-04-01"]
        assert (page.input_value("#product"), page.input_value("#mode")) == ("Car", MARKUP)
        grid, marks = plotted(page, "heatMap")
    heat = [sum(filter(None, column)) for column in zip(*grid["z"], strict=True)]
    assert [grid["x"][heat.index(max(heat))]] == marks["x"] == ["2024-02-01"]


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


def test_every_chart_saves_its_picture_and_all_its_numbers(browser, full):
    tables = {}
    with opened(browser, full, product="Car") as page:
        open_signal(page)
        for view in ("quality", "finance", "lifetimes"):
            show(page, view)
            charts = '[data-chart]:not([data-variant="cost"], [data-variant="usage"], #movers):visible'
            for card in page.locator(charts).all():
                chart, variant = card.get_attribute("data-chart"), card.get_attribute("data-variant")
                tables[chart] = tables[chart, variant] = saved(page, card, "csv")
                assert tables[chart], chart
                if card.locator(".plot").is_visible():
                    picture = saved(page, card, "png")
                    width, height = struct.unpack(">II", picture[16:24])
                    assert picture[1:4] == b"PNG" and width == 2000 and height > 1040
        line = plotted(page, "rate", "claims")[1]
    assert [float(row["claims per 100 units"]) for row in tables["rate"] if row["reliable"] == "1"] == [
        value for value in line["y"] if value is not None
    ]
    assert {row["mode"] for row in tables["pareto"]} == {MARKUP, f"'{TEMPLATE}"}
    [(claims,)] = rows_of(
        full, "SELECT sum(claims) FROM latest_reported_claims WHERE product = 'Car' AND mode = '(all)'"
    )
    for name, column in (("heatMap", "observed"), ("pareto", "claims"), (("breakdown", "mode"), "claims")):
        assert sum(int(row[column]) for row in tables[name]) == claims and "note" not in tables[name][0]
    assert sum(int(row["claims"]) for row in tables["forecast"] if row["kind"] == "reported") == claims


def test_a_download_takes_its_warnings_along_and_says_what_it_lacks(browser, full, tmp_path):
    edits = """
        UPDATE fitted_curves SET reliable = false;
        INSERT INTO signal_claims SELECT claims.* FROM latest_signal_claims AS claims, range(100)
        WINDOW own AS (PARTITION BY signal_id)
        QUALIFY row_number() OVER own + count(*) OVER own / 100 <= 1000;
        INSERT INTO signals (as_of, signal_id, rank, product, mode, kind, level, active, first_fired,
            first_month, last_month, description)
        VALUES ('2024-12-31', 'R', 99, '(all)', '(all)', 'records', 'watch', true, '2024-09-30', '2024-09-01',
            '2024-09-01', 'A code is new.')"""
    with opened(browser, rewritten(full, tmp_path, edits)) as page:
        rows = saved(page, open_signal(page).locator('[data-chart="signalClaims"]'), "csv")
        assert len(rows) == 1000 and 'warranty query "FROM used_claims"' in rows[0]["note"]
        show(page, "finance")
        assert plotted(page, "forecast", "claims")[-1]["x"] == ["2024-09-01"]
        assert "A code is new." in saved(page, panel(page, "forecast", "claims"), "csv")[0]["note"]
        show(page, "lifetimes")
        page.evaluate("""() => {
            const { fillText } = CanvasRenderingContext2D.prototype;
            window.painted = "";
            CanvasRenderingContext2D.prototype.fillText = function (...given) {
                window.painted += given[0];
                fillText.apply(this, given);
            };
        }""")
        fit = panel(page, "beyond", "age")
        saved(page, fit, "png")
        for words in ("Do not rely on this fit", fit.locator(".caption").inner_text(), "simulated data"):
            assert words in page.evaluate("painted")
        assert "Do not rely on this fit" in saved(page, fit, "csv")[0]["note"]


def test_the_demo_opens_with_no_banner_and_no_empty_panel(browser, tmp_path):
    done = subprocess.run([Path(sys.executable).with_name("warranty"), "demo", tmp_path], capture_output=True)
    assert done.returncode == 0, done.stderr
    with opened(browser, tmp_path / "warranty.toml") as page:
        assert "Riverside" in open_signal(page).locator(".causes").text_content()
        assert absent(drawn_panels(page)) == {}
        with printing(page):
            assert page.locator(".banner, .tag.warning, .note:not(#fits *):visible").count() == 0
            assert page.locator('[data-chart="curve"] .xtitle').first.text_content() == "Age (months)"
            assert page.evaluate(CUT_OFF) == []
        for link in page.locator(".sections a").all():
            assert page.locator(link.get_attribute("href")).count() == 1
