import importlib
import sys
import warnings
from pathlib import Path

import dagster as dg
import pytest
import yaml
from dagster._core.instance import InstanceRef

from pipelines.analyses.stages import STAGES
from pipelines.assets.definitions import JOB, build_definitions, publishing_job
from pipelines.config.load import load_project
from pipelines.errors import InputError
from pipelines.launching.materialize import failure_in
from tests.small_project import assert_same_results, months_in, published

ROOT = Path(__file__).parents[3]


def test_every_definition_loads_without_a_warning(published_config):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        definitions = build_definitions(load_project(published_config))
        dg.Definitions.validate_loadable(definitions)
    jobs = definitions.get_repository_def().get_all_jobs()
    assert {job.executor_def.name for job in jobs} == {"in_process"}
    specs = definitions.resolve_all_asset_specs()
    assert {spec.key.to_user_string() for spec in specs} == {
        *("sales", "claims", "survey", "linked", "known", "exposure", "diagnostics", "warehouse", "report"),
        *(stage.name for stage in STAGES),
    }
    assert all(
        spec.description and spec.partitions_def.get_first_partition_key() == "2023-01" for spec in specs
    )


def test_without_a_config_the_graph_loads_and_a_run_says_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WARRANTY_CONFIG", raising=False)
    (location,) = yaml.safe_load((ROOT / "workspace.yaml").read_text())["load_from"]
    module = importlib.import_module(location["python_module"]["module_name"])
    del sys.modules[module.__name__]

    result = module.defs.resolve_job_def(JOB).execute_in_process(
        partition_key="2024-06", raise_on_error=False
    )

    error = failure_in(result.all_events)
    assert isinstance(error, InputError)
    assert "warranty.toml: does not exist" in str(error)
    assert list(tmp_path.iterdir()) == []


def test_the_checkouts_instance_has_telemetry_off(tmp_path):
    (tmp_path / "dagster.yaml").write_bytes((ROOT / "dagster.yaml").read_bytes())
    assert InstanceRef.from_dir(str(tmp_path)).settings["telemetry"] == {"enabled": False}


def test_one_ranged_run_equals_a_run_for_each_month(published_config):
    before = published(published_config)
    months = {
        "dagster/asset_partition_range_start": "2024-05",
        "dagster/asset_partition_range_end": "2024-06",
    }

    result = publishing_job(load_project(published_config)).execute_in_process(tags=months)

    after = published(published_config)
    assert_same_results(after, before)
    assert set(after["runs"]["run_id"]) == {result.run_id}
    metadata = result.asset_materializations_for_node("curves")[0].metadata
    assert metadata["curves rows"].value == len(after["curves"])
    assert "| product |" in metadata["preview"].value
    checks = {check.check_name: check.passed for check in result.get_asset_check_evaluations()}
    assert checks["rows_accounted_for"] and checks["rows_readable"] and checks["curves_valid"]


@pytest.mark.parametrize(("tag", "words"), [("17 June", "is no date"), ("2024-05-17", "is not in 2024-06")])
def test_a_wrong_as_of_tag_is_refused(published_config, tag, words):
    result = publishing_job(load_project(published_config)).execute_in_process(
        partition_key="2024-06", tags={"warranty/as_of": tag}, raise_on_error=False
    )
    assert words in str(failure_in(result.all_events))
    assert months_in(published(published_config)) == ["2024-05", "2024-06"]
