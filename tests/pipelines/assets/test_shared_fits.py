"""A fit is an asset: computed once for a month, and handed to the stages that name it."""

from collections import Counter
from dataclasses import replace

import dagster as dg
import pytest

import warranty_curves as wc
from pipelines.analyses import month as month_module
from pipelines.analyses.stages import FITS
from pipelines.assets.definitions import JOB
from tests.small_project import small_project

pytestmark = pytest.mark.system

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
