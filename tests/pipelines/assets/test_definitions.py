"""The graph, alone and as a guest in another deployment."""

import importlib
import sys
import warnings
from datetime import date
from pathlib import Path

import dagster as dg
import pytest
import yaml
from dagster._core.instance import InstanceRef

import warranty_curves as wc
from pipelines.assets.definitions import JOB
from pipelines.assets.graph import ASSETS
from pipelines.assets.instance import failure_in
from pipelines.errors import InputError
from tests.small_project import configure, months_in, published, small_project

pytestmark = pytest.mark.system

ROOT = Path(__file__).parents[3]


def standalone():
    (location,) = yaml.safe_load((ROOT / "workspace.yaml").read_text())["load_from"]
    module = importlib.import_module(location["python_module"]["module_name"])
    del sys.modules[module.__name__]
    return module.defs


def offered(definitions):
    (partitions,) = {spec.partitions_def for spec in definitions.resolve_all_asset_specs()}
    return partitions.get_partition_keys()


def test_every_definition_loads_without_a_warning(published_config, monkeypatch):
    monkeypatch.setenv("WARRANTY_CONFIG", str(published_config))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        definitions = standalone()
        dg.Definitions.validate_loadable(definitions)

    assert {job.executor_def.name for job in definitions.get_repository_def().get_all_jobs()} == {
        "in_process"
    }
    specs = {spec.key.to_user_string(): spec for spec in definitions.resolve_all_asset_specs()}
    assert all(spec.description and spec.code_version for spec in specs.values())
    assert [name for name, spec in specs.items() if "dagster/column_schema" not in spec.metadata] == []
    columns = specs["curves"].metadata["dagster/column_schema"].columns
    assert [column.name for column in columns] == published(published_config)["curves"].columns
    assert all(column.description for column in columns)


def test_a_new_project_offers_the_months_from_its_first_sale_and_no_run_moves_them(tmp_path):
    config_file = small_project(tmp_path)

    before = offered(wc.definitions(config_file))
    assert before[0] == "2023-01"
    assert not (tmp_path / "warehouse").exists()
    assert (
        wc.definitions(config_file).resolve_job_def(JOB).execute_in_process(partition_key="2023-03").success
    )
    assert offered(wc.definitions(config_file)) == before


def test_a_month_that_is_not_over_is_not_offered_where_age_counts_months(published_config):
    this_month = date.today().isoformat()[:7]
    assert this_month in offered(wc.definitions(published_config))
    configure(published_config, analysis={"time_step": "month"})
    assert this_month not in offered(wc.definitions(published_config))


def test_without_a_config_the_graph_loads_and_a_run_says_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WARRANTY_CONFIG", raising=False)

    result = (
        standalone().resolve_job_def(JOB).execute_in_process(partition_key="2024-06", raise_on_error=False)
    )

    error = failure_in(result.all_events)
    assert isinstance(error, InputError)
    assert "warranty.toml: does not exist" in str(error)
    assert list(tmp_path.iterdir()) == []


def test_the_checkouts_instance_has_telemetry_off(tmp_path):
    (tmp_path / "dagster.yaml").write_bytes((ROOT / "dagster.yaml").read_bytes())

    assert InstanceRef.from_dir(str(tmp_path)).settings["telemetry"] == {"enabled": False}


def test_two_projects_fit_into_a_deployment_that_has_the_same_names(tmp_path):
    cars, vans = (small_project(tmp_path / name) for name in ("cars", "vans"))
    (extract := tmp_path / "extract.csv").write_bytes(
        (sales := tmp_path / "cars/data/sales.csv").read_bytes()
    )
    sales.unlink()

    @dg.asset(name="sales", required_resource_keys={"run"})
    def erp_sales():
        extract.rename(sales)

    host = dg.Definitions(
        assets=[erp_sales],
        jobs=[dg.define_asset_job(JOB, [erp_sales])],
        resources={"run": "the host's own"},
        executor=dg.multiprocess_executor,
    )
    merged = dg.Definitions.merge(
        host,
        wc.definitions(cars, key_prefix="cars", upstream={"sales": ["sales"]}),
        wc.definitions(vans, key_prefix=["fleet", "vans"]),
    )
    dg.Definitions.validate_loadable(merged)

    assert merged.resolve_job_def(JOB).executor_def.name == "multiprocess"
    job = merged.resolve_job_def("cars_publish_months")
    assert job.executor_def.name == "in_process"
    assert {key.path[0] for key in job.asset_layer.executable_asset_keys} == {"cars"}
    for prefix, others in ((["cars"], [dg.AssetKey("sales")]), (["fleet", "vans"], [])):
        keys = [*others, *(dg.AssetKey([*prefix, name]) for name in ASSETS)]
        everything = merged.resolve_implicit_global_asset_job_def()
        assert everything.execute_in_process(partition_key="2024-06", asset_selection=keys).success
    assert months_in(published(cars)) == months_in(published(vans)) == ["2024-06"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"key_prefix": "my cars"}, "only letters"), ({"upstream": {"sale": ["erp"]}}, "sales, claims, survey")],
)
def test_a_wrong_argument_is_explained(published_config, arguments, words):
    with pytest.raises(InputError, match=words):
        wc.definitions(published_config, **arguments)
