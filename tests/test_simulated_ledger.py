"""The simulated ledger's truth, against sums taken row by row from its files."""

import csv
import tomllib
from bisect import bisect_right
from pathlib import Path

import pytest

from benchmarks.calibration import ledger_changes as changes
from benchmarks.calibration.ledger_extracts import Layout, extract, settings, write
from benchmarks.calibration.ledger_world import Design, World, simulate

BEFORE, MONTH, END = "2023-09", "2023-10", "2023-10-31"
DESIGN = Design(units=2000, sales_months=24, base_months=12, claims_in_first_year=0.6, restated_share=0.2)


@pytest.fixture(scope="module")
def world() -> World:
    return simulate(1, DESIGN)


def overall(world: World, month: str) -> dict[str, float]:
    rows = world.truth(month).filter(product="(all)", entity="(all)", cover="(all)")
    return rows.drop("product", "entity", "cover").row(0, named=True)


def read(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def in_dollars(folder: Path, month_end: str) -> list[dict]:
    """The last version of each line, with its value on its day of payment and at the close under test."""
    rates: dict[str, list[tuple[str, float]]] = {"USD": [("", 1.0)]}
    for row in read(folder / "rates.csv"):
        rates.setdefault(row["currency"], []).append((row["date"], float(row["rate"])))
    files = sorted(folder.glob("claims*.csv"))
    lines = {(row["Claim No"], row["Line Type"]): row for path in files for row in read(path)}

    def value(row: dict[str, str], day: str) -> float:
        known = rates[row["Currency"]]
        return float(row["Amount"]) * known[bisect_right(known, day, key=lambda pair: pair[0]) - 1][1]

    assert max(max(row["Posting Date"], row["Payment Date"]) for row in lines.values()) <= month_end
    return [
        row | {"own": value(row, row["Payment Date"]), "closing": value(row, END)} for row in lines.values()
    ]


@pytest.mark.parametrize(
    "layout", [Layout(), Layout("monthly", "zero_undated", "terms"), Layout("lines", "zero")], ids=str
)
def test_the_truth_adds_up_with_the_files(world: World, layout: Layout, tmp_path: Path) -> None:
    write(world, "2033-12", Layout("snapshot", "zero"), tmp_path)
    last = in_dollars(tmp_path, "2033-12-31")
    config = write(world, MONTH, layout, tmp_path)
    assert tomllib.loads(config.read_text()) == settings(world, layout)
    now = in_dollars(tmp_path, END)
    truth = overall(world, MONTH)

    paid = [row for row in now if row["Payment Date"].startswith(MONTH)]
    credits = sum(row["own"] for row in paid if row["Line Type"] == "Supplier Recovery")
    still_open = {row["Claim No"]: row["closing"] for row in now if row["Status"] == "Open"}
    sold = {row["Serial"] for row in read(tmp_path / "sales.csv")}
    later = [row for row in last if row["Payment Date"] > END and row["Line Type"] == "Claim"]
    from_files = {
        "cash_paid": sum(row["own"] for row in paid) - credits,
        "recoveries_received": -credits,
        "open_as_claimed": sum(still_open.values()),
        "open_claims": sum(row["closing"] for row in later if row["Claim No"] in still_open),
        "total": sum(row["closing"] for row in later if row["Serial"] in sold) + truth["total_unregistered"],
        "paid_to_date": overall(world, BEFORE)["paid_to_date"] + truth["cash_paid"] + truth["cash_restated"],
    }
    assert min(from_files.values()) > 0
    assert {name: truth[name] for name in from_files} == pytest.approx(from_files, abs=0.005)
    assert truth["open_claims"] + truth["unreported"] + truth["future"] == pytest.approx(truth["total"])


@pytest.mark.parametrize(
    ("change", "moved"),
    [
        (changes.new_rate, {"open_claims", "unreported", "future"}),
        (changes.new_prices, {"future"}),
        (changes.new_sales, {"future"}),
        (changes.new_claims, {"open_claims"}),
        (changes.more_payments, {"open_claims", "cash_paid"}),
        (changes.restated_rows, {"cash_restated"}),
        (changes.late_rows, {"cash_restated"}),
    ],
)
def test_a_change_moves_one_thing_and_leaves_the_past(world: World, change, moved: set[str]) -> None:
    still = changes.standing_still(world, MONTH)
    twin = change(still, MONTH)
    past = extract(world, BEFORE, Layout())
    for files in (extract(twin, BEFORE, Layout()), extract(still, MONTH, Layout())):
        assert all(files[name].equals(rows) for name, rows in past.items())
    before, after = overall(still, MONTH), overall(twin, MONTH)
    names = ("open_claims", "unreported", "future", "cash_paid", "cash_restated")
    assert {name for name in names if abs(after[name] - before[name]) > 0.005} == moved
