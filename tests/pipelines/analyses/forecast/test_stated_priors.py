"""`[[forecast.priors]]`: a launch starts from another product's rates, until it has claims of its own."""

import polars as pl
import pytest

from pipelines.errors import DataWarning, InputError
from tests.plain_fleet import MODES, plain_fleet, total

pytestmark = pytest.mark.system

CARS = plain_fleet(20, 6000)
USUAL = sum(rate for rate, _ in MODES.values())


def next_units(vans, **prior):
    results = (CARS + vans).estimate(forecast={"priors": [{"product": "Van", "like": "Car", **prior}]})
    return [total(results.accruals, product=each, next_unit=True) for each in ("Car", "Van")]


@pytest.mark.parametrize("ratio", [0.5, 3.0])
def test_a_launch_with_no_claims_has_about_the_stated_rate(ratio):
    # So few and so young units were not due any claim yet.
    car, van = next_units(plain_fleet(21, 20, 10, "Van", pl.lit(0.0)), ratio=ratio)
    for name in ("claims_per_unit", "cost_per_unit"):
        assert van[name] == pytest.approx(ratio * car[name], rel=0.2)
    assert van["claims_per_unit_lower"] < ratio * USUAL < van["claims_per_unit_upper"]
    assert van["claims_per_unit_upper"] / van["claims_per_unit"] > 1.3


def test_many_claims_outweigh_the_stated_rate():
    _, van = next_units(plain_fleet(22, 6000, 500, "Van", pl.lit(2.0)), ratio=0.25)
    assert van["claims_per_unit"] == pytest.approx(2 * USUAL, rel=0.1)


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ([{"product": "Van", "like": "Car", "ratio": 0}], "ratio.*0.001"),
        ([{"product": "Van", "like": "Car", "ratio": -0.8}], "ratio.*0.001"),
        ([{"product": "Van", "like": "Car", "ratio": float("nan")}], "ratio"),
        ([{"product": "Van", "like": "Car", "ratio": "80%"}], "ratio.*number"),
        ([{"product": "Van"}], "like"),
        ([{"product": "Van", "like": "van"}], "names the product itself"),
        ([{"product": "Van", "like": "Car"}, {"product": "VAN", "like": "Bus"}], "2 times: keep one"),
    ],
)
def test_a_faulty_prior_is_refused(priors, words):
    with pytest.raises(InputError, match=f"priors.*{words}"):
        CARS.estimate(forecast={"priors": priors})


def test_a_prior_that_names_no_product_of_the_fleet_is_told():
    priors = [{"product": "Bus", "like": "Car"}]
    with pytest.warns(DataWarning, match="Prior 1 .* no 'Bus' has been sold"):
        assert len(CARS.estimate(forecast={"priors": priors}).reserves)
