"""The simulated ERP export holds what its design and its truth say, as counted from its tables alone."""

from dataclasses import replace

import polars as pl
import pytest

from benchmarks.calibration.erp_fleets import FAULTS, varied_design
from pipelines.simulation.erp import simulate_erp
from pipelines.simulation.erp_design import BadCountry, BadDealer, BadLot, ErpDesign, HiddenFault

# Models build alike here, so that plain counts per unit can be compared.
EVEN = ErpDesign(
    units=100_000, model_spread=0, dealer_spread=0, month_spread=0, improved=0, master_files=False
)


def all_claims(export):
    return pl.concat([export.tables["claims"], export.later_claims.drop("fault")])


def test_a_seed_gives_the_same_tables_again():
    design = varied_design(1, *FAULTS, units=3000)
    first, again, other = (simulate_erp(design, seed).tables for seed in (1, 1, 2))
    assert all(first[name].equals(again[name]) for name in first)
    assert not first["claims"].equals(other["claims"])


def test_the_claims_per_unit_are_those_of_the_design():
    assert len(all_claims(simulate_erp(EVEN, 0))) / EVEN.units == pytest.approx(
        EVEN.claims_per_unit, rel=0.02
    )


@pytest.mark.parametrize(
    ("name", "fault"),
    [("bad_lot", BadLot(5, 0)), ("bad_dealer", BadDealer(2, 3)), ("bad_country", BadCountry(3))],
)
def test_a_fault_raises_the_rate_of_its_units_by_its_factor(name, fault):
    export = simulate_erp(replace(EVEN, **{name: fault}), 0)
    truth, sales, claims = export.faults[name], export.tables["sales"], all_claims(export)
    if truth.numbers:
        claims = claims.filter(pl.col("Causal Part").is_in(truth.numbers))
    affected = pl.col("Serial Number").is_in(truth.units.implode())
    peers = sales.filter(~affected).join(sales.filter(affected), "Model", how="semi")
    usual = len(claims.join(peers, "Serial Number")) / len(peers)
    assert len(claims.filter(affected)) / len(truth.units) / usual == pytest.approx(fault.factor, rel=0.15)


def test_the_file_of_lots_leads_to_the_affected_units_of_several_models():
    export = simulate_erp(ErpDesign(units=10_000, bad_lot=BadLot()), 0)
    truth = export.faults["bad_lot"]
    units = export.tables["sales"].join(export.tables["lots"], "Plant")
    units = units.filter(pl.col("Production Date").is_between("Built From", "Built To"))
    assert len(units) == units["Serial Number"].n_unique() == 10_000
    affected = units.filter(pl.col("Serial Number").is_in(truth.units.implode()))
    assert set(affected["Lot"]) == {truth.value}
    assert affected["Model"].n_unique() >= 3


def test_a_dealer_bills_too_much_and_a_fault_shows_in_the_text():
    design = replace(EVEN, countries=1, overbilling=BadDealer(1.5, 0), hidden_fault=HiddenFault())
    export = simulate_erp(design, 0)
    claims, dealer = export.tables["claims"], pl.col("Claiming Dealer") == export.faults["overbilling"].value
    ratio = claims.filter(dealer)["Amount"].mean() / claims.filter(~dealer)["Amount"].mean()
    assert ratio == pytest.approx(1.5, rel=0.07)
    named = claims.filter(pl.col("Technician Text").str.contains(r"(?i)\b(trap|siphon)\b"))
    caused = set(export.faults["hidden_fault"].claims)
    assert set(named["Causal Part"]) == {"MISC-000"}
    assert set(named["Claim Number"]) < caused
    assert len(named) > 0.7 * len(caused) > 50


def test_the_master_chains_the_numbers_and_lacks_a_few():
    export = simulate_erp(EVEN, 0)
    master = dict(export.tables["parts"]["Part Number", "Superseded By"].iter_rows())
    assert len(export.renumbered) == EVEN.renumbered
    assert all([master[number] for number in chain] == [*chain[1:], None] for chain in export.renumbered)
    assert len(set(export.tables["claims"]["Causal Part"]) - set(master)) == EVEN.unlisted
