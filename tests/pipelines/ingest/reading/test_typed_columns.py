"""A typed column keeps its meaning, and one that is not read cannot stop the reading."""

import json
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipelines.errors import InputError
from warranty_curves._inputs import as_origin

CLAIM = {"unit_id": ["A1"], "failure_date": [date(2024, 1, 31)], "cost": [1.234]}
ROW = [("A1", date(2024, 1, 31), 1.234)]
ODD_IN_SQL = (
    "1::VARIANT, {'a': 1::VARIANT}, INTERVAL 3 DAY, 'POINT(1 2)'::GEOMETRY, TIMETZ '10:00:00+01', "
    "TIME '24:00:00', union_value(a := 1), MAP {1: 2}, '101'::BIT, 'a'::ENUM ('a'), uuid(), [[1]], 1::BIGNUM"
)


def test_no_arrow_type_stops_a_table_or_a_parquet_file(read, tmp_path, capfd):
    stored = {
        "wide": pa.array([Decimal(1)], pa.decimal256(50, 3)),
        "zone": pa.array([0], pa.timestamp("s", "Mars/Olympus")),
        "json": pa.array(["{}"], pa.json_()),
        "empty": pa.array([[]], pa.list_(pa.int8(), 0)),
    }
    others = {
        "interval": pa.array([pa.MonthDayNano([1, 1, 1])]),
        "runs": pa.RunEndEncodedArray.from_arrays([1], ["a"]),
        "union": pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])]),
    }
    pq.write_table(pa.table(CLAIM | stored), file := tmp_path / "claims.parquet")
    for origin in (file, as_origin(pa.table(CLAIM | stored | others), "claims")):
        assert read(origin, decimal=",").rows[list(CLAIM)].rows() == ROW
    assert "panicked" not in capfd.readouterr().err


def test_no_sql_type_stops_a_database_or_its_parquet_file(read, tmp_path, capfd):
    with duckdb.connect(database := tmp_path / "erp.duckdb") as connection:
        claim = "'A1' AS unit_id, DATE '2024-01-31' AS failure_date, 1.234 AS cost"
        connection.execute(f"CREATE TABLE claims AS SELECT {claim}, {ODD_IN_SQL}")
        for name, odd in (("variant", "1::VARIANT"), ("interval", "INTERVAL 3 DAY")):
            connection.execute(f"COPY (SELECT {claim}, {odd}) TO '{tmp_path / name}.parquet'")
    for file in (database, *tmp_path.glob("*.parquet")):
        assert read(file, decimal=",").rows[list(CLAIM)].rows() == ROW
    assert "panicked" not in capfd.readouterr().err


def test_no_pandas_type_stops_a_frame(read):
    odd = {
        "seconds": np.array([1], "m8[s]"),
        "far": np.array(["9999-12-31"], "M8[s]"),
        "complex": [1j],
        "half": np.array([1], np.float16),
        "long": np.array([1], np.longdouble),
        "swapped": np.array([1], ">i4"),
        "huge": [10**40],
        "bins": pd.cut([1], 2),
        "nested": [{"a": [1]}],
        "broken": ["\ud800"],
        "sparse": pd.arrays.SparseArray([1.5]),
    }
    assert read(as_origin(pd.DataFrame(CLAIM | odd), "claims")).rows[list(CLAIM)].rows() == ROW


@pytest.mark.parametrize(("zone", "day"), [("+05:30", 31), ("-03:30", 30), ("Asia/Kolkata", 31)])
def test_a_timestamp_is_dated_in_its_own_zone(read, zone, day):
    moment = pa.array([datetime(2024, 1, 30, 18, 45, tzinfo=UTC)], pa.timestamp("s", zone))
    table = pa.table(CLAIM | {"failure_date": moment})
    for given in (table, table.to_pandas()):
        assert read(as_origin(given, "claims"))["failure_date"] == [f"2024-01-{day}"]


def test_a_period_is_a_month(read, tmp_path):
    pd.DataFrame(CLAIM | {"failure_date": [pd.Period("2024-03")]}).to_parquet(file := tmp_path / "a.parquet")
    found = read(file)
    assert (found["failure_date"], found.facts.month_only) == (["2024-03-01"], ("failure_date",))


def test_each_value_of_a_mixed_column_keeps_its_type(read):
    costs = [1.234, "1.234", "2,5", Decimal("1.234"), np.float32(1.234), 7, None]
    frame = {"unit_id": [12345.0, *"BCDEFG"], "failure_date": [date(2024, 1, 31)] * 7, "cost": costs}
    objects = pl.DataFrame({name: pl.Series(values, dtype=pl.Object) for name, values in frame.items()})
    for given in (pd.DataFrame(frame), objects):
        found = read(as_origin(given, "claims"))
        assert (found["unit_id"][0], found["cost"]) == ("12345", [1.234, 1234, 2.5, 1.234, 1.234, 7, None])
    records = [{"unit_id": "A", "failure_date": "2024-01-31", "cost": cost} for cost in costs[:3]]
    assert read("\n".join(map(json.dumps, records)))["cost"] == [1.234, 1234, 2.5]


def test_a_duration_is_in_days_whatever_the_decimal_mark(read):
    survey = pl.DataFrame({"age_days": [timedelta(days=1.5)], "usage": ["1,5"]})
    assert read(as_origin(survey, "survey"), "survey").rows["age_days", "usage"].row(0) == (1.5, 1.5)


def test_bytes_are_text_in_the_stated_encoding(read):
    frame = as_origin(pd.DataFrame(CLAIM | {"mode": ["Dveře".encode("cp1250")]}), "claims")
    assert read(frame, encoding="cp1250")["mode"] == ["Dveře"]


def test_a_column_of_lists_cannot_be_read_as_a_field(read):
    with pytest.raises(InputError, match="column 'mode', line 1: holds lists"):
        read(as_origin(pl.DataFrame(CLAIM | {"mode": [["Seal"]]}), "claims"))
