import pytest
from pydantic import ValidationError
from scipy import stats

from benchmarks.calibration import models as calibration
from pipelines.config.models import System
from tests.hand_made import step

VENT = {"distribution": "uniform", "lower": 0, "upper": 2000}
SYSTEMS = {
    "blocks": {"series": ["seal", {"parallel": ["bearing", "Vent"]}], "lives": {"vent": VENT}},
    "paths": {"paths": [["seal", "bearing"], ["Seal", "vent"]], "lives": {"vent": VENT}},
    "cuts": {"cuts": [["seal"], ["bearing", "vent"]], "lives": {"vent": VENT}},
    "standby": {"standby": ["seal", "seal"]},
}


@pytest.fixture(scope="module")
def tables():
    models = {"distributions": ["exponential"]}
    return step("models")(
        calibration.simulated_fleet(calibration.SCENARIOS[0], 7, 1, models=models, systems=SYSTEMS)
    )


def test_paths_and_cuts_equal_the_blocks_that_they_describe(tables):
    curves = tables["system_curves"].filter(product="0")
    blocks = curves.filter(system="blocks")
    assert (set(blocks["scale"]), set(blocks["source"])) == ({"age"}, {"curves", "fits"})
    for name in ("paths", "cuts"):
        for column in ("cdf", "lower", "upper"):
            assert curves.filter(system=name)[column].to_numpy() == pytest.approx(blocks[column].to_numpy())
    fitted = tables["fitted_curves"].filter(product="0", scale="age")
    seal, bearing = (fitted.filter(mode=mode)["cdf"].to_numpy() for mode in ("seal", "bearing"))
    ours = blocks.filter(source="fits")
    vent = (ours["t"].to_numpy() + 0.5) / 2000
    assert ours["cdf"].to_numpy() == pytest.approx(1 - (1 - seal) * (1 - bearing * vent))
    assert "unknown_mode" not in tables["diagnostics"]["code"]


def test_two_exponential_modes_in_standby_are_a_gamma(tables):
    keys = {"product": "0", "scale": "age"}
    ours = tables["system_curves"].filter(system="standby", **keys)
    rate = tables["fit_parameters"].filter(mode="seal", **keys).row(0, named=True)
    assert set(ours["source"]) == {"fits"}
    for column, value in {"cdf": rate["estimate"], "lower": rate["lower"], "upper": rate["upper"]}.items():
        exact = stats.gamma.cdf((ours["t"] + 0.5) * value, 2)
        assert ours[column].to_numpy() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"paths": [["a"], []]}, "no parts"),
        ({"paths": [["a"]], "cuts": [["a"]]}, "state one of"),
        ({"series": ["a"], "lives": {"b": VENT}}, "no part of the system"),
        ({"series": ["a"], "lives": {"a": VENT | {"upper": -1}}}, "upper cannot be -1"),
        ({"series": ["a", "b"], "lives": {"a": VENT, "b": VENT | {"on": "usage"}}}, "one scale"),
        ({"series": [{"series": ["a"], "lives": {"a": VENT}}]}, "whole system"),
    ],
)
def test_structures_that_make_no_sense_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        System.model_validate(keys)
