"""Data sets of Meeker and Escobar. The expected Weibull fits are those of R's `survival::survreg`."""

import json

import pytest


@pytest.fixture
def fit(warranty, reference_data):
    def run(name, *options):
        result = warranty("fit", reference_data / "life" / f"{name}.csv", "--json", *options)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return run


@pytest.mark.parametrize(
    ("arguments", "scale", "shape", "log_likelihood"),
    [
        (["bearingcage"], 11792.18, 2.035319, -76.4369),
        (["shockabsorber"], 27718.72, 3.160470, -123.9954),
        (["shockabsorber", "--mode", "Mode1"], 31205.80, 3.383946, -81.4980),
        (["turbine"], 46.77723, 2.175780, -189.2872),
        (["heatexchanger"], 23.61992, 1.345515, -54.4147),
    ],
)
def test_weibull(fit, arguments, scale, shape, log_likelihood):
    result = fit(*arguments)
    assert result["parameters"] == pytest.approx({"scale": scale, "shape": shape}, rel=1e-5)
    assert result["log_likelihood"] == pytest.approx(log_likelihood, abs=5e-5)


def test_limited_failure_population(fit):
    result = fit("lfp1370", "--distribution", "weibull-lfp", "--quantile", 0.001)
    expected = {"scale": 28.3672, "shape": 0.495976, "fraction": 0.006744}
    assert result["parameters"] == pytest.approx(expected, rel=1e-4)
    assert result["log_likelihood"] == pytest.approx(-293.0329, abs=5e-5)


def test_valve_seats(fit):
    options = "--distribution", "power-law", "--column", "unit_id=engine", "--at", 300, "--at", 600
    counts = [point["observed_mean_count"]["estimate"] for point in fit("valveseat", *options)["at"]]
    assert counts == pytest.approx([0.46341, 1.01426], abs=5e-6)
