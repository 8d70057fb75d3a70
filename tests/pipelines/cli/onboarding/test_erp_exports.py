"""`init` on simulated ERP exports: lookups, supersessions, hierarchies, text and factors."""

import tomllib
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks.calibration.erp_fleets import ABBREVIATED, GERMAN
from pipelines.cli.onboarding.groupings import grouping_settings
from pipelines.cli.onboarding.new_project import write_config
from pipelines.cli.onboarding.recognition import recognise
from pipelines.cli.onboarding.samples import samples_of
from pipelines.config.load import load_project
from pipelines.errors import InputError
from pipelines.simulation.erp import simulate_erp
from pipelines.simulation.erp_design import ErpDesign, Headers

SMALL = ErpDesign(units=4000, claims_per_unit=1, parts=60, dealers=20)
OPAQUE = Headers(*(f"F{number}" for number in range(len(asdict(Headers())))))


@pytest.fixture(scope="module")
def tables():
    return simulate_erp(SMALL, 0).tables


@pytest.fixture
def judged(tables, write):
    """The roles and the groupings, with some tables changed or, if None, left out."""

    def judge(**changes):
        given = {name: table for name, table in (tables | changes).items() if table is not None}
        files = [Path(write(f"{name}.csv", table.write_csv())) for name, table in given.items()]
        roles, _ = recognise([sample for file in files for sample in samples_of(file)])
        return roles, {setting.key: setting.value for setting, _ in grouping_settings(roles, ())}

    return judge


def drafted(design):
    export = simulate_erp(design, 0)
    export.write_files(Path("data"))
    said = "\n".join(write_config([Path("data")], Path("warranty.toml")))
    return export, tomllib.loads(Path("warranty.toml").read_text("utf-8")), said


@pytest.mark.parametrize(
    "layout",
    [
        {"headers": OPAQUE},
        pytest.param(
            {"headers": GERMAN, "date_format": "%d.%m.%Y", "decimal_comma": True, "master_files": False},
            marks=pytest.mark.system,
        ),
        pytest.param({"headers": ABBREVIATED, "date_format": "%m/%d/%Y"}, marks=pytest.mark.system),
    ],
    ids=["headers that say nothing", "German", "abbreviated"],
)
def test_the_draft_has_the_simulators_own_settings(write, layout):
    export, found, _ = drafted(replace(SMALL, **layout))
    true = export.settings()
    for source in ("sales", "claims"):
        assert sorted(found[source]["lookups"], key=str) == sorted(true[source]["lookups"], key=str)
    assert found["sales"]["columns"] == true["sales"]["columns"]
    for field in ("unit_id", "failure_date", "report_date", "mode", "text"):
        assert found["claims"]["columns"][field] == true["claims"]["columns"][field]
    assert found["claims"]["supersessions"] == true["claims"]["supersessions"]
    assert found["hierarchy"] == true["hierarchy"]
    assert {key: set(names) for key, names in found["alerts"].items()} == {
        key: set(names) for key, names in true["alerts"].items()
    }


def chains_of(roles):
    found = roles["claims"].supersessions
    return found and (found.sample.file.name, found.old, found.new)


def test_supersessions_in_a_file_of_their_own_with_the_new_number_first(tables, judged):
    changes = tables["parts"].select(A="Superseded By", B="Part Number").drop_nulls()
    roles, _ = judged(parts=tables["parts"].drop("Superseded By"), changes=changes)
    assert chains_of(roles) == ("changes.csv", "B", "A")


def test_one_supersession_is_known_by_its_header(tables, judged):
    first = pl.col("Superseded By").is_not_null().cum_sum() == 1
    parts = tables["parts"].with_columns(pl.when(first).then("Superseded By"))
    assert chains_of(judged(parts=parts)[0]) == ("parts.csv", "Part Number", "Superseded By")


def test_related_parts_are_no_supersessions(tables, judged):
    parts = tables["parts"].drop("Superseded By")
    parts = parts.with_columns(
        Alternative=pl.col("Part Number").shuffle(0), Parent=pl.col("Part Number").first().over("Assembly")
    )
    assert chains_of(judged(parts=parts)[0]) is None


def test_lots_by_two_keys_with_open_ends_and_by_none(tables, judged):
    lots = tables["lots"].with_columns(
        pl.when(pl.col("Built To") < SMALL.end).then("Built To"),
        Delivered=pl.col("Built From") - pl.duration(days=9),
    )
    models = lots.join(tables["models"].select(Type="Model"), how="cross")
    [*_, found] = [each for each in judged(lots=models)[0]["sales"].lookups if each.range]
    assert (found.on, found.keys, found.share) == (("Plant", "Model"), ("Plant", "Type"), 1)
    assert found.range == ("Production Date", "Built From", "Built To")
    [found] = [
        each
        for each in judged(lots=lots.filter(Plant="Brno").drop("Plant"))[0]["sales"].lookups
        if each.range
    ]
    assert (found.on, found.share) == ((), 1)


def test_names_measures_and_copies_are_not_proposed(tables, judged):
    random, sales = np.random.default_rng(0), tables["sales"]
    _, found = judged(
        sales=sales.with_columns(
            Weight=random.integers(30, 50, len(sales)), Customer="C" + pl.col("Serial Number")
        ),
        dealers=tables["dealers"].with_columns(Name="Firm " + pl.col("Selling Dealer")),
        claims=tables["claims"].join(sales.select("Serial Number", Outlet="Selling Dealer"), "Serial Number"),
        parts=tables["parts"].with_columns(Supplier=pl.col("Assembly").str.head(2), Stocked=pl.lit("Y")),
    )
    assert found == {
        "products": ["Family"],
        "modes": ["System", "Assembly"],
        "factors": ["Plant", "Selling Dealer", "Lot", "Country"],
        "claim_factors": ["Claiming Dealer"],
    }


def test_a_plain_export_gets_none_of_them(tables, judged):
    roles, found = judged(
        sales=tables["sales"].drop("Selling Dealer"),
        claims=tables["claims"].drop("Claiming Dealer", "Technician Text"),
        **dict.fromkeys(["parts", "lots", "models", "dealers"]),
    )
    assert (found, chains_of(roles), "text" in roles["claims"].columns) == ({}, None, False)


@pytest.mark.system
def test_the_draft_on_the_demo_needs_five_edits(warranty, write):
    result = warranty("demo", "--erp", "demo")
    assert "boilers and heat pumps" in result.output and "Published as of 2025-12-31" in result.output
    assert warranty("init", "demo/data").exit_code == 0
    lines, rates = Path("warranty.toml").read_text("utf-8").splitlines(), "GBP = 1.17, PLN = 0.23, SEK = 0.09"
    answers = {
        '# currency = "Currency"': 'currency = "Currency"',
        '# currency = "EUR"': 'currency = "EUR"',
        "# rates": f"rates = {{ {rates} }}",
        "# age_limit_months": "age_limit_days = 730",
        "# undated_units": 'undated_units = "unsold"',
    }
    edited = [next((new for old, new in answers.items() if line.startswith(old)), line) for line in lines]
    assert not any("TODO" in line for line in edited)
    write("warranty.toml", "\n".join(edited))
    checked = warranty("check")
    assert checked.exit_code == 0 and "not read" not in checked.output, checked.output
    mine, demo = (load_project(Path(name, "warranty.toml")).config for name in (".", "demo"))
    assert (mine.hierarchy, mine.money, mine.warranty) == (demo.hierarchy, demo.money, demo.warranty)
    assert set(mine.alerts.factors) == set(demo.alerts.factors)


def test_ranges_that_overlap_are_named_or_explained(tables, judged):
    lots = tables["lots"]
    touching = lots.with_columns(pl.col("Built To") + pl.duration(days=1))
    assert any(each.range for each in judged(lots=touching)[0]["sales"].lookups)
    with pytest.raises(InputError, match="Give the lots of each part a file of their own"):
        judged(lots=lots.join(pl.DataFrame({"Kind": ["Pump", "Fan"]}), how="cross"))


def test_part_numbers_of_digits_alone(tables, judged):
    def digits(table, *headers):
        return table.with_columns(pl.col(headers).str.extract("([0-9]+)"))

    parts = digits(tables["parts"], "Part Number", "Superseded By")
    assert judged(parts=parts, claims=digits(tables["claims"], "Causal Part"))[1]["modes"] == [
        "System",
        "Assembly",
    ]
