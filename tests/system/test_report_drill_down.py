"""The report of an ERP export in a browser: from a family to the serial numbers, and the close."""

from datetime import date

import pytest

from pipelines.config.load import load_project
from pipelines.report.page import report_html
from pipelines.report.wording import number
from tests.pipelines.report import projects
from tests.pipelines.report.projects import MARKUP, TEMPLATE, VAN
from tests.system.report_reader import (
    CUT_OFF,
    PHONE,
    VIEWS,
    amount,
    cells,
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
def erp(tmp_path_factory):
    config_file = publish(projects.erp(tmp_path_factory.mktemp("erp")), "run", "--as-of", "2025-11")
    publish(config_file, "close", "2025-11", "--note", MARKUP)
    return publish(config_file, "run", "--as-of", "2025-12")


def cents(text):
    return amount(text.replace(".", ""))


def test_a_reader_drills_from_a_family_and_a_system_to_the_serial_numbers(browser, erp):
    [(signal_id, part, units, break_even)] = rows_of(
        erp,
        "SELECT signal_id, mode, units_at_risk, break_even_cost_per_unit FROM latest_signals "
        "SEMI JOIN (FROM latest_signal_causes WHERE factor = 'Lot') USING (signal_id) ORDER BY rank LIMIT 1",
    )
    parent = "SELECT DISTINCT mode_parent FROM latest_breakdown WHERE mode = ?"
    [(assembly,)] = rows_of(erp, parent + " AND mode_level = 'mode'", part)
    [(system,)] = rows_of(erp, parent + " AND mode_level = 'Assembly'", assembly)
    with opened(browser, erp) as page:
        advice = " ".join(page.locator("#actions").inner_text().split())
        assert f"the {units:,} units at risk pays if it costs less than {number(break_even)} EUR" in advice
        show(page, "quality")
        panel(page, "breakdown", "product").get_by_role("link", name=VAN).click()
        modes = panel(page, "breakdown", "mode")
        for level, label in (("System", system), ("Assembly", assembly), ("mode", part)):
            stored = rows_of(
                erp,
                "SELECT mode, [claims, cost, cost_last_12_months, reserve, reserve_upper] "
                "FROM latest_breakdown WHERE product = ? AND mode_level = ? AND mode_parent = ?",
                *(VAN, level, state_of(page).get("mode", "(all)")),
            )
            rows, [total] = cells(modes), cells(modes, "tfoot")
            shown = {
                row[0]: [*(amount(row[each]) for each in (1, 2, 3, 6)), amount(row[7].split()[-1])]
                for row in rows
            }
            assert shown == {mode: pytest.approx(figures, abs=1) for mode, figures in stored}
            assert sum(amount(row[6]) for row in rows) == amount(total[6])
            modes.get_by_role("link", name=label, exact=True).click()
            page.reload()
        assert state_of(page) == {
            "product_level": "Family",
            "product": VAN,
            "mode": part,
            "section": "quality",
        }

        signal = page.locator(f'[data-signal="{signal_id}"]')
        signal.locator("summary").click()
        serials = signal.locator('[data-chart="signalUnits"][data-state="drawn"]')
        listed = saved(page, serials, "csv")
        claims = saved(page, signal.locator('[data-chart="signalClaims"]'), "csv")
        assert page.locator("main b, main img").count() == 0
    stored = rows_of(erp, "SELECT unit_id, Lot FROM signal_units WHERE signal_id = ?", signal_id)
    assert sorted((row["unit_id"], row["Lot"]) for row in listed) == sorted(stored) and len(stored) == units
    texts = rows_of(erp, "SELECT claim_id, text FROM latest_signal_claims WHERE signal_id = ?", signal_id)
    assert {row["Claim"]: row["Text"] for row in claims} == {claim: f"'{text}" for claim, text in texts}
    assert texts[0][1].startswith(TEMPLATE + VAN)


def test_a_search_finds_a_part_below_its_system_and_a_heading_sorts(browser, erp):
    [(part, claims)] = rows_of(
        erp,
        "SELECT mode, claims FROM latest_breakdown "
        "WHERE product = '(all)' AND mode_level = 'mode' ORDER BY 2, 1 LIMIT 1",
    )
    with opened(browser, erp, section="quality") as page:
        modes = panel(page, "breakdown", "mode")
        for descending in (True, False):
            modes.get_by_role("button", name="Last 12 months").click()
            costs = [amount(row[3]) for row in cells(modes)]
            assert costs == sorted(costs, reverse=descending) and len(costs) > 2
        modes.get_by_role("searchbox").fill(part.lower())
        [[name, count, *_]] = cells(modes)
        assert name.startswith(part) and MARKUP in name and amount(count) == claims


def test_funnels_and_targets_show_the_databases_verdicts(browser, erp):
    dear = rows_of(
        erp,
        "SELECT observed, cost_ratio FROM latest_comparisons "
        "WHERE source = 'claims' AND mode = '(all)' AND stands_out",
    )
    lots = rows_of(
        erp,
        "SELECT observed / expected FROM latest_comparisons "
        "WHERE factor = 'Lot' AND mode = '(all)' AND expected > 0",
    )
    verdicts = rows_of(
        erp, "SELECT verdict, count(*) FROM latest_target_status WHERE product = 'Combi 20' GROUP BY ALL"
    )
    with opened(browser, erp, product="Combi 20", section="comparisons") as page:
        red = next(
            each for each in plotted(page, "funnel", "Claiming Dealer") if each["meta"] == "Stands out"
        )
        assert (
            list(zip(red["x"], red["y"], strict=True))
            == [pytest.approx(each, abs=1e-4) for each in dear]
            != []
        )
        drawn = [y for each in plotted(page, "funnel", "Lot") if each["mode"] == "markers" for y in each["y"]]
        assert sorted(drawn) == pytest.approx(sorted(ratio for (ratio,) in lots), rel=0.02)
        assert "Not split by product" in panel(page, "funnel", "Lot").inner_text()
        assert [200, 200] in [each["y"] for each in plotted(page, "production", "claims")]
        counts = {each["meta"].lower(): len(each["x"]) for each in plotted(page, "targets")}
        assert counts.items() >= dict(verdicts).items()


def test_the_liability_moves_from_the_close_to_the_cent(browser, erp):
    steps = (
        "opening, new_sales, -cash_paid, experience, prices, exchange, corrections, method, overlay, closing"
    )
    [stored] = rows_of(
        erp,
        f"SELECT {steps} FROM latest_liability_movements "
        "WHERE product = '(all)' AND entity = '(all)' AND cover = '(all)'",
    )
    with opened(browser, erp, section="finance") as page:
        assert page.locator("#closed").inner_text() == "Not closed"
        moved = panel(page, "liabilityMovements")
        rows = [list(map(cents, row[1:])) for row in (*cells(moved), *cells(moved, "tfoot"))]
        assert [row[0] for row in rows] == [round(100 * each) for each in stored]
        assert all(row[0] == sum(row[1:]) for row in rows)
        assert [sum(column) for column in zip(*rows[:-1], strict=True)] == rows[-1]
        assert [cents(text) for text in plotted(page, "liabilitySteps")[0]["text"]] == [
            rows[0][0],
            rows[-1][0],
        ]
        assert f"2,500.25 EUR since 2025-12: {VAN}" in page.locator("#overlays").inner_text()
    closed = report_html(load_project(erp), date(2025, 11, 1))
    assert ">Closed on " in closed and MARKUP not in closed


def test_a_reviewed_signal_leaves_the_summary_and_stays_in_the_list(browser, erp, tmp_path):
    review = f"UPDATE signals SET status = 'known', review_date = as_of, review_note = '{VAN}'"
    with opened(browser, rewritten(erp, tmp_path, review)) as page:
        assert page.locator("#summary [data-opens]").count() == 0
        assert "that you have reviewed" in page.locator("#alert-count").inner_text()
        assert VAN in open_signal(page).locator(".advice").inner_text()


def test_every_view_fits_a_phone_and_a_sheet(browser, erp):
    with opened(browser, erp, PHONE) as page:
        open_signal(page)
        for view in VIEWS:
            show(page, view)
            assert (
                page.evaluate(CUT_OFF) == []
                and page.evaluate("document.documentElement.scrollWidth") <= PHONE
            )
        with printing(page):
            assert page.evaluate(CUT_OFF) == []
            assert not any(word in page.inner_text("main") for word in ("undefined", "NaN", "null", "None"))
