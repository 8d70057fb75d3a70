"""What saves memory and time on wide fleets changes no result."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.same_tables import SENSITIVE, differences
from pipelines.simulation.design import Cover, FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate, write_project
from tests.hand_made import results

pytestmark = pytest.mark.system

MODES = (
    Mode("Belt", "usage", 1.5, 60_000, repeats=True),
    Mode("Gear", "usage", 2.0, 30_000),
    Mode("Lamp", "age", 0.9, 9_000),
    Mode("Pump", "age", 1.2, 4_000, cover=Cover(180)),
    Mode("Seal", "age", 1.0, 300_000),
)
PRODUCTS = (
    Product("A", 2000, MODES, 365, 12_000, survey=50),
    Product("B", 1000, MODES[1:], 365, 12_000, survey=50),
)
DESIGN = FleetDesign(PRODUCTS, date(2024, 1, 1), 300, date(2024, 12, 31), mean_lag=10, missing_readings=0.2)


def results_of(folder, design, *stages):
    return results(write_project(folder, simulate(design, seed=1), settings_for(design)), design.end, *stages)


def test_modes_and_rows_taken_a_few_at_a_time_give_the_same_tables(tmp_path, monkeypatch):
    at_once = results_of(tmp_path / "at once", DESIGN)
    monkeypatch.setattr("estimators.arrays._ROWS_AT_ONCE", 2)
    monkeypatch.setattr("estimators.joint.model._NUMBERS_AT_ONCE", 1)
    monkeypatch.setattr("pipelines.analyses.tables._BATCH_ROWS", 7)
    monkeypatch.setattr("pipelines.analyses.tables._BYTES_IN_MEMORY", 1)
    in_blocks = results_of(tmp_path / "in blocks", DESIGN)

    assert in_blocks.pop("findings") == at_once.pop("findings")
    for name in at_once.keys() - {"codes"}:
        assert_frame_equal(in_blocks[name], at_once[name], rel_tol=1e-7, abs_tol=1e-10)


def test_fits_and_products_taken_one_at_a_time_give_the_same_tables(tmp_path, monkeypatch):
    stages = "curves", "claim_rates", "usage_classes", "failure_modes", "models"
    at_once = results_of(tmp_path / "at once", DESIGN, *stages)
    monkeypatch.setattr("pipelines.analyses.models.fitted._ROWS_AT_ONCE", 1)
    monkeypatch.setattr("pipelines.exposure.risk_set._CLAIMS_AT_ONCE", 1)
    singly = results_of(tmp_path / "singly", DESIGN, *stages)

    assert singly.pop("findings") == at_once.pop("findings")
    for name in at_once.keys() - {"codes"}:
        assert list(differences(at_once[name], singly[name], SENSITIVE.get(name, ()))) == []


@pytest.mark.parametrize("stage", ["claim_rates", "usage_classes", "sensitivity", "failure_modes", "models"])
def test_a_lone_product_has_the_rows_that_it_would_have_on_its_own_account(tmp_path, monkeypatch, stage):
    design = replace(DESIGN, products=PRODUCTS[:1])
    repeated = results_of(tmp_path / "repeated", design, stage)
    monkeypatch.setattr("pipelines.analyses.rows.ALL", "no product")  # so that no group passes for a pool
    computed = results_of(tmp_path / "computed", design, stage)

    assert repeated.pop("findings") == computed.pop("findings")
    for name in computed.keys() - {"codes"}:
        assert_frame_equal(repeated[name], computed[name])


def test_a_pool_takes_a_mode_that_one_product_claims_only_beyond_the_common_cover(tmp_path):
    """The product with no survey claims for it within that cover, but has no curves."""
    design = replace(DESIGN, products=(*PRODUCTS, replace(PRODUCTS[1], name="C", survey=0)))
    fleet = simulate(design, seed=1)
    rows = fleet.claims.join(fleet.sales.select("unit_id", "product", "sale_date"), "unit_id")
    late = pl.col("failure_date") - pl.col("sale_date") > pl.duration(days=200)
    odd = (pl.col("mode") == "Lamp") & pl.when(product="C").then(~late).otherwise(late)
    rows = rows.with_columns(mode=pl.when(odd).then(pl.lit("Horn")).otherwise("mode"))
    fleet = replace(fleet, claims=rows.select(fleet.claims.columns))

    curves = results(write_project(tmp_path, fleet, settings_for(design)), design.end, "curves")["curves"]

    horn = curves.filter(mode="Horn", scale="age", estimator="moment").sort("t")
    claims = dict(horn["product", "claims"].rows())
    assert claims["(all)"] == claims["A"] + claims["B"] > 0
