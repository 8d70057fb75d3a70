"""Row order, the split into files and the file format never change a result."""

import gzip
from datetime import date
from itertools import pairwise
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import polars as pl
import pytest
import tomlkit
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from pipelines.database import attach, connect, fetch, register
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate

FORMATS = ("csv", "tsv.gz", "parquet", "xlsx", "duckdb")
MODES = (Mode("Brake", "usage", 1.5, 30_000), Mode("Kühler", "age", 1.0, 2_000, repeats=True))
DESIGN = FleetDesign(
    (Product("Van", 400, MODES, age_limit_days=180, usage_limit=6_000, survey=60),),
    start=date(2023, 1, 1),
    production_days=150,
    end=date(2023, 9, 30),
    mean_lag=5,
    missing_readings=0.1,
    goodwill=0.5,
)
# These name files and lines, or the run itself.
ABOUT_THE_FILES = ("runs", "rejects", "diagnostics")
QUICK = settings(deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))


def save(frame: pl.DataFrame, stem: Path, kind: str) -> Path:
    file = stem.with_name(f"{stem.name}.{kind}")
    file.unlink(missing_ok=True)
    if kind == "csv":
        frame.write_csv(file)
    elif kind == "tsv.gz":
        file.write_bytes(gzip.compress(frame.write_csv(separator="\t").encode("utf-16")))
    elif kind == "parquet":
        frame.write_parquet(file)
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for row in (["An export"], frame.columns, *frame.rows()):
            book.active.append(row)
        book.save(file)
    else:
        with duckdb.connect(file) as connection:
            register(connection, "frame", frame)
            connection.execute("CREATE TABLE export AS FROM frame")
    return file


CLAIM = st.fixed_dictionaries(
    {
        "unit_id": st.text("0019AB", min_size=1, max_size=18),
        "failure_date": st.dates(date(1990, 1, 1), date(2060, 1, 1)),
        "mode": st.none() | st.text("ab1ü字,;|\"'", min_size=1, max_size=6),
        "cost": st.none() | st.integers(-(10**8), 10**8).map(lambda cents: cents / 100),
    }
)


@pytest.mark.parametrize("kind", FORMATS)
@settings(QUICK, max_examples=6)
@given(claims=st.lists(CLAIM, min_size=1, max_size=10))
def test_every_format_gives_back_the_values_that_were_saved(read, tmp_path, kind, claims):
    frame = pl.DataFrame(claims, schema_overrides={"mode": pl.String, "cost": pl.Float64})
    assert_frame_equal(read(save(frame, tmp_path / "claims", kind)).rows[frame.columns], frame)


@pytest.fixture(scope="module")
def results(warranty, tmp_path_factory):
    """Runs the fleet with each table cut into one file for each of `kinds`."""
    fleet = simulate(DESIGN, 1)

    def run(kinds, seed=None):
        folder, config = tmp_path_factory.mktemp("project"), settings_for(DESIGN)
        config["models"] = {"distributions": ["weibull"]}
        random = np.random.default_rng(seed)
        for source in ("sales", "claims", "survey"):
            frame = getattr(fleet, source)
            frame = frame if seed is None else frame[random.permutation(len(frame))]
            cuts = [0, *sorted(random.integers(0, len(frame), len(kinds) - 1)), len(frame)]
            for number, (start, end) in enumerate(pairwise(cuts)):
                save(frame[start:end], folder / f"{source}_{number}", kinds[number])
            config[source]["path"] = f"{source}_*"
        (folder / "warranty.toml").write_text(tomlkit.dumps(config), "utf-8")
        result = warranty("run", "--config", folder / "warranty.toml")
        assert result.exit_code == 0, result.output
        with connect() as connection:
            attach(connection, folder / "warehouse/warranty.duckdb", "published")
            names = [name for (name,) in connection.sql("SELECT table_name FROM duckdb_tables()").fetchall()]
            return {
                name: fetch(connection, f"FROM published.{name} ORDER BY ALL")
                for name in names
                if name not in ABOUT_THE_FILES
            }

    return run


@pytest.fixture(scope="module")
def plain(results):
    tables = results(["csv"])
    assert set(tables["curves"]["scale"]) == {"age", "usage"}
    return tables


@pytest.mark.system
@settings(QUICK, max_examples=1, phases=[Phase.explicit, Phase.generate])
@given(kinds=st.lists(st.sampled_from(FORMATS), min_size=1, max_size=3), seed=st.integers(0, 2**32))
@example(kinds=list(FORMATS), seed=1)
def test_order_split_and_format_change_no_result(results, plain, kinds, seed):
    for name, table in results(kinds, seed).items():
        assert_frame_equal(table, plain[name], rel_tol=1e-9, abs_tol=1e-12)
