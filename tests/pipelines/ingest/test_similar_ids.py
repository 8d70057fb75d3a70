"""Ids and labels that differ only in their 8th and 16th characters, as VINs can, are told apart."""

from itertools import product
from string import ascii_uppercase, digits

import polars as pl
import pytest

from tests.hand_made import month_of, pooled, results, write_project

VINS = [f"1FTFW1E{engine}5KFA001{ten}7" for engine, ten in product(ascii_uppercase + digits, repeat=2)]
UNITS = pl.DataFrame({"unit_id": VINS, "sale_date": "2024-01-01"})
CLAIMS = UNITS.with_columns(failure_date=pl.lit("2024-02-01"))
GRID = "[analysis]\nage_grid = [60]\n"


def rows_used(tables):
    return dict(tables["row_counts"]["source", "rows_used"].rows())


def failed_share(tables):
    return pooled(tables["curves"], estimator="moment")["cdf"].item()


def test_each_claim_finds_its_own_unit_and_no_other(tmp_path):
    project = write_project(tmp_path, GRID, sales=UNITS.head(648), claims=CLAIMS.gather_every(2))
    tables = results(project, "2024-06-30", "curves")
    assert rows_used(tables) == {"sales": 648, "claims": 324}
    assert tables["rejects"]["reason"].to_list() == ["unknown unit"] * 324
    assert failed_share(tables) == 0.5


def test_two_units_claims_do_not_pass_for_repeats_of_one(tmp_path):
    sales = f"quantity,sale_date\n{4 * len(VINS)},2024-01-01\n0,2024-01-02"
    tables = results(write_project(tmp_path, GRID, sales=sales, claims=CLAIMS), "2024-06-30", "curves")
    assert failed_share(tables) == 0.25


def test_claims_with_similar_ids_or_modes_are_no_duplicates(tmp_path):
    one_unit = CLAIMS.with_columns(unit_id=pl.lit(VINS[0]))
    by_id = one_unit.with_columns(claim_id=pl.Series(VINS))
    by_mode = one_unit.with_columns(mode=pl.Series(VINS), failure_date=pl.lit("2024-02-02"))
    project = write_project(tmp_path, sales=UNITS, claims_1=by_id, claims_2=by_mode)
    assert rows_used(results(project, "2024-06-30", "censoring"))["claims"] == 2 * len(VINS)


@pytest.mark.parametrize(
    ("source", "column"),
    [("sales", "product"), ("claims", "mode"), ("claims", "claim_id"), ("survey", "product")],
)
def test_a_correction_to_a_similar_text_puts_the_month_out_of_date(tmp_path, source, column):
    survey = pl.DataFrame({"usage": [900], "age_days": [30]})
    files, bases = {"sales": UNITS.head(1), "claims": CLAIMS.head(1), "survey": survey}, set()
    for text in ("ENG-0002-PUMP-05", "ENG-0005-PUMP-02"):
        files[source] = files[source].with_columns(pl.lit(text).alias(column))
        with month_of(write_project(tmp_path, **files), "2024-06-30") as month:
            bases.add(month.inventory.basis(month.as_of, "").inputs)
    assert len(bases) == 2
