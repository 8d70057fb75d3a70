"""Ids that collide, that differ only by case or zeros, or that stand for several units."""

import pytest
from pytest import approx

from pipelines.errors import InputError


def sold(*ids):
    return "unit_id,sale_date\n" + "\n".join(f"{unit},2023-01-01" for unit in ids)


def failed(*ids):
    return "unit_id,failure_date\n" + "\n".join(f"{unit},2023-02-{day:02}" for day, unit in enumerate(ids, 1))


def test_an_order_line_stands_for_its_units(case):
    run = case("order-line-quantity")
    assert run.units == 10
    assert run.last("curves", "cdf") == approx(0.1)


def test_claims_on_an_order_line_are_on_different_units_while_there_are_any(export):
    sales = "Order,sale_date,Stück\nA-1,2023-01-01,2\nA-2,2023-01-01,7\nA-3,2023-01-01,"
    settings = '[sales.columns]\nunit_id = "Order"\nquantity = "Stück"'
    run = export(settings, sales=sales, claims=failed("A-1", "A-1", "A-1", "A-2", "A-2"))
    assert (run.units, run.claims) == (10, 5)
    assert run.last("curves", "cdf") == approx(0.4)


def test_claims_can_be_counted(case):
    settings = """[claims.columns]\nfailure_date = "return_date"\nquantity = "Quantity Returned"
        [analysis]\nage_grid = [120]"""
    assert case("claims-count-column-ignored", settings).last("curves", "cdf") == approx(0.05)


def test_serials_that_come_again_with_another_date_are_told(case):
    settings = '[sales.columns]\nunit_id = "serial_number"\n[claims.columns]\nunit_id = "serial_number"'
    assert "100 sales rows" in case("same-serial-other-date", settings).told("conflicting_ids")


@pytest.mark.parametrize(("day", "told"), [("2024-01-01", True), ("2023-01-04", False)])
def test_serials_that_start_again_in_a_later_file_are_told_but_not_corrections(export, day, told):
    run = export(sales=sold(1, 2), sales_2=sold(1, 2).replace("2023-01-01", day), claims=failed(1))
    assert bool(run.messages("conflicting_ids")) == told


def test_ids_of_mixed_case_are_told_apart(case):
    run = case("case-sensitive-ids")
    assert run.last("curves", "cdf") == approx(0.1)
    assert run.messages("case_sensitive_ids", "info")
    assert case("case-sensitive-ids", "[ids]\ncase_sensitive = false").last("curves", "cdf") == approx(0.2)


def test_claim_ids_of_mixed_case_are_told_apart_while_unit_ids_match_in_any_case(export):
    run = export(claims="claim_id,unit_id,failure_date\n5xQa,u1,2023-02-01\n5xqA,U1,2023-03-01")
    assert run.claims == 2


def test_ids_in_small_and_capital_letters_are_one_unless_stated(export):
    files = {"sales": sold("ab1", "AB1", "cd2"), "claims": failed("ab1", "CD2")}
    run = export(**files)
    assert (run.units, run.claims) == (2, 2)
    assert "case_sensitive = true" in run.told("conflicting_ids")
    assert not export("[ids]\ncase_sensitive = false", **files).messages("conflicting_ids")
    run = export("[ids]\ncase_sensitive = true", **files)
    assert (run.units, run.claims) == (3, 1)
    assert "case of their id" in run.told("unmatched_claims")


def test_zeros_that_unlink_most_claims_stop_the_run(case):
    with pytest.raises(InputError, match=r"'10000' and the sales '0+10000'.*ignore_leading_zeros = true"):
        case("leading-zeros")
    assert case("leading-zeros", "[ids]\nignore_leading_zeros = true").last("curves", "cdf") == approx(0.1)


def test_zeros_that_unlink_some_claims_or_part_two_units_are_told(export):
    files = {"sales": sold("9A", "10A", "11A"), "claims": failed("09A", "10A", "11A")}
    assert "1 of 3 claims match no unit only because of leading zeros" in export(**files).told(
        "unmatched_claims"
    )
    assert export("[ids]\nignore_leading_zeros = true", **files).claims == 3
    assert "'007' from '7'" in export(sales=sold("007", "7", "0"), claims=failed("7")).told("conflicting_ids")


def test_most_claims_matching_no_unit_is_told_with_an_id_of_each_side(export):
    message = export(claims=failed("U1", "WDB123", "WDB124")).told("unmatched_claims")
    assert "2 of 3 claims" in message
    assert "'WDB123', and the sales such as 'U1'" in message


def test_same_day_repeats_are_told_and_can_be_separate(case):
    assert 'same_day_repeats = "separate"' in case("same-day-repeats").told("same_day_repeats")
    for setting, claims in (("separate", 1.5), ("duplicates", 1)):
        run = case("same-day-repeats", f'[claims]\nsame_day_repeats = "{setting}"')
        assert run.last("claim_rates", "claims_per_unit") == approx(claims)
        assert not run.messages("same_day_repeats")


def test_separate_repeats_are_still_duplicates_of_those_in_an_overlapping_file(export):
    twice = "Tag,Datum,Teil\nU1,13.02.2023,Lampe\nU1,13.02.2023,Lampe\n"
    settings = """[claims]\nsame_day_repeats = "separate"
        columns = { unit_id = "Tag", failure_date = "Datum", mode = "Teil" }"""
    assert export(settings, claims_1=twice, claims_2=twice + "U1,13.02.2023,Lampe").claims == 3
