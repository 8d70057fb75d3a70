"""What Dagster shows is what exists."""

import os
from pathlib import Path

import dagster as dg
import polars as pl
import pytest

from pipelines.analyses import blocking_checks
from pipelines.analyses.month import STEPS, Month
from pipelines.assets.definitions import publishing_job
from pipelines.assets.instance import failure_in
from tests.small_project import assert_same_results, months_in, of_months, published, small_project

pytestmark = pytest.mark.system


def materialize(config_file, first, last=None, only=None, instance=None, **tags):
    tags |= {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last or first}
    return publishing_job(config_file, "2022-01").execute_in_process(
        tags=tags,
        instance=instance,
        asset_selection=only and list(map(dg.AssetKey, only)),
        raise_on_error=False,
    )


def marked(result, asset):
    events = (event.materialization for event in result.get_asset_materialization_events())
    return {each.partition: each.metadata for each in events if each.asset_key == dg.AssetKey(asset)}


def test_one_ranged_run_equals_a_run_for_each_month_and_gives_each_its_own_counts(published_config):
    before = published(published_config)

    result = materialize(published_config, "2024-05", "2024-06")

    after = published(published_config)
    assert_same_results(after, before)
    assert set(after["runs"]["run_id"]) == {result.run_id}
    for month in ("2024-05", "2024-06"):
        tables = of_months(after, month)
        assert marked(result, "censoring")[month]["dagster/row_count"].value == len(tables["censoring"])
        claims = tables["row_counts"].filter(source="claims")["rows_used"].item()
        assert marked(result, "claims")[month]["dagster/row_count"].value == claims
        assert "| product |" in marked(result, "curves")[month]["preview"].value


def test_an_asset_alone_stores_its_tables_and_the_warehouse_takes_them(tmp_path, monkeypatch):
    config_file = small_project(tmp_path)

    stored = Path(
        marked(materialize(config_file, "2024-06", only=["curves"]), "curves")["2024-06"]["path"].value
    )

    curves = pl.read_parquet(stored / "curves.parquet")
    assert len(curves) and not (tmp_path / "warehouse/results").exists()
    computed, compute = [], Month.compute
    monkeypatch.setattr(Month, "compute", lambda month, step: computed.append(step) or compute(month, step))
    assert materialize(config_file, "2024-06", only=["warehouse"]).success
    assert "models" in computed and "curves" not in computed
    assert_same_results({"curves": published(config_file)["curves"]}, {"curves": curves})


def test_tables_that_were_stored_from_other_files_are_not_published(published_config):
    before, file = published(published_config), published_config.parent / "data/claims.csv"
    pl.read_csv(file).with_columns(pl.col("cost") * 2).write_csv(file)

    assert materialize(published_config, "2024-06", only=["warehouse"]).success

    costs = [
        of_months(each, "2024-06")["reported_claims"]["cost"].sum()
        for each in (before, published(published_config))
    ]
    assert costs[1] == pytest.approx(2 * costs[0])


def test_the_report_alone_needs_a_published_month(published_config):
    (published_config.parent / "warehouse/report.html").unlink()

    refused = materialize(published_config, "2024-04", only=["report"])
    written = materialize(published_config, "2024-06", only=["report"])

    assert "2024-04 is not published" in str(failure_in(refused.all_events)) and not marked(refused, "report")
    assert Path(marked(written, "report")["2024-06"]["path"].value).is_file()


def test_a_month_with_no_result_is_not_marked(published_config):
    result = materialize(published_config, "2022-12", "2023-01")

    assert result.success
    assert [asset for asset in (*STEPS, "warehouse", "report") if "2022-12" in marked(result, asset)] == []
    assert set(marked(result, "curves")) == set(marked(result, "warehouse")) == {"2023-01"}


def test_a_bad_month_blocks_no_other_and_its_check_stays_failed(published_config, monkeypatch):
    monkeypatch.setattr(
        blocking_checks, "invalid_curves", lambda curves: "It falls." * (curves["as_of"][0].month == 2)
    )
    instance = dg.DagsterInstance.ephemeral()

    result = materialize(published_config, "2024-01", "2024-03", instance=instance)
    assert materialize(published_config, "2024-04", instance=instance).success

    assert "2024-02 was not published" in str(failure_in(result.all_events))
    assert set(marked(result, "warehouse")) == set(marked(result, "curves")) == {"2024-01", "2024-03"}
    assert "2024-02" not in months_in(published(published_config))
    key = dg.AssetCheckKey(dg.AssetKey("curves"), "curves_valid")
    shown = {
        each.partition_key: each.latest_execution_status.name
        for each in instance.event_log_storage.get_asset_check_partition_info([key])
    }
    assert shown == {
        "2024-01": "SUCCEEDED",
        "2024-02": "FAILED",
        "2024-03": "SUCCEEDED",
        "2024-04": "SUCCEEDED",
    }


@pytest.mark.parametrize(("tag", "words"), [("17 June", "is no date"), ("2024-05-17", "is not in 2024-06")])
def test_a_wrong_as_of_tag_is_refused(published_config, tag, words):
    result = materialize(published_config, "2024-06", **{"warranty/as_of": tag})

    assert words in str(failure_in(result.all_events))
    assert months_in(published(published_config)) == ["2024-05", "2024-06"]


def test_a_fault_of_the_code_is_not_swallowed(published_config, monkeypatch):
    monkeypatch.setattr(blocking_checks, "invalid_curves", lambda curves: 1 / 0)

    assert "ZeroDivisionError" in str(failure_in(materialize(published_config, "2024-06").all_events))


def job_with_a_process_for_each_step():
    """Between the steps that read and those that estimate, the claims file is overwritten."""
    import warranty_curves as wc

    config_file = Path(os.environ["WARRANTY_CONFIG"])

    @dg.asset(deps=["claims"])
    def overwrite():
        (config_file.parent / "data/claims.csv").write_text("unit_id,failure_date\n")

    ours = wc.definitions(config_file, upstream={"survey": ["overwrite"]})
    everything = dg.define_asset_job("everything", executor_def=dg.multiprocess_executor)
    return dg.Definitions.merge(ours, dg.Definitions(assets=[overwrite], jobs=[everything])).resolve_job_def(
        "everything"
    )


def test_steps_in_processes_of_their_own_see_one_version_of_each_file(
    published_config, tmp_path, monkeypatch
):
    before = published(published_config)
    monkeypatch.setenv("WARRANTY_CONFIG", str(published_config))
    job = dg.build_reconstructable_job(
        "tests.pipelines.assets.test_graph", job_with_a_process_for_each_step.__name__
    )

    with dg.instance_for_test() as instance:
        result = dg.execute_job(job, instance, tags={"dagster/partition": "2024-06"}, raise_on_error=True)

    after = published(published_config)
    assert of_months(after, "2024-06")["runs"]["run_id"].item() == result.run_id
    assert_same_results(after, before)
    assert list(tmp_path.glob("warehouse/work/*")) == []
