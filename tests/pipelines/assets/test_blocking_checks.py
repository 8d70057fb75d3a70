"""A month that fails a check is not published, and the last good result stays."""

import dagster as dg
import polars as pl
import pytest

from pipelines.analyses import month
from pipelines.analyses.blocking_checks import invalid_curves
from pipelines.assets.definitions import publishing_job
from tests.small_project import configure, database_of, published

pytestmark = pytest.mark.system


def spoil_claims(config_file, rows):
    file = config_file.parent / "data/claims.csv"
    claims = pl.read_csv(file)
    spoilt = pl.when(pl.int_range(pl.len()) < rows).then(pl.lit("soon")).otherwise("failure_date")
    claims.with_columns(failure_date=spoilt).write_csv(file)


@pytest.fixture
def blocked(published_config, warranty):
    """Runs June again, and makes sure that the published file is as it was."""

    def run():
        before = database_of(published_config).read_bytes()
        result = warranty("run", "--as-of", "2024-06", "--force", "--config", published_config)
        assert "2024-06 was not published" in result.stderr
        assert database_of(published_config).read_bytes() == before
        assert len(list(published_config.parent.glob("warehouse/results/*.1"))) == 2
        return result

    return run


def test_too_many_unreadable_rows_block_until_the_ceiling_is_raised(published_config, blocked, warranty):
    spoil_claims(published_config, 20)

    result = blocked()
    assert result.exit_code == 2
    assert "data/claims.csv: 20 of" in result.stderr
    assert "line 2:" in result.stderr

    configure(published_config, checks={"max_unreadable_share": 0.5})
    assert warranty("run", "--config", published_config).exit_code == 0
    assert len(published(published_config)["rejects"].filter(reason="unreadable value")) == 20


def test_a_stated_ceiling_excuses_no_row(published_config, blocked):
    spoil_claims(published_config, 1)
    configure(published_config, checks={"max_unreadable_share": 0})
    assert "1 of" in blocked().stderr


def test_a_lost_row_blocks(blocked, monkeypatch):
    audit_tables = month.audit_tables

    def losing_a_row(*arguments):
        tables = audit_tables(*arguments)
        return tables | {"row_counts": tables["row_counts"].with_columns(pl.col("rows_used") - 1)}

    monkeypatch.setattr(month, "audit_tables", losing_a_row)
    result = blocked()
    assert result.exit_code == 1
    assert "1,500 sales rows were read, but 1,499 are accounted for" in result.stderr


def test_a_falling_curve_blocks(blocked, monkeypatch):
    conformed = month.conformed

    def falling(tables, *others):
        tables = conformed(tables, *others)
        tables |= {"curves": tables["curves"].with_columns(t=-pl.col("t"))} if "curves" in tables else {}
        return tables

    monkeypatch.setattr(month, "conformed", falling)
    assert "points of the curves fall" in blocked().stderr


def test_the_warehouse_asset_alone_cannot_get_round_the_checks(published_config):
    spoil_claims(published_config, 20)
    before = database_of(published_config).read_bytes()

    result = publishing_job(published_config).execute_in_process(
        partition_key="2024-06", asset_selection=[dg.AssetKey("warehouse")], raise_on_error=False
    )

    assert "cannot be read" in result.failure_data_for_node("month").user_failure_data.description
    assert database_of(published_config).read_bytes() == before


@pytest.mark.parametrize(
    "fault",
    [{"cdf": 1.01, "upper": 1.01}, {"cdf": None}, {"se": float("nan")}, {"lower": -0.01}, {"upper": 0.0}],
    ids=str,
)
def test_each_fault_of_a_curve_is_found(published_config, fault):
    curves = published(published_config)["curves"].filter(pl.col("as_of").dt.month() == 6)
    assert invalid_curves(curves) is None
    spoilt = curves.with_columns(**{name: pl.lit(value, pl.Float64) for name, value in fault.items()})
    assert invalid_curves(spoilt)
