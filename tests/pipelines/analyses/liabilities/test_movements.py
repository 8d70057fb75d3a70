"""From one close to the next, on a simulated ledger and through the commands."""

import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from openpyxl import load_workbook

import warranty_curves as wc
from benchmarks.calibration import ledger_changes as changes
from benchmarks.calibration.ledger_closes import MOVEMENTS, cents_apart, closed
from benchmarks.calibration.ledger_extracts import Layout, write
from benchmarks.calibration.ledger_world import Design, simulate
from benchmarks.calibration.ledgers import BEFORE, MONTH, moved_by
from tests.plain_fleet import total
from tests.small_project import configure, small_project

pytestmark = pytest.mark.system

DESIGN = Design(units=6000, products=1, entities=2, claims_in_first_year=0.35)
ALL = {"product": "(all)", "entity": "(all)", "cover": "(all)"}


def test_one_change_at_a_time_lands_in_its_own_column(tmp_path):
    moved = moved_by(simulate(3, DESIGN), Layout("lines", "zero", "terms"), tmp_path)

    for change, column in {
        "500 more units sold": "new_sales",
        "20 more claims paid": "cash_paid",
        "100 more claims": "experience",
        "repairs cost 20% more": "prices",
        "currencies gain 10%": "exchange",
        "5 open claims restated": "corrections",
        "inflation is stated": "method",
        "an overlay": "overlay",
    }.items():
        others = [abs(amount) for name, amount in moved[change].items() if name != column]
        assert moved[change][column] > 2 * max(others), (change, moved[change])
        # The steps before the month's own events take none of them.
        for step in {"corrections", "method", "overlay"} - {column}:
            assert moved[change][step] == 0, (change, step)


def test_restated_rows_and_other_settings_are_told_apart(tmp_path):
    world, layout = simulate(4, replace(DESIGN, late_sales_share=0.5)), Layout("monthly", "zero", "terms")
    before = closed(write(world, BEFORE, layout, tmp_path), BEFORE, tmp_path / "before")
    restated = changes.restated_rows(world, MONTH, count=5)
    plain = closed(write(restated, MONTH, layout, tmp_path), MONTH, tmp_path / "plain", before)
    netted = write(restated, MONTH, layout, tmp_path, claims={"recoveries": {}})
    rows = [x.total("liability_movements") for x in (plain, closed(netted, MONTH, tmp_path / "net", before))]
    truth = restated.truth(MONTH).row(0, named=True)

    assert cents_apart(plain) == 0
    assert rows[0]["cash_paid"] == pytest.approx(truth["cash_paid"], abs=0.01)
    assert rows[0]["cash_restated"] == pytest.approx(truth["cash_restated"], abs=0.02)
    assert rows[0]["corrections"] == rows[1]["corrections"] != 0
    assert (rows[0]["method"], rows[1]["method"] < -0.1 * rows[1]["opening"]) == (0, True)


def test_units_that_are_registered_late_are_new_sales(tmp_path):
    config = small_project(tmp_path)
    configure(config, warranty={"terms": [{"modes": ["Pump"], "usage_limit": float("inf")}]})
    (file,) = tmp_path.glob("data/sales*")
    sales, claimed = pl.read_csv(file), pl.read_csv(next(tmp_path.glob("data/claims*")))["unit_id"].implode()
    late = pl.col("sale_date").str.starts_with("2024-04") & ~pl.col("unit_id").is_in(claimed)
    rows = []
    for name, known in (("whole", sales), ("short", sales.filter(~late.fill_null(False)))):
        known.write_csv(file)
        before = closed(config, "2024-05", tmp_path / name)
        sales.write_csv(file)
        rows.append(
            closed(config, "2024-06", tmp_path / f"{name} after", before).total("liability_movements")
        )

    missed = rows[0]["opening"] - rows[1]["opening"]
    assert rows[1]["new_sales"] - rows[0]["new_sales"] > 0.9 * missed > 0
    assert rows[1]["new_sales"] - rows[0]["new_sales"] + rows[1]["corrections"] == pytest.approx(missed)


def test_an_overwritten_export_keeps_events_apart_from_corrections(tmp_path):
    config = small_project(tmp_path, close={"by": "Company"})
    configure(config, claims={"exclude": {"Status": ["Denied"]}, "columns": {"payment_date": "Paid"}})
    files = [next(tmp_path.glob(f"data/{name}*")) for name in ("sales", "claims")]
    sales, claims = (pl.read_csv(each, try_parse_dates=True) for each in files)
    paid, may = pl.col("report_date") + pl.duration(days=30), date(2024, 5, 31)
    was_open = (pl.col("report_date") <= may) & (paid > may)

    def month(name, company="Ltd", before=None, **columns):
        sales.with_columns(Company=pl.lit(company)).write_csv(files[0])
        claims.with_columns(**{"Paid": paid, "Status": pl.lit("Sound")} | columns).write_csv(files[1])
        return closed(config, "2024-06" if before else "2024-05", tmp_path / name, before)

    before = month("may")
    months = {
        "plain": month("plain", before=before),
        "cut": month("cut", before=before, cost=pl.col("cost") * (1 - 0.5 * was_open)),
        "denied": month("denied", before=before, Status=pl.when(was_open).then(pl.lit("Denied"))),
        "renamed": month("renamed", "Limited", before),
        "backdated": month("backdated", before=before, Paid=pl.when(was_open).then(may).otherwise(paid)),
    }
    plain, cut, denied, renamed, backdated = (x.total("liability_movements") for x in months.values())
    billed = claims.filter(was_open)["cost"].sum()

    assert before.tables["open_items"]["cost"].sum() == pytest.approx(billed)
    assert cut["corrections"] == denied["corrections"] == renamed["corrections"] == 0
    assert cut["prices"] - plain["prices"] < -0.5 * billed
    assert abs(cut["experience"] - plain["experience"]) < 0.05 * billed
    assert denied["experience"] - plain["experience"] < -billed
    assert renamed["new_sales"] == plain["new_sales"]
    assert backdated["cash_restated"] == pytest.approx(billed)
    errors = [months[name].total("hindsight")["error"] for name in ("plain", "backdated")]
    assert errors[1] == pytest.approx(errors[0], abs=0.02)


def test_the_workbook_rolls_the_closes_forward(tmp_path, warranty):
    world, layout = simulate(5, DESIGN), Layout("snapshot", "exclude", "terms")
    reason = "=HYPERLINK(1) <r>field action</r>"
    overlays = {"overlays": [{"month": "2025-11", "amount": 1234.56, "reason": reason}]}
    for month in ("2025-08", "2025-11"):
        config = write(world, month, layout, tmp_path, close=overlays, models={"distributions": ["weibull"]})
        for command in (["run", "--as-of", month], ["close", month]):
            result = warranty(*command, "--config", config)
            assert result.exit_code == 0, result.output
    refused, written = (
        warranty("report", "--from", month, "--out", tmp_path / "period.xlsx", "--config", config)
        for month in ("2025-10", "2025-09")
    )
    first, last = (wc.open(tmp_path, month) for month in ("2025-08", "2025-11"))
    opening, closing = (each.liabilities.filter(**ALL)["total"].item() for each in (first, last))
    book = load_workbook(tmp_path / "period.xlsx")

    assert (refused.exit_code, written.exit_code) == (2, 0)
    assert "from 2025-09, or" in refused.output
    for sheet, end in (("ASC 460", 15), ("IAS 37", 12)):
        cells = [row for row in book[sheet].iter_rows(5, end) if not row[0].alignment.indent]
        amounts = [row[3].value for row in cells]
        assert (amounts[0], round(sum(amounts[:-1]), 2), amounts[-1]) == (opening, closing, closing)
        assert [round(row[1].value + row[2].value, 2) for row in cells] == amounts
    texts = {cell.value: cell for row in book["Assumptions"].iter_rows() for cell in row}
    assert texts[reason].data_type == "s"
    tied = dict(book["Tie-out"].iter_rows(max_col=2, values_only=True))
    assert tied["Paid by 2025-08-31, as booked"] == first.liabilities["paid_to_date"][0]
    differences = [amount for item, amount in tied.items() if str(item).startswith(("Not acc", "Difference"))]
    assert differences == pytest.approx([0, 0], abs=0.021)
    hindsight = last.hindsight.filter(product="(all)")
    assert hindsight["booked"][0] == opening
    assert (hindsight["error"].abs() < 0.15 * hindsight["booked"]).to_list() == [True]
    with (tmp_path / "rates.csv").open("a") as rates:
        rates.write("2025-11-29,CHF,1.5\n")
    assert "inputs changed" in warranty("status", "--config", config).output.splitlines()[-1]


def test_a_month_that_a_release_computed_opens_with_its_reserve(tmp_path, warranty):
    stored = Path(__file__).parents[3] / "stored_warehouses/release-2"
    config = shutil.copytree(stored, tmp_path / "project") / "warranty.toml"
    reserve = total(wc.open(config, "2024-04").reserves)["cost"]
    for command in (["close", "2024-04"], ["run", "--as-of", "2024-05"]):
        assert warranty(*command, "--config", config).exit_code == 0
    moved = wc.open(config).liability_movements.filter(**ALL).row(0, named=True)

    assert moved["opening"] == round(reserve, 2)
    assert (moved["corrections"], moved["method"] != 0) == (0, True)
    steps = sum(moved[name] for name in MOVEMENTS) - 2 * moved["cash_paid"]
    assert round(moved["opening"] + steps, 2) == moved["closing"]


def test_a_new_fixed_rate_is_no_payment(tmp_path, warranty):
    money = {"currency": "EUR", "rates": {"USD": 0.9}}
    config = small_project(tmp_path, money=money)
    configure(config, claims={"repeated_ids": "lines", "columns": {"currency": "currency"}})
    (file,) = tmp_path.glob("data/claims*")
    claims = pl.read_csv(file, try_parse_dates=True).with_columns(currency=pl.lit("USD"))
    supplement = claims.head(1).with_columns(report_date=date(2024, 6, 20), cost=5000.0)
    pl.concat([claims, supplement]).write_csv(file)
    for command in (["run", "--as-of", "2024-05"], ["close", "2024-05"]):
        assert warranty(*command, "--config", config).exit_code == 0
    configure(config, money={"rates": {"USD": 0.6}})
    assert warranty("run", "--as-of", "2024-06", "--config", config).exit_code == 0
    results = wc.open(config)
    moved = results.liability_movements.filter(**ALL).row(0, named=True)

    billed = claims.filter(pl.col("report_date") > date(2024, 5, 31))["cost"].sum() + 5000
    assert total(results.reserve_movements)["paid"] == pytest.approx(0.6 * billed)
    assert moved["cash_paid"] == pytest.approx(0.6 * billed, abs=0.005)
    assert moved["exchange"] == pytest.approx(-moved["opening"] / 3, abs=0.01)
    assert "revalues paid_to_date" in moved["note"]
    assert (moved["method"], moved["corrections"], moved["cash_restated"]) == (0, 0, 0)
