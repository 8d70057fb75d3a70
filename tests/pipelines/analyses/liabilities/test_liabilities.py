"""The liability of one month, on ledgers that are small enough to be worked by hand."""

from datetime import date, timedelta

import polars as pl
import pytest

import warranty_curves as wc
from tests.plain_fleet import plain_fleet, total

AS_OF, ALL = date(2024, 6, 30), {"product": "(all)", "entity": "(all)", "cover": "(all)"}
SALES = pl.DataFrame(
    {"unit_id": n, "sale_date": date(2023, 1, 1) + timedelta(n), "Company": ["Ltd", "GmbH"][n % 2]}
    for n in range(540)
)
RATES = pl.DataFrame(
    {"date": ["2023-01-01", "2024-06-10", "2024-06-25"], "currency": "GBP", "rate": [1.1, 1.2, 1.3]}
)
HEADERS = "claim_id", "unit_id", "failure_date", "report_date", "Paid", "Type", "cost", "Currency"
# Thirty claims of 100 EUR, paid long ago.
SETTLED = [
    (f"C{n}", n, day, day, day + timedelta(10), "Claim", 100.0, "EUR")
    for n in range(1, 300, 10)
    for day in [date(2023, 3, 1) + timedelta(n)]
]


def june(day):
    return day and date(2024, 6, 1) + timedelta(day - 1)


def row(claim, unit, booked, paid, cost, currency="GBP", kind="Claim"):
    return claim, unit, date(2024, 5, 1), june(booked), june(paid), kind, float(cost), currency


def estimate(*files, reading=None, as_of=AS_OF, **sections):
    frames = [pl.DataFrame(each, HEADERS, orient="row") for each in (SETTLED, *files)]
    claims = {"path": frames, "columns": {"payment_date": "Paid", "currency": "Currency"}} | (reading or {})
    money = {"currency": "EUR", "dated_rates": RATES}
    sections = {"warranty": {"age_limit_days": 365}, "money": money, "close": {"by": "Company"}} | sections
    return wc.estimate(SALES, claims, as_of=as_of, **sections)


def whole(table, **keys):
    return table.filter(**ALL | keys).row(0, named=True)


def test_with_no_new_setting_the_liability_is_the_reserve():
    results = plain_fleet(1, units=2000).estimate()
    owed, reserve, moved = (
        whole(results.liabilities),
        total(results.reserves),
        whole(results.liability_movements),
    )

    for ours, theirs in (("total", "cost"), ("unreported", "unreported_cost"), ("paid_to_date",) * 2):
        assert owed[ours] == round(reserve[theirs], 2)
    for side in ("lower", "upper"):
        assert owed[f"total_{side}"] == pytest.approx(reserve[f"cost_{side}"], abs=0.011)
    assert (owed["open_claims"], owed["recoveries_due"]) == (0, None)
    assert "no payment date" in owed["note"]
    assert (moved["opening"], moved["cash_paid"]) == (None, round(reserve["paid"], 2))
    assert "No earlier month is closed" in moved["note"]


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_ledger_by_hand(sign):
    lines = [
        row("A", 400, 1, 5, 100),
        row("B", 402, 1, 12, 200),
        row("C", 404, 20, None, 300),
        row("D", 401, 20, 35, 50, "EUR"),  # paid in July
        row("A", 400, 15, 15, sign * 40, kind="Supplier"),
        row("B", 402, 28, None, sign * 500, kind="Supplier"),  # agreed, and not yet received
    ]
    overlays = [
        {"month": "2024-05", "amount": 1000.01, "reason": "Field action"},
        {"month": "2024-06", "amount": -7, "entity": "gmbh", "reason": "Settled in court"},
        {"month": "2024-01", "last_month": "2024-05", "amount": 5, "reason": "Over"},
    ]
    reading = {"repeated_ids": "lines", "recoveries": {"Type": "Supplier"}}
    results = estimate(lines, reading=reading, close={"by": "Company", "overlays": overlays})
    owed, entities = whole(results.liabilities), results.liabilities.filter(cover="base")

    assert whole(results.liability_movements)["cash_paid"] == 100 * 1.1 + 200 * 1.2
    assert entities["entity", "open_claims"].rows() == [("(all)", 440), ("GmbH", 50), ("Ltd", 300 * 1.3)]
    assert entities["overlay"].to_list() == pytest.approx([993.01, 493, 500], abs=3)
    assert round(entities["total"][1:].sum(), 2) == owed["total"]
    assert owed["total"] == round(440 + total(results.reserves)["cost"] + 993.01, 2)
    assert whole(results.liabilities, entity="Ltd")["recoveries_due"] >= 500 * 1.3
    parts = results.tie_out.filter(kind="part")["amount"].to_list()
    assert parts == pytest.approx([sign * 540 * 1.3, 440, 3350, 40])
    assert results.tie_out["amount"][0] == pytest.approx(sum(parts))


def test_a_version_that_settles_a_claim_is_known_only_from_its_payment():
    files = [row("A", 400, 1, None, 100)], [row("A", 400, 1, 26, 80)]
    before, after = (estimate(*files, as_of=june(day)) for day in (20, 30))

    assert whole(before.liabilities)["open_as_billed"] == 100 * 1.2
    assert before.row_counts.filter(source="claims")["rows_not_yet_known"].item() == 1
    assert whole(after.liabilities)["open_claims"] == 0
    assert whole(after.liability_movements)["cash_paid"] == 80 * 1.3


def test_an_entity_has_the_liability_of_its_own_claims_and_cover():
    fleet = plain_fleet(2, 9000, 1500, factor=1 + (pl.col("market") == "West"), cover=730)
    claims = fleet.claims.join(fleet.sales["unit_id", "sale_date", "market"], "unit_id")
    later = (pl.col("failure_date") - pl.col("sale_date")).dt.total_days() > 365
    claims = claims.filter(~later | (pl.col("market") == "East")).with_columns(extended=later)
    warranty = {"age_limit_days": 365, "terms": [{"where": {"market": "East"}, "age_limit_days": 730}]}
    to_come = pl.col("report_date") > date(2024, 12, 31)
    on_file = claims.filter(~to_come).select(fleet.claims.columns)
    owed = fleet.estimate(on_file, warranty=warranty, close={"by": "market"}).liabilities.filter(
        product="(all)"
    )

    per_unit = pl.col("total") / pl.col("units_sold")
    base = dict(owed.filter(cover="base").select("entity", per_unit).rows())
    assert base["West"] / base["North"] == pytest.approx(2, rel=0.2)
    (extended,) = owed.filter(pl.col("entity") != "(all)", cover="extended").to_dicts()
    assert extended["entity"] == "East"
    assert (
        extended["total_lower"] < claims.filter(to_come, "extended")["cost"].sum() < extended["total_upper"]
    )


OVERLAY = {"month": "2024-06", "amount": 1, "reason": "A test"}


@pytest.mark.parametrize(
    ("line", "sections", "complaint"),
    [
        (row("A", 400, 9, 8, 1), {}, r"claims 2, line \d: the payment date, 2024-06-08, is before"),
        (
            row("A", 400, 1, 8, 1, "SEK"),
            {},
            r"line \d: needs the rate of 'SEK' on 2024-06-08, which dated_rates",
        ),
        (row("A", 400, 9, 8, 1), {"analysis": {"time_step": "month"}}, "2024-06-08, is before"),
        (None, {"money": {"currency": "EUR", "dated_rates": RATES.drop("rate")}}, "needs one column 'rate'"),
        (None, {"money": {"currency": "EUR", "dated_rates": RATES.with_columns(rate=0)}}, "is not a rate"),
        (None, {"money": {"currency": "EUR", "dated_rates": RATES.with_columns(date=AS_OF)}}, "two rates"),
        (None, {"close": {"overlays": [OVERLAY | {"reason": " "}]}}, "an overlay needs its reason"),
        (None, {"close": {"by": "Company", "overlays": [OVERLAY | {"entity": "SA"}]}}, "from 'GmbH', 'Ltd'"),
        (None, {"close": {"by": "Compny"}}, r"which \[close\] by names. Did you mean 'Company'"),
    ],
)
def test_bad_input_is_refused_in_words(line, sections, complaint):
    with pytest.raises(wc.InputError, match=complaint):
        estimate(*([[line]] if line else []), **sections).liabilities  # noqa: B018
