import doctest
import importlib
import pkgutil
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import warranty_curves as wc
from pipelines.database import attach, connect, fetch
from pipelines.warehouse.schema import relations
from tests.small_project import assert_same_results, copy_of, database_of, of_months, published

ROOT = Path(__file__).parents[2]
SETTINGS = {
    "as_of": "2024-06",
    "warranty": {"products": {"Van": {"age_limit_days": 365}}},
    "analysis": {"undated_units": "unsold"},
    "models": {"distributions": ["weibull"]},
}
FORMS = {
    "polars": lambda file: pl.read_csv(file, try_parse_dates=True),
    "lazy text": lambda file: pl.scan_csv(file, infer_schema=False),
    "arrow": lambda file: pl.read_csv(file, try_parse_dates=True).to_arrow(),
    "pandas": lambda file: pd.read_csv(file, parse_dates=["sale_date"], index_col="unit_id"),
}


@pytest.fixture
def data(published_original):
    return [published_original.parent / f"data/{name}.csv" for name in ("sales", "claims")]


def python(code, folder):
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=False
    )


def test_every_table_equals_the_pipelines(published_original, monkeypatch):
    monkeypatch.chdir(published_original.parent)
    expected = of_months(published(published_original), "2024-06")

    results = wc.estimate("data/sales*.csv", "data/claims*.csv", **SETTINGS)

    assert_same_results({name: getattr(results, name) for name in expected}, expected)


@pytest.mark.parametrize("form", FORMS)
def test_each_kind_of_table_gives_the_same_and_leaves_no_file(
    published_original, data, form, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    expected = of_months(published(published_original), "2024-06")

    results = wc.estimate(*map(FORMS[form], data), **SETTINGS)

    names = ("curves", "claim_rates", "row_counts")
    assert_same_results(
        {name: getattr(results, name) for name in names}, {name: expected[name] for name in names}
    )
    assert list(tmp_path.iterdir()) == []


def test_one_table_can_hold_both_the_units_and_their_claims():
    table = pd.DataFrame(
        {"VIN": range(50), "sale_date": "2024-01-10", "failure_date": ["2024-02-20"] + [None] * 49}
    )
    section = {"path": table, "columns": {"unit_id": "VIN"}}

    results = wc.estimate(section, section, as_of="2024-06")

    assert results.curves["cdf"].max() == pytest.approx(0.02) and results.rejects.is_empty()


def test_a_column_that_changes_the_meaning_warns_until_it_is_settled():
    sales = pl.DataFrame({"unit_id": range(50), "sale_date": "2024-01-10"})
    claims = pl.DataFrame(
        {"unit_id": range(10), "failure_date": "2024-01-31", "Status": ["Paid", "Denied"] * 5, "code": 7}
    )
    codes = pl.DataFrame({"code": [7], "mode": ["Pump"]})
    settled = {"path": claims, "exclude": {"Status": ["Denied"]}, "lookups": [{"path": codes, "on": "code"}]}

    with pytest.warns(wc.DataWarning, match="Status"):
        assert wc.estimate(sales, claims, as_of="2024-01").curves["cdf"].max() == pytest.approx(0.2)
    with warnings.catch_warnings(action="error"):
        curves = wc.estimate(sales, settled, as_of="2024-01").curves
    assert curves.filter(mode="Pump")["cdf"].max() == pytest.approx(0.1)


def test_open_gives_every_table_and_view_of_the_database(published_config):
    with connect() as connection:
        attach(connection, database_of(published_config), "published")
        connection.execute("USE published")
        expected = {each.name: fetch(connection, f"FROM latest_{each.name}") for each in relations()}
    results = wc.open(published_config.parent)

    assert_same_results({name: getattr(results, name) for name in expected}, expected)
    assert len(results.forecast_accuracy) > 0
    may = wc.open(published_config, as_of="2024-05")
    shutil.rmtree(published_config.parent / "warehouse")
    assert set(may.curves["as_of"]) == {may.as_of} != {results.as_of}


def test_open_reads_the_first_releases_warehouse_whole():
    folder = ROOT / "tests/stored_warehouses/format-1"
    results = wc.open(folder)

    for file in folder.glob("warehouse/results/*/*.parquet"):
        stored = pl.read_parquet(file)
        assert getattr(results, file.stem).select(stored.columns).equals(stored)
    assert all(isinstance(getattr(results, each.name), pl.DataFrame) for each in relations())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"warranty": {"age_limit_day": 365}}, "Did you mean age_limit_days"),
        ({"as_of": "June"}, "is no month or day"),
        ({"as_of": "2019-01"}, "no unit had been sold"),
        ({"claims": "nowhere.csv"}, "matches no data file"),
        ({"claims": 7}, "is a int"),
        ({"claims": {"columns": {}}}, "names no data"),
        (
            {
                "claims": pl.DataFrame(
                    {"unit_id": ["U10001"] * 30, "failure_date": ["soon"] * 29 + ["2024-01-31"]}
                )
            },
            "cannot be read",
        ),
    ],
)
def test_bad_input_is_explained(data, changes, words):
    with pytest.raises(wc.InputError, match=words):
        wc.estimate(**{"sales": data[0], "claims": data[1]} | SETTINGS | changes).curves  # noqa: B018


def test_a_wrong_month_or_table_lists_the_choices(published_original):
    with pytest.raises(wc.InputError, match="Choose from 2024-05, 2024-06"):
        wc.open(published_original.parent, as_of="2023-01")
    with pytest.raises(AttributeError, match="curves"):
        wc.open(published_original.parent).curve  # noqa: B018


def test_estimating_needs_no_dagster_plotly_pandas_or_pyarrow(data):
    code = f"""import sys
sys.modules.update(dict.fromkeys(["dagster", "plotly", "pandas", "pyarrow"]))
import warranty_curves as wc
wc.estimate(*{list(map(str, data))}, **{SETTINGS}).diagnostics"""

    assert python(code, ROOT).stderr == ""


def test_a_package_that_shadows_ours_is_named(tmp_path):
    (tmp_path / "pipelines").mkdir()
    (tmp_path / "pipelines/__init__.py").touch()

    error = python("import warranty_curves", tmp_path).stderr.splitlines()[-1]

    assert error.startswith("ImportError") and f"{tmp_path}/pipelines/__init__.py shadows it" in error


@pytest.mark.parametrize(
    "module", [each.name for each in pkgutil.iter_modules(wc.__path__) if each.name[0] != "_"]
)
def test_the_examples_in_the_docstrings_run(module, published_original, tmp_path, monkeypatch):
    copy_of(published_original, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)

    outcome = doctest.testmod(
        importlib.import_module(f"warranty_curves.{module}"), optionflags=doctest.ELLIPSIS
    )

    assert outcome.attempted and not outcome.failed


def test_every_public_function_has_an_example():
    functions = [getattr(wc, name) for name in wc.__all__ if name.islower()]
    assert [each.__name__ for each in functions if ">>>" not in each.__doc__] == []
