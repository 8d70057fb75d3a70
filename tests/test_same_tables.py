"""The comparison with a release's tables finds what it should."""

import polars as pl
import pytest

from benchmarks.same_tables import differences

RELEASED = pl.DataFrame(
    {"mode": ["A", "B"], "cdf": [0.25, None], "life": [3e6, 1.0], "parameters": ['{"shape": 1.5}', None]}
)


def test_rounding_and_a_new_column_are_no_difference():
    today = RELEASED.with_columns(
        pl.col("cdf", "life") * (1 + 1e-12), parameters=pl.Series(['{"shape": 1.5000000000001}', None]), new=1
    )
    assert list(differences(RELEASED, today)) == []


@pytest.mark.parametrize(
    "today",
    [
        RELEASED.reverse(),
        RELEASED.head(1),
        RELEASED.drop("life"),
        RELEASED.with_columns(pl.col("cdf") + 1e-8),
        RELEASED.with_columns(pl.col("cdf").fill_null(0.0)),
        RELEASED.with_columns(pl.col("life") * (1 + 1e-8)),
        RELEASED.with_columns(parameters=pl.Series(['{"shape": 1.50001}', None])),
        RELEASED.with_columns(parameters=pl.Series(['{"scale": 1.5}', None])),
    ],
)
def test_anything_else_is(today):
    assert list(differences(RELEASED, today))
