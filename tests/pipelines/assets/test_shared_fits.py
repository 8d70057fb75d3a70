"""A fit is an asset: computed once for a month, and handed to the stages that name it."""

import os
import pickle
from collections import Counter
from dataclasses import replace

import dagster as dg
import pytest
from polars.testing import assert_frame_equal

import warranty_curves as wc
from pipelines.analyses import month as month_module
from pipelines.analyses.stages import FITS, STAGES
from pipelines.assets.definitions import JOB
from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.warehouse.stored_fits import read_fit, write_fit
from tests.small_project import small_project

ONCE_EACH = {fit.name: 1 for fit in FITS}


@pytest.fixture
def computed(monkeypatch):
    """How often each fit has been computed."""
    calls = Counter()
    for fit in FITS:

        def compute(*arguments, fit=fit):
            calls[fit.name] += 1
            return fit.compute(*arguments)

        monkeypatch.setitem(month_module._ESTIMATES, fit.name, replace(fit, compute=compute))
    return calls


def test_the_graph_shows_who_takes_a_fit(published_config):
    specs = wc.definitions(published_config).resolve_all_asset_specs()
    takers = {spec.key.path[-1] for spec in specs if ["scales"] in [dep.asset_key.path for dep in spec.deps]}

    assert takers >= {"curves", "term_prices", "models", "maintenance"}
    assert "sensitivity" not in takers


@pytest.mark.parametrize("assets", [None, ["curves", "models"]], ids=["all", "without the fit"])
def test_a_run_computes_a_fit_once(tmp_path, computed, assets):
    job = wc.definitions(small_project(tmp_path)).resolve_job_def(JOB)
    keys = assets and list(map(dg.AssetKey, assets))

    assert job.execute_in_process(partition_key="2024-06", asset_selection=keys).success
    assert computed == ({"scales": 1} if assets else ONCE_EACH)


def test_a_later_process_of_the_run_takes_the_stored_fits(tmp_path, computed):
    takers = [stage.name for stage in STAGES if stage.fits]
    with open_run(load_project(small_project(tmp_path))) as run:
        first = run.month(day := run.inventory.default_as_of(run.today))
        for fit in FITS:
            run.staged(day).keep_fit(fit.name, first.fit(fit.name))
        for stage in takers:
            expected = {name: rows.collect() for name, rows in first.compute(stage).items()}
            for name, rows in run.month(day).compute(stage).items():
                assert_frame_equal(rows.collect(), expected[name])

    assert computed == ONCE_EACH


def test_a_stored_fit_holds_only_data(tmp_path):
    write_fit({"call": os.getcwd}, tmp_path / "fit")

    with pytest.raises(pickle.UnpicklingError, match="getcwd"):
        read_fit(tmp_path / "fit")
