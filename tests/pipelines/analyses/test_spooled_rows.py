"""A stage's parts become a table in the right order, however they wait for it."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from pipelines.analyses.tables import Labels, Mark, Repeat, SpooledRows, spooled_tables, texts
from pipelines.findings import Finding
from pipelines.warehouse.schema import conformed, frame_schemas


def as_tables(parts):
    return {
        name: pl.concat(rows, how="diagonal_relaxed") if isinstance(rows, SpooledRows) else rows
        for name, rows in spooled_tables(parts, None).items()
    }


def test_ranks_repeats_and_every_kind_of_column(monkeypatch):
    monkeypatch.setattr("pipelines.analyses.tables._BATCH_ROWS", 2)
    tables = as_tables(
        [
            ("rows", {"product": "last", "mode": "Belt", "t": np.array([9.0])}, 1),
            Mark(),
            ("rows", {"product": "pool", "mode": Labels(["A", "B"], np.array([1, 0, 1])), "t": 1.0}),
            ("rows", {"product": "pool", "mode": texts([None]), "t": np.array([np.inf])}),
            Finding("info", "code", "Text.", "pool"),
            Repeat("only"),
        ]
    )

    pool = [("B", 1.0), ("A", 1.0), ("B", 1.0), (None, None)]
    expected = [(product, *row) for product in ("pool", "only") for row in pool]
    assert tables["rows"].rows() == [*expected, ("last", "Belt", 9.0)]
    assert tables["diagnostics"]["product"].to_list() == ["pool", "only"]


@pytest.mark.parametrize("in_memory", [1, 10**9])
def test_a_long_table_can_be_queried_in_part_and_leaves_no_file(tmp_path, monkeypatch, in_memory):
    monkeypatch.setattr("pipelines.analyses.tables._BATCH_ROWS", 4)
    monkeypatch.setattr("pipelines.analyses.tables._BYTES_IN_MEMORY", in_memory)
    columns = dict.fromkeys(frame_schemas()["reporting_lag"].names()[1:]) | {"t": np.arange(10.0)}
    spooled = spooled_tables([("reporting_lag", columns)], tmp_path)
    table = conformed(spooled, ["reporting_lag", "diagnostics"], date(2024, 6, 30))["reporting_lag"]

    assert table.collect().schema == frame_schemas()["reporting_lag"]
    assert table.head(6).filter(pl.col("t") > 3).select("t").collect()["t"].to_list() == [4, 5]
    assert table.filter(pl.col("t") > 3).head(3).select("t").collect()["t"].to_list() == [4, 5, 6]
    assert list(tmp_path.iterdir()) == []
