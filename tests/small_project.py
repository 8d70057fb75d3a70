"""A simulated project that runs in a second or two, and ways to compare what projects have published."""

import shutil
from datetime import date

import polars as pl
import tomlkit
from polars.testing import assert_frame_equal

from pipelines.assets.launch import run_month
from pipelines.config.load import load_project
from pipelines.database import attach, connect, fetch
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate, write_project

# They tell one run from another, and are no results.
_OF_THE_RUN = ("run_id", "finished_at")


def small_project(folder, start=date(2023, 1, 1), end=date(2024, 6, 30), **sections):
    """Returns the config file."""
    pump = Mode("Pump", "age", 1.2, 2000)
    product = Product("Van", units=1500, modes=(pump,), age_limit_days=365)
    design = FleetDesign((product,), start, (end - start).days + 1, end, mean_lag=10)
    settings = settings_for(design) | {"models": {"distributions": ["weibull"]}} | sections
    return write_project(folder, simulate(design, seed=1), settings)


def published_project(folder):
    """The small project with May and June 2024 published."""
    config_file = small_project(folder)
    for as_of in (date(2024, 5, 31), date(2024, 6, 30)):
        run_month(load_project(config_file), as_of)
    return config_file


def copy_of(config_file, folder):
    return shutil.copytree(config_file.parent, folder, dirs_exist_ok=True) / config_file.name


def configure(config_file, **sections):
    settings = tomlkit.parse(config_file.read_text()).unwrap()
    for name, keys in sections.items():
        settings[name] = settings.get(name, {}) | keys
    config_file.write_text(tomlkit.dumps(settings))


def database_of(config_file):
    return config_file.parent / "warehouse/warranty.duckdb"


def published(config_file):
    """Every table that the published file has."""
    with connect() as connection:
        attach(connection, database_of(config_file), "published")
        names = connection.execute("SELECT table_name FROM duckdb_tables()").fetchall()
        return {name: fetch(connection, f"FROM published.{name}") for (name,) in names}


def months_in(tables):
    return sorted(tables["runs"]["month"])


def of_months(tables, *months):
    return {
        name: frame.filter(pl.col("as_of").dt.strftime("%Y-%m").is_in(months))
        for name, frame in tables.items()
    }


def assert_same_results(found, expected, but=()):
    assert found.keys() == expected.keys()
    for name in expected:
        one, other = (tables[name].drop(*_OF_THE_RUN, *but, strict=False) for tables in (found, expected))
        # Labels first, so that rounding in a number cannot change the order.
        order = sorted(other.columns, key=lambda column: other.schema[column].is_float())
        try:
            assert_frame_equal(one.sort(order), other.sort(order), rel_tol=1e-9, abs_tol=1e-12)
        except AssertionError as error:
            raise AssertionError(f"the table {name} differs: {error}") from None
