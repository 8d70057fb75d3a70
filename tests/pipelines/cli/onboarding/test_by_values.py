"""Exports whose headers `init` does not know, so that their values must tell."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from pipelines.cli.onboarding.new_project import write_config
from pipelines.cli.onboarding.recognition import recognise
from pipelines.cli.onboarding.samples import samples_of
from pipelines.config.load import load_project

RANDOM = np.random.default_rng(0)
SOLD, UNIT = np.datetime64("2023-01-01") + RANDOM.integers(0, 300, 200), RANDOM.integers(0, 200, 60)
FAILED = SOLD[UNIT] + RANDOM.integers(1, 300, 60)
REPORTED = FAILED + RANDOM.integers(0, 20, 60)
IDS = np.array([f"T{number:05}" for number in range(200)])
SALES, CLAIMS = {"VIN": IDS, "Sold": SOLD}, {"VIN": IDS[UNIT], "Repaired": FAILED}


def cycle(*values):
    return np.resize(values, 60)


@pytest.fixture
def files(write):
    return lambda **tables: [
        Path(write(f"{name}.csv", pl.DataFrame(each).write_csv())) for name, each in tables.items()
    ]


@pytest.fixture
def roles(files):
    return lambda **tables: recognise([each for file in files(**tables) for each in samples_of(file)])[0]


@pytest.mark.parametrize(
    ("columns", "field", "header"),
    [
        ({"Closed": REPORTED + 9, "X": REPORTED + 30, "Created On": REPORTED}, "report_date", "Created On"),
        ({"Paid Date": REPORTED + 30, "Erfasst": REPORTED}, "report_date", "Erfasst"),
        ({"Received": cycle("Y", "N"), "Logged": REPORTED}, "report_date", "Logged"),
        (
            {"A": SOLD[UNIT], "B": SOLD[UNIT] + 730, "C": FAILED, "Last Modified": REPORTED},
            "report_date",
            None,
        ),
        ({"Reading": 45_300 + np.arange(60)}, "report_date", None),
        ({"Shop": cycle("Ace", "Bo"), "What": cycle("Pump leak", "Hinge", "Display")}, "mode", "What"),
        ({"Team": cycle("Ace", "Bo"), "Symptom": cycle(11, 12, 13)}, "mode", "Symptom"),
        ({"Stage": cycle("Paid", "Denied"), "Skupina": cycle("Těsnění", "Čerpadlo")}, "mode", "Skupina"),
        ({"Dealer": cycle("Ace Motors", "Bo"), "X": cycle("EUR", "USD"), "Y": cycle(1, 2)}, "mode", None),
    ],
)
def test_a_column_of_the_claims(roles, columns, field, header):
    assert roles(sales=SALES, claims=CLAIMS | columns)["claims"].columns.get(field) == header


@pytest.mark.parametrize(
    ("sales", "claims"),
    [
        ({"Key": IDS, "Serial": IDS[::-1] + "X"}, {"Ref": IDS[UNIT], "Asset": IDS[UNIT] + "Y"}),
        ({"Key": IDS, "Copy": IDS}, {"Ref": IDS[UNIT]}),
        ({"Key": np.arange(200)}, {"No": np.arange(60), "Hours": UNIT[::-1], "Ref": UNIT}),
    ],
    ids=["the usual headers match nothing", "two keys", "small numbers"],
)
def test_the_id_that_both_files_share(roles, sales, claims):
    found = roles(sales=sales | {"Sold": SOLD}, claims=claims | {"Repaired": FAILED})
    assert [found[source].columns["unit_id"] for source in ("sales", "claims")] == ["Key", "Ref"]


def test_files_with_no_known_header_or_name(roles):
    found = roles(
        a={"K": IDS[UNIT], "D1": REPORTED, "D2": SOLD[UNIT], "D3": FAILED},
        b={"J": IDS, "E1": SOLD + 730, "E2": SOLD},
    )
    assert found["sales"].columns == {"unit_id": "J", "sale_date": "E2"}
    assert found["claims"].columns == {"unit_id": "K", "failure_date": "D3", "report_date": "D1"}


def test_lookups_are_joined_and_each_guess_is_told(files):
    given = files(
        sales=SALES | {"Item": np.resize(["A-1", "B-2"], 200)},
        claims=CLAIMS | {"Op": cycle("L10", "L20", "L30"), "Created On": FAILED + 4},
        failure_codes={"Code": ["L10", "L20", "L30", "L40"], "Failure Mode": ["Pump", "Pump", "Seal", "Fan"]},
        items={"Item": ["A-1", "B-2"], "Model": ["Van", "Car"], "Start": SOLD[:2], "Qty": [5, 7]},
        built={"VIN": IDS, "Build Date": SOLD - 9},
    )
    said = "\n".join(write_config(given, Path("warranty.toml")))
    config = load_project(Path("warranty.toml")).config
    assert [(each.path, each.on, each.key) for each in (*config.sales.lookups, *config.claims.lookups)] == [
        ("items.csv", "Item", None),
        ("built.csv", "VIN", None),
        ("failure_codes.csv", "Op", "Code"),
    ]
    assert (config.sales.columns["product"], config.claims.columns["mode"]) == ("Model", "Failure Mode")
    assert list(config.sales.columns) == ["unit_id", "sale_date", "product", "production_date"]
    assert "'Created On': its dates follow the failure, by 4 days as a rule" in said
    assert "failure_codes.csv: its 'Code' has 100% of 'Op'" in said
    assert "Problem" not in said


def test_of_several_columns_that_may_be_modes_none_is_taken(files):
    claims = CLAIMS | {"A": cycle("Red", "Blue"), "B": cycle("Oak", "Elm", "Ash")}
    write_config(files(sales=SALES, claims=claims), config := Path("warranty.toml"))
    assert (
        "# mode = \"A\"  # TODO: the column that says what failed, if any; or else 'B'" in config.read_text()
    )


def test_in_a_table_of_all_units_a_mode_is_empty_for_those_that_have_not_failed(roles):
    fleet = pl.DataFrame(SALES | {"Fuel": np.resize(["Gas", "Electric"], 200)})
    failed = {"Repaired": pl.col("Sold") + pl.duration(days=50), "X": pl.col("Fuel").str.reverse()}
    fleet = fleet.with_columns(
        **{name: pl.when(pl.row_index() < 40).then(each) for name, each in failed.items()}
    )
    assert roles(fleet=fleet)["claims"].columns["mode"] == "X"
