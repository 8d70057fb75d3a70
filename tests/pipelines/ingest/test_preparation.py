"""Filters, lists of columns, lookups, currencies and units."""

from datetime import date

import pytest
from pytest import approx

from pipelines.errors import InputError

MONEY = '[money]\ncurrency = "EUR"\nrates = { GBP = 1.2, USD = 0.5 }\n'


def test_denied_claims_and_recalls_are_left_out(case):
    run = case("status-and-type", '[claims.exclude]\n"Claim Status" = ["Denied"]\n"Claim Type" = ["Recall"]')
    assert run.last("curves", "cdf") == approx(0.1)
    assert run.per_unit() == approx((0.1, 10))
    assert set(run.rejects["reason", "detail"].rows()) == {
        ("excluded", "Claim Status is 'Denied'"),
        ("excluded", "Claim Type is 'Recall'"),
    }
    assert (run.counts["cost_in"], run.counts["cost_used"], run.counts["cost_rejected"]) == (3000, 1000, 2000)
    assert not run.messages("rows_left_out")


def test_included_values_match_as_labels_do(export):
    claims = """unit_id;failure_date;cost;Stand
        U1;2023-02-01;1; GEPRÜFT.
        U2;2023-02-02;2;3.0
        U3;2023-02-03;4;
        U4;never;8;offen"""
    run = export('[claims]\ninclude = { stand = ["geprüft", 3, ""] }', claims=claims)
    assert run.costs == [1, 2, 4]
    assert run.rejects["line", "reason", "cost"].rows() == [(5, "excluded", 8)]


def test_a_misspelt_value_is_pointed_out_but_not_one_that_never_occurred(export):
    claims = "unit_id,failure_date,State\nU1,2023-02-01,Rejected\nU2,2023-02-01,Paid"
    run = export('[claims]\nexclude = { State = ["Rejcted", "Void"] }', claims=claims)
    assert "Did you mean 'rejected'?" in run.told("filter_unmatched")
    with pytest.raises(InputError, match=r"no column 'Stat', which \[claims\] exclude names"):
        export('[claims]\nexclude = { Stat = "Void" }', claims=claims)


def test_excluded_units_take_their_claims_and_their_earlier_sale_with_them(export):
    run = export(
        '[sales]\nexclude = { Kind = ["Demo", "Cancelled"] }\n[survey]\nexclude = { Trusted = false }',
        sales="unit_id,sale_date,Kind\nU1,2023-01-01,\nU2,2023-01-01,Demo\nU3,2023-01-01,\nU4,2023-01-01,",
        sales_2="unit_id,sale_date,Kind\nU3,2023-01-01,Cancelled\nU4,2023-05-01,Demo\nU5,2025-01-01,Demo",
        claims="unit_id,failure_date\nU1,2023-02-01\nU2,2023-02-01\nU3,2023-02-01",
        survey="usage,age_days,Trusted\n100,10,TRUE\n5,10,FALSE",
    )
    assert (run.units, run.claims, len(run.known.survey)) == (2, 1, 1)
    assert (
        run.rejects.filter(source="claims")["detail"].to_list() == ["its unit is excluded from the sales"] * 2
    )


def test_a_claim_that_is_denied_later_counts_until_then(export):
    header = "claim_id,unit_id,failure_date,report_date,cost,Status\n"
    files = {
        "claims_1": header + "C1,U1,2023-02-01,2023-02-05,70,Open",
        "claims_2": header + "C1,U1,2023-02-01,2023-04-05,70,Denied",
    }
    settings = '[claims]\nexclude = { Status = ["Denied"] }'
    assert [export(settings, day, **files).costs for day in ("2023-03-31", "2023-04-30")] == [[70], []]


def test_cost_columns_are_summed(case):
    assert case("cost-columns").per_unit() == approx((0.1, 10))


def test_lists_join_ids_and_labels_and_sum_what_is_filled_in(export):
    settings = """[sales.columns]\nunit_id = ["Typ", "Nr"]
        [claims.columns]\nunit_id = ["Typ", "Nr"]\nclaim_id = ["Shop", "Job"]\nmode = ["Group", "Part"]
        cost = ["Teile", "Lohn", "Fremd"]"""
    claims = """Shop;Job;Typ;Nr;failure_date;Group;Part;Teile;Lohn;Fremd
        1;23;A;1;2023-02-01;Engine;Seal;1.000,50;20;
        12;3;b;1;2023-02-02;Engine;;;;
        12;4;B;1;2023-02-03;Engine;;5;five;"""
    run = export(settings, sales="Typ,Nr,sale_date\nA,1,2023-01-01\nB,1,2023-01-01", claims=claims)
    assert run.units == 2
    assert run.known.claims["mode", "cost"].rows() == [("Engine / Seal", 1020.5), ("Engine", None)]
    assert run.rejects["detail"].item() == "Lohn 'five' is not a number"


LOOKUP = """[claims]\nlookups = [{ path = "codes.csv", on = "Op", key = "Code" }]
    columns = { mode = "System" }\nexclude = { Kind = ["Campaign"] }"""
CODED = "unit_id,failure_date,Op\nU1,2023-02-01,a1\nU2,2023-02-02,R7\nU3,2023-02-03,Z9"


def test_a_lookup_gives_columns_to_map_and_to_exclude_by(export):
    codes = "Code,System,Kind,Remark\nA1,Brakes,,old\nA1,brakes,,new\nR7,Engine,Campaign,"
    run = export(LOOKUP, claims=CODED, codes=codes)
    assert run.known.claims["mode"].to_list() == ["Brakes", "(unspecified)"]
    assert run.rejects["written"].item() == "U2,2023-02-02,R7"
    assert "1 of 3 rows have a value of Op that codes.csv lacks, such as 'Z9'" in run.told("lookup_unmatched")


def test_a_lookup_that_contradicts_itself_is_refused(export):
    with pytest.raises(InputError, match="lines 2 and 3 give different values for 'a1'"):
        export(LOOKUP, claims=CODED, codes="Code,System,Kind\nA1,Brakes,\nA1,Engine,")


def test_lookups_can_give_dates_and_follow_one_another(export):
    run = export(
        """[sales]\nlookups = [{ path = "registered.csv", on = "unit_id" },
        { path = "dealers.csv", on = "Dealer" }]
        [analysis]\nsegments = ["Region"]""",
        sales="unit_id,product\nU1,Van\nU2,Van",
        registered="unit_id,sale_date,Dealer\nU2,2023-03-01,8\nU1,2023-01-01,7",
        dealers="Dealer,Region\n7,North\n8,South",
        claims="unit_id,failure_date\nU2,2023-04-01",
    )
    assert run.known.claims["segment_0", "sale_date"].rows() == [("South", date(2023, 3, 1))]


def test_a_currency_column_is_converted_or_refused(case):
    named = '[claims.columns]\ncurrency = "Currency"\n'
    run = case("currency-column", named + f'[money]\ncurrency = "USD"\nrates = {{ JPY = {1 / 150} }}')
    assert run.per_unit() == approx((0.1, 10))
    with pytest.raises(InputError, match="'JPY' and 'USD', which cannot be added up"):
        case("currency-column", named)
    with pytest.raises(InputError, match=r"no rate.*rates = \{ JPY = \.\.\. \}"):
        case("currency-column", named + '[money]\ncurrency = "USD"')


def test_amounts_may_carry_their_currency(export):
    claims = """unit_id,failure_date,Parts,Labour,Devise,Status
        U1,2023-02-01,£10,€5,,
        U2,2023-02-02,$10,4,usd,
        U3,2023-02-03,10,,,
        U4,2023-02-04,10,,THB,Void"""
    settings = """[claims]\ncolumns = { cost = ["Parts", "Labour"], currency = "Devise" }
        exclude = { Status = ["Void"] }"""
    run = export(MONEY + settings, claims=claims)
    assert run.costs == [17, 7, 10]
    assert "1 amounts name no currency and were taken as EUR" in run.told("currency_missing")


def test_files_in_different_currencies_are_not_added_up_in_silence(export):
    header = "unit_id,failure_date,cost\n"
    files = {"claims_1": header + "U1,2023-02-01,£10", "claims_2": header + "U2,2023-02-02,10 EUR"}
    assert "'EUR' and 'GBP'" in export(**files).told("mixed_currencies")
    assert export(MONEY, **files).costs == [12, 10]


def test_kilometres_are_converted_before_the_limit_is_applied(case):
    run = case("km-and-miles", '[claims.columns]\nusage_unit = "Odometer Unit"')
    assert run.costs == [100] * 10
    assert run.known.claims["usage"].max() == approx(48000 / 1.609344)
    assert run.per_unit() == approx((0.1, 10))


def test_units_may_stand_in_the_reading_or_beside_it(export):
    run = export(
        """[claims.columns]\nusage = "Odo"\nusage_unit = "Odo"\n[survey.columns]\nusage_unit = "UoM"
        [warranty]\nusage_unit = "km"\nusage_limit = 1609.344""",
        claims="unit_id,failure_date,Odo\nU1,2023-02-01,1000 mi\n"
        "U2,2023-02-02,900 km\nU3,2023-02-03,999999 mi",
        survey="usage,age_days,UoM\n100,10,Miles\n100,10,\n100,10,hours",
    )
    assert run.known.claims["usage"].to_list() == [1609.344, 900, None]
    assert sorted(run.known.survey["usage"]) == [100, 160.9344]
    assert run.rejects["detail"].item() == "usage '100' is in 'hours', not in km"


def test_readings_in_another_unit_than_the_limit_are_told(export):
    run = export(claims="unit_id,failure_date,usage\nU1,2023-02-01,900 km")
    assert 'usage_unit = "km"' in run.told("usage_unit_differs")


def test_a_removal_is_known_from_its_day_and_open_ends_are_no_fault(export):
    sales = """unit_id,sale_date,Warranty end date,removal_date,Market
        U1,2023-01-01,2024-01-01,2023-09-15,EU
        U2,2023-01-01,9999-12-31,,eu"""
    settings = '[[warranty.terms]]\nwhere = { market = ["EU"] }\nage_limit_months = 24'
    files = {"sales": sales, "claims": "unit_id,failure_date\nU1,2023-02-01"}
    before, after = (export(settings, day, **files).known for day in ("2023-08-31", "2023-09-30"))
    assert before.units["removal_date"].count() == 0
    assert after.claims["where_0", "warranty_end_date", "removal_date"].rows() == [
        ("EU", date(2024, 1, 1), date(2023, 9, 15))
    ]
    assert not after.findings


def test_an_unclear_column_that_no_setting_names_does_not_stop_the_run(export):
    files = {
        "sales": "unit_id,sale_date,Removal date\nU1,2023-01-01,03/04/2024",
        "claims": "unit_id,failure_date\nU1,2023-02-01",
    }
    assert "date_order" in export(**files).told("unread_column")
    assert export('[sales]\ndate_order = "dmy"', **files).known.units["removal_date"].item() == date(
        2024, 4, 3
    )
    assert not export('[sales]\nignore_columns = ["Removal date"]', **files).messages("unread_column")
    with pytest.raises(InputError, match="ambiguous"):
        export('[sales.columns]\nremoval_date = "Removal date"', **files)


def test_rows_of_a_nevada_chart_can_be_excluded(export):
    chart = "Month,Shipped,Market,Jul 2023,Aug 2023\nMay 2023,100,Home,3,2\nJun 2023,50,Trial,9,9"
    settings = """[sales]\nlayout = "nevada"\nexclude = { Market = ["Trial"] }
        [claims]\nlayout = "nevada"\npath = "sales*\""""
    run = export(settings, sales=chart)
    assert (run.units, run.claims) == (100, 5)


def test_claims_carry_their_place_and_their_units_factors(export):
    run = export(
        '[alerts]\nfactors = ["Lot", "Plant"]\n[analysis]\nsegments = ["Plant"]',
        sales="unit_id,sale_date,Plant,Lot\nU1,2023-01-01,North,\nU2,2023-01-01,North,7\nU3,2023-01-01,north,7",
        claims="claim_id,unit_id,failure_date\nC1,U1,2023-02-01\nC2,U3,2023-02-01",
    )
    claims = run.known.ids.added_to(run.known.claims)
    assert claims["claim_id", "unit_id", "line", "factor_0", "factor_1"].rows() == [
        ("C1", "U1", 2, "(unspecified)", "North"),
        ("C2", "U3", 3, "7", "North"),
    ]
    assert claims["file"][0].endswith("claims.csv")
