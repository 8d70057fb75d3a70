import html
import json
import re
import shutil
from datetime import date

import duckdb
import polars as pl
import pytest

from pipelines.cli.headlines import headlines
from pipelines.config.load import load_project
from pipelines.config.project import Config
from pipelines.report import chart_data
from pipelines.report.page import report_html
from pipelines.report.wording import number
from pipelines.warehouse.layout import Warehouse
from tests.pipelines.report.projects import MARKUP, TEMPLATE, UNIT, VAN

pytestmark = pytest.mark.system

POOLED = "product = '(all)' AND mode = '(all)'"


def words(page, element_id, tag="article"):
    """The text of an element, as a reader sees it."""
    markup = re.search(rf'<{tag} [^>]*?id="{element_id}".*?</{tag}>', page, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def embedded(page):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    text = re.search(r'<script id="data" type="application/json">(.*?)</script>', page, re.DOTALL)[1]
    return json.loads(text, parse_constant=refuse)


def altered(project, folder, statements):
    """A copy of the project whose database the statements have changed."""
    copy = load_project(shutil.copytree(project.folder, folder / "copy") / "warranty.toml")
    database = Warehouse(copy.warehouse).database
    database.chmod(0o644)
    with duckdb.connect(database) as connection:
        connection.execute(statements)
    return copy


@pytest.fixture(scope="module")
def page(full_project):
    return report_html(full_project, None)


def test_the_pipeline_ends_by_writing_this_page(full_project, page):
    written = Warehouse(full_project.warehouse).report.read_text("utf-8")
    assert words(written, "reserve") == words(page, "reserve")


def test_the_reserve_is_the_total_with_its_own_interval(page, published):
    [(cost, lower, upper, claims)] = published.execute(
        f"SELECT cost, cost_lower, cost_upper, claims FROM latest_reserves WHERE {POOLED}"
    ).fetchall()
    [(next_year,)] = published.execute(
        f"SELECT sum(cost) FROM latest_forecasts WHERE {POOLED} AND year(month) = 2025"
    ).fetchall()
    text = words(page, "reserve")
    assert f"{cost:,.0f} EUR 95% interval: {lower:,.0f} to {upper:,.0f}" in text
    assert f"until their warranties end, for about {claims:,.0f} claims" in text
    assert f"Expect {next_year:,.0f} of that by the end of December 2025" in text


def test_the_headline_claim_rate_is_the_next_units_accrual(page, published):
    [(rate,)] = published.execute(
        f"SELECT 100 * claims_per_unit FROM latest_accruals WHERE {POOLED} AND next_unit"
    ).fetchall()
    assert f"{rate:#.3g} claims per 100 units" in words(page, "claim-rate")


def test_without_accruals_the_claim_rate_stops_at_the_shorter_warranty(full_project, published, tmp_path):
    page = report_html(altered(full_project, tmp_path, "DELETE FROM accruals"), None)
    rates = dict(
        published.execute(
            f"SELECT t, 100 * claims_per_unit FROM latest_claim_rates "
            f"WHERE {POOLED} AND segment = '(all)' AND basis = 'covered'"
        ).fetchall()
    )
    assert max(rates) == 540
    assert f"{rates[365]:#.3g} claims per 100 units" in words(page, "claim-rate")
    assert "an age of 365 days" in words(page, "claim-rate")
    assert "Some warranties run longer" in words(page, "claim-rate")
    assert embedded(page)["about"]["pooled_limits"] == {"age": 365, "usage": 12_000}


def test_the_bad_batch_is_named_with_its_evidence_and_its_claims(page, published):
    [(signal_id, description, cause, cost)] = published.execute(
        "SELECT signal_id, description, cause, excess_cost FROM latest_signals "
        "WHERE production_month = '2024-02-01'"
    ).fetchall()
    assert f"Car, {MARKUP} {description}" in words(page, "alert-count")
    assert all(f"{number(cost)} EUR to come" in words(page, card) for card in ("alert-count", "actions"))
    entry = words(page, "signal-1", "details")
    assert f"{description} {cause}" in entry and f"{number(cost)} EUR to come" in entry
    claims = published.execute(
        "SELECT claim_id, cost FROM latest_signal_claims WHERE signal_id = ?", [signal_id]
    )
    (shown,) = (each for each in embedded(page)["signal_claims"] if each["signal_id"] == signal_id)
    assert set(zip(shown["claim_id"], shown["cost"], strict=True)) == set(claims.fetchall()) != set()


def test_a_month_from_before_signals_shows_its_alerts(full_project, published, tmp_path):
    [(units, observed)] = published.execute(
        "SELECT units, observed FROM latest_alerts WHERE production_month = '2024-02-01'"
    ).fetchall()
    page = report_html(altered(full_project, tmp_path, "DROP TABLE signals; DROP TABLE signal_claims"), None)
    assert f"Of {units:,.0f} units built in February 2024, {observed} have claimed" in words(
        page, "alert-count"
    )


def test_labels_are_never_markup(page):
    assert MARKUP not in page and VAN not in page
    assert VAN in words(page, "policies")
    assert MARKUP in embedded(page)["about"]["products"][0]["modes"]


def test_every_embedded_curve_is_the_published_one(page, published):
    rows = published.execute(
        "SELECT (product, segment, mode, scale, t), [cdf, lower, upper, reliable::DOUBLE] "
        "FROM latest_curves WHERE estimator = 'joint'"
    ).fetchall()
    drawn = {
        (series["product"], series["segment"], series["mode"], series["scale"], t): values
        for series in embedded(page)["curves"]
        for t, *values in zip(*map(series.get, ("t", "value", "lower", "upper", "reliable")), strict=True)
    }
    assert drawn == {key: pytest.approx(values, rel=1e-5) for key, values in rows}


def test_without_joint_curves_the_moment_curves_and_lives_stand_in(full_project, published, tmp_path):
    copy = altered(full_project, tmp_path, "DELETE FROM curves WHERE estimator = 'joint' AND product = 'Car'")
    data = embedded(report_html(copy, None))
    assert all(each["joint"] == (each["product"] != "Car") for each in data["curves"])
    labels = {"product": "Car", "segment": "(all)", "mode": "(all)", "scale": "age"}
    (lives,) = (each for each in data["lives"] if labels.items() <= each.items())
    where = " AND ".join(f"{name} = '{label}'" for name, label in labels.items())
    moment = published.execute(f"SELECT t FROM latest_lives WHERE {where} ORDER BY t").fetchall()
    assert sorted(lives["t"]) == pytest.approx([t for (t,) in moment], rel=1e-5)


def test_the_probability_plots_keep_their_points_together(page, published):
    rows = published.execute(
        "SELECT (product, mode, scale, distribution), flatten(list([exp(x), cdf, fitted_cdf] ORDER BY x)) "
        "FROM latest_probability_plots GROUP BY ALL"
    ).fetchall()
    probability_plots = {
        tuple(map(each.get, ("product", "mode", "scale", "distribution"))): each
        for each in embedded(page)["probability_plots"]
    }
    points = {key[:3]: each for key, each in probability_plots.items() if each["has_points"]}
    assert len(rows) == len(probability_plots) > 0
    for key, values in rows:
        lists = points[key[:3]]["life"], points[key[:3]]["observed"], probability_plots[key]["fitted"]
        drawn = [value for point in zip(*lists, strict=True) for value in point]
        assert drawn == pytest.approx(values, rel=0.006)


def test_an_earlier_month_shows_only_what_was_known_then(full_project, published):
    page = report_html(full_project, date(2024, 11, 1))
    [(cost,)] = published.execute(
        f"SELECT cost FROM reserves WHERE {POOLED} AND as_of = '2024-11-30'"
    ).fetchall()
    assert "30 November 2024" in page
    assert f"{cost:,.0f}" in words(page, "reserve")
    assert embedded(page)["track"] == []


def test_the_reserve_moves_from_last_months_to_this_months(full_project, page, published):
    reserves = published.execute(f"SELECT round(cost) FROM reserves WHERE {POOLED} ORDER BY as_of").fetchall()
    shown = words(page, "movements").partition("All products")[2].split()[:5]
    opening, sold, paid, change, closing = (
        int(each.replace(",", "").replace("\u2212", "-")) for each in shown
    )
    assert [(opening,), (closing,)] == reserves
    assert opening + sold + paid + change == closing and paid < 0 < sold
    assert f"It opened at {opening:,}: new sales +{sold:,}" in headlines(full_project, date(2024, 12, 31))
    assert "month before is missing" in words(report_html(full_project, date(2024, 11, 1)), "movements")


def test_a_month_keeps_the_settings_that_it_was_computed_with(full_project, tmp_path):
    copy = altered(full_project, tmp_path, "CHECKPOINT")
    edited = copy.config_file.read_text().replace("[analysis]", "[analysis]\nconfidence = 0.8")
    copy.config_file.write_text(edited.partition("\n")[2])
    page = report_html(load_project(copy.config_file), None)
    assert "95% interval" in words(page, "reserve")
    assert "Simulated data" not in page


def test_a_value_that_is_no_number_breaks_nothing(full_project, tmp_path):
    updates = (
        "UPDATE reserves SET cost_upper = 'inf'; UPDATE curves SET upper = 'nan', survey_share = 'nan';"
        "UPDATE forecasts SET claims_upper = 'inf'; UPDATE claim_rates SET claims_per_unit_upper = 'nan'"
    )
    page = report_html(altered(full_project, tmp_path, updates), None)
    assert {series["cost_upper"] for series in embedded(page)["reserves"]} == {None}
    assert "to \N{EN DASH}" in words(page, "reserve")


@pytest.mark.parametrize(
    ("settings", "unit"),
    [
        ({"sales": {"path": "a", "layout": "nevada"}, "claims": {"path": "a", "layout": "nevada"}}, "months"),
        (
            {
                "sales": {"path": "a", "columns": {"unit_id": "vin"}},
                "claims": {"path": "b", "start_date": date(2023, 1, 1)},
                "usage": {"mean_per_year": 9000, "sd_per_year": 4000},
                "warranty": {
                    "age_limit_months": 12,
                    "terms": [{"sold_from": date(2024, 1, 1), "usage_limit": float("inf")}],
                },
                "money": {"currency": "USD", "rates": {"EUR": 1.1}},
                "analysis": {"age_grid": [30], "usage_classes": [5000]},
            },
            "months",
        ),
    ],
)
def test_recorded_settings_of_any_kind_are_read_back(full_project, tmp_path, settings, unit):
    recorded = Config.model_validate(settings).result_settings()
    copy = altered(full_project, tmp_path, f"UPDATE runs SET settings = '{recorded}'")
    assert embedded(report_html(copy, None))["about"]["units"]["age"] == unit


def test_maintenance_and_spares_are_shown_when_configured(full_project, page, published, tmp_path):
    part = "product = $2 AND mode = $1"
    [(interval, stock)] = published.execute(
        f"""SELECT (SELECT "interval" FROM latest_maintenance WHERE {part} AND policy = 'age'),
            (SELECT stock FROM latest_spares WHERE {part} AND cover = 'all')""",
        [TEMPLATE, VAN],
    ).fetchall()
    assert f"Each part when due {interval:,.0f} {UNIT}" in words(page, "policies")
    assert f"{VAN}, {TEMPLATE} All units {stock:,}" in words(page, "spares")
    copy = altered(full_project, tmp_path, "DELETE FROM maintenance; DELETE FROM spares")
    assert 'id="maintenance"' not in report_html(copy, None)


def test_simulated_data_are_called_so(page):
    assert "Simulated data" in page and "Provisional" not in page


def test_many_segments_are_kept_for_any_mode_only(full_project, monkeypatch):
    monkeypatch.setattr(chart_data, "MOST_SEGMENT_POINTS", 10)
    data = embedded(report_html(full_project, None))
    kinds = {(each["segment"] == "(all)", each["mode"] == "(all)") for each in data["curves"]}
    assert kinds == {(True, True), (True, False), (False, True)}
    assert not data["about"]["modes_by_segment"]


def test_a_month_without_the_newer_tables_does_not_pass_for_all_clear(full_project, tmp_path):
    tables = ("forecasts", "reserves", "reported_claims", "alerts", "signals", "batch_claims", "fits")
    drops = "DROP VIEW forecast_accuracy;" + "".join(f"DROP TABLE {table};" for table in tables)
    page = report_html(altered(full_project, tmp_path, drops), None)
    assert "published without forecasts" in words(page, "reserve")
    assert "Not available" in words(page, "alert-count")
    assert "claims per 100 units" in words(page, "claim-rate")


def test_a_database_from_before_a_column_reads_it_as_empty(full_project, tmp_path):
    copy = altered(full_project, tmp_path, "ALTER TABLE curves DROP COLUMN survey_share")
    curves = embedded(report_html(copy, None))["curves"]
    assert {share for series in curves for share in series["survey_share"]} == {None}


def test_a_reserve_that_is_less_than_it_seems_says_so(full_project, tmp_path):
    updates = (
        "UPDATE runs SET provisional = true;"
        "UPDATE reserves SET cost = NULL, to_end_of_warranty = false, extrapolated_share = 0.4;"
        "UPDATE reserves SET claims = NULL WHERE product = 'Car'"
    )
    page = report_html(altered(full_project, tmp_path, updates), None)
    assert "Provisional" in page
    for caveat in ("No claim on file has a cost", "Not a full reserve", "40% of", "nothing for 1 product"):
        assert caveat in words(page, "reserve")


def test_a_column_that_changes_the_meaning_comes_before_any_number(full_project, tmp_path):
    messages = [f"The column {name} is not read. {'Write ' * 20}[claims] exclude." for name in ("A", MARKUP)]
    rows = [f"('2024-12-31', '(all)', '(all)', 'warning', 'unread_column', '{each}')" for each in messages]
    rows.append("('2024-12-31', '(all)', '(all)', 'error', 'no_survey', 'Another.')")
    copy = altered(full_project, tmp_path, f"INSERT INTO diagnostics VALUES {', '.join(rows)}")
    page = report_html(copy, None)
    assert page.index("<article") == page.index('<article id="meaning"')
    assert all(message in words(page, "meaning") for message in messages)
    assert "Another." in words(page, "warnings") and "is not read" not in words(page, "warnings")
    assert "New warning" in words(page, "news")
    first_lines = headlines(copy, date(2024, 12, 31)).strip().splitlines()[:2]
    assert set(first_lines) == {f"Warning: {message}" for message in messages}


def test_what_changed_sets_the_two_months_side_by_side(full_project, page, published):
    (before,), (now,) = published.execute(
        f"SELECT cost FROM reserves WHERE {POOLED} ORDER BY as_of"
    ).fetchall()
    assert f"Reserve, EUR {before:,.0f} {now:,.0f} {round(now) - round(before):+,}" in words(
        page, "figures"
    ).replace("\u2212", "-")
    months = published.execute(
        f"SELECT sum(claims) FROM latest_reported_claims WHERE {POOLED} GROUP BY month ORDER BY month"
    ).fetchall()
    assert f"in the month {months[-2][0]} {months[-1][0]} " in words(page, "figures")
    assert "different settings" not in words(page, "news")
    first = report_html(full_project, date(2024, 11, 1))
    assert f"in the month {months[-3][0]} {months[-2][0]} " in words(first, "figures")
    assert "Reserve" not in words(first, "figures") and "--as-of 2024-10" in words(first, "news")


def test_a_mature_batchs_line_is_its_claims_counted_from_the_files(full_project, page):
    sales, claims = (
        pl.read_csv(full_project.folder / f"data/{name}.csv", try_parse_dates=True)
        for name in ("sales", "claims")
    )
    units = sales.filter(pl.col("production_date").dt.truncate("1mo") == date(2024, 2, 1), product="Car")
    own = claims.join(units, "unit_id", how="semi").filter(
        (pl.col("failure_date") - pl.col("sale_date")).dt.total_days() < 183,
        pl.col("usage") <= 12_000,
        mode=MARKUP,
    )
    lines = {
        series["age"]: dict(zip(series["month"], series["claims"], strict=True))
        for series in embedded(page)["production"]
        if (series["product"], series["mode"]) == ("Car", MARKUP)
    }
    assert lines[6][2024 * 12 + 1] == pytest.approx(1000 * len(own) / len(units), rel=0.005)
    assert max(lines[6], key=lines[6].get) == 2024 * 12 + 1
    # No batch has a point for an age that most of its units have not reached.
    assert set(lines) == {1, 3, 6, 12}
    assert all(max(points) + age <= 2024 * 12 + 11 for age, points in lines.items())


def test_with_many_modes_those_that_stand_out_keep_their_charts(full_project, monkeypatch):
    monkeypatch.setattr(chart_data, "MOST_MODES", 0)
    data = embedded(report_html(full_project, None))
    assert {(each["product"], each["mode"]) for each in data["curves"] if each["mode"] != "(all)"} == {
        ("Car", MARKUP)
    }
    assert next(each for each in data["about"]["products"] if each["name"] == "Car")["uncharted"] == [
        TEMPLATE
    ]


def test_a_wide_fleet_leaves_out_rare_modes_and_small_products_but_no_signal(full_project, monkeypatch):
    whole = embedded(report_html(full_project, None))
    for limit in ("MOST_PRODUCTS", "MOST_MODES", "MOST_LISTED"):
        monkeypatch.setattr(chart_data, limit, 0)
    data = embedded(report_html(full_project, None))
    standing_out = {(each["product"], each["mode"]) for each in data["signals"] + data["fixes"]}
    assert {(each["product"], each["mode"]) for each in data["curves"]} == {("(all)", "(all)"), *standing_out}
    assert data["signals"] == whole["signals"] != []
    car = next(each for each in data["about"]["products"] if each["name"] == "Car")
    assert (car["modes"], car["unlisted"]) == (["(all)", MARKUP], 1)
    assert [each["uncharted"] for each in data["about"]["products"]].count(["(all)"]) == 1
    totals = [[each for each in page["reserves"] if each["mode"] == "(all)"] for page in (data, whole)]
    assert totals[0] == totals[1]


def test_a_file_that_would_be_too_large_gives_up_charts_before_figures(full_project, page, monkeypatch):
    monkeypatch.setattr(chart_data, "MOST_MODES", 6)
    most = len(page.encode()) - len(json.dumps(embedded(page))) // 6
    monkeypatch.setattr("pipelines.report.page.MOST_BYTES", most)
    smaller = report_html(full_project, None)
    assert len(smaller.encode()) <= most
    data = embedded(smaller)
    assert any(each["uncharted"] for each in data["about"]["products"])
    assert [sorted(each["mode"]) for each in data["nodes"]] == [["(all)", MARKUP, TEMPLATE]] * 3


def test_the_money_ties_to_the_claims_file(full_project, page):
    total = pl.read_csv(full_project.folder / "data/claims.csv")["cost"].sum()
    amounts = re.search(r"Their cost, EUR (\S+) (\S+) (\S+) (\S+)", words(page, "rows")).groups()
    read, *parts = (int(each.replace(",", "")) for each in amounts)
    assert read == round(total) == sum(parts)
    assert parts[-1] > 0
