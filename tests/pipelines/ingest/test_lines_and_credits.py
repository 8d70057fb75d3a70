"""Rows that belong to one claim: its lines, its versions and its credits."""

import pytest
from pytest import approx

LINES = '[claims]\nrepeated_ids = "lines"\n'
HEADER = "claim_id,unit_id,failure_date,report_date,cost\n"


def one_claim(*files):
    return {
        f"claims_{number}": HEADER + "\n".join(f"C1,U1,2023-02-01,,{cost}" for cost in costs)
        for number, costs in enumerate(files)
    }


def test_lines_are_summed_when_stated_and_told_otherwise(case):
    run = case("claim-lines", LINES)
    assert run.per_unit() == approx((0.1, 10))
    assert run.counts["rows_used"] == 30
    assert 'repeated_ids = "lines"' in case("claim-lines").told("conflicting_ids")


def test_a_claim_takes_its_costliest_mode_and_grows_as_lines_are_reported(export):
    claims = """RO,unit_id,failure_date,report_date,mode,usage,Net,Line type
        7,U1,2023-02-02,2023-02-10,,,90,Labour
        7,U1,2023-02-01,2023-02-10,Gasket,500,5,Part
        7,U1,2023-02-02,2023-04-10,Pump,510,40,Part
        7,U1,2023-02-02,2023-04-11,,,19,Tax
        7,U2,2023-02-03,2023-02-10,Horn,,3,Part"""
    settings = LINES + 'columns = { claim_id = "RO", cost = "Net" }\nexclude = { "Line type" = ["Tax"] }'
    early, late = (export(settings, day, claims=claims) for day in ("2023-03-31", "2023-04-30"))
    assert early.known.claims["mode", "age", "usage", "cost"].row(0) == ("Gasket", 31, 500, 95)
    assert early.counts["cost_not_yet_known"] == 59
    assert late.known.claims["mode", "age", "usage", "cost"].row(0) == ("Pump", 31, 510, 135)
    assert late.costs == [135, 3]


@pytest.mark.parametrize(
    ("overlap", "files", "cost"),
    [
        ("", ([30, 30, 7], [30, 30, 7]), 67),
        ("", ([60, 33, 7], [60, 35]), 95),
        ("", ([60, 40, -10], [60, 40, -10], [-5]), 85),
        ("", ([60], [40]), 100),
        ('overlap = "add"', ([60], [60]), 120),
        ('overlap = "replace"', ([60, 40], [70]), 70),
    ],
)
def test_lines_in_several_files(export, overlap, files, cost):
    run = export(LINES + overlap, **one_claim(*files))
    assert run.costs == [cost]
    assert bool(run.messages("overlapping_files")) == (files == ([60], [40]))


@pytest.mark.parametrize("name", ["credit-in-later-file", "credit-counts-as-claim"])
def test_credits_change_the_cost_and_are_no_repairs(case, name):
    run = case(name)
    assert run.per_unit() == approx((0.1, 6))
    assert run.rejects.is_empty()


@pytest.mark.parametrize(
    ("files", "cost"),
    [
        (([100, -30],), 70),
        (([-30], [100]), 70),
        (([100], [-30], [-20]), 50),
        (([100, -30], [100, -30]), 70),
        (([100], [120], [-20]), 100),
        (([100, -100, 80],), 80),
        (([100, -100, 100],), 100),
        (([100], [-100, 80]), 80),
        (([100], [-100], [80]), 80),
        (([100], [100, -100, 80]), 80),
        (([100], [100], [-100]), 0),
        (([100, 100, -30, -30],), 70),
    ],
)
def test_credits_and_rebills_under_the_claims_id(export, files, cost):
    run = export(**one_claim(*files))
    assert run.costs == [cost]
    assert not run.messages("conflicting_ids")


def test_a_credit_counts_from_the_day_it_is_booked(export):
    files = {
        "claims_1": HEADER + "A,U1,2023-02-01,2023-02-03,100\nB,U1,2023-03-01,2023-03-03,50",
        "claims_2": HEADER
        + "B,,,2023-05-10,(25.00)\nGS-1,U1,2023-06-10,2023-06-10,-100\nGS-2,U1,2023-07-10,,-5",
    }
    runs = [export("", day, **files) for day in ("2023-04-30", "2023-05-31", "2023-07-31")]
    assert [run.costs for run in runs] == [[100, 50], [100, 25], [0, 20]]
    assert all(run.known.claims["report_date"].dt.day().to_list() == [3, 3] for run in runs)


def test_a_credit_is_left_out_with_its_claim_or_for_want_of_one(export):
    claims = (
        "unit_id,failure_date,cost\nU1,2023-02-01,80\nU2,2024-03-01,60\nU2,2024-03-01,-6\nU3,2023-02-01,-9"
    )
    run = export("[warranty]\nage_limit_months = 12", claims=claims)
    assert run.costs == [80]
    assert run.rejects["reason", "cost"].rows() == [
        ("outside the limits", 60),
        ("outside the limits", -6),
        ("credit without a claim", -9),
    ]


def test_a_credit_on_counted_claims_is_shared_among_them(export):
    claims = "sale_date,failure_date,quantity,cost\n2023-01-15,2023-03-01,4,400\n2023-01-15,2023-04-01,0,-40"
    run = export(sales="sale_date,quantity\n2023-01-15,100", claims=claims)
    assert (run.claims, run.costs) == (4, [90])


def test_a_file_that_writes_costs_as_negative_amounts_keeps_its_claims(export):
    rows = [f"U1,2023-02-0{day},-10" for day in range(1, 7)]
    run = export(claims="\n".join(["unit_id,failure_date,cost", *rows, "U1,2023-02-01,4"]))
    assert run.costs == [6, 10, 10, 10, 10, 10]
    assert run.counts["cost_in"] == -56


@pytest.mark.parametrize(
    ("versions", "costs"),
    [
        (["2024-03-20,,900,Paid", "2024-03-10,,120,Paid"], [120]),
        (["2024-03-20,,120,Paid", "2024-03-20,,900,Paid", "2024-03-20,,120,Paid"], [120]),
        (["2024-03-20,2024-04-02,120,Paid", "2024-03-20,2024-04-01,900,Paid"], [120]),
        (["2024-03-20,,900,Paid", "2024-03-20,,900,Denied"], []),
    ],
    ids=["an earlier failure date", "changed back", "newest first", "denied"],
)
def test_the_last_version_in_a_file_holds(export, versions, costs):
    claims = "claim_id,unit_id,failure_date,report_date,cost,status" + "".join(
        f"\nC1,U1,{v}" for v in versions
    )
    assert export('[claims]\nexclude = { status = ["Denied"] }', claims=claims).costs == costs
