import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

from pipelines.errors import InputError
from warranty_curves.life import fit

LIVES = {"time": [10.125, 25.5, 30.0, 40.0, 60.0], "event": [1, 1, 0, 1, 0], "count": [2, 1, 4, 3, 5]}
MODES = pl.DataFrame({"time": [10, 20, 30, 40], "event": [1, 1, 1, 0], "mode": ["<b>", "a", "<b>", None]})
PLANTS = pl.DataFrame({"time": [30, 70, 120, 200, 21, 49, 84, 140], "event": 1, "plant": [*"AAAABBBB"]})
REPEATS = pl.DataFrame({"unit_id": [*"aaabb"], "time": [2, 7, 10, 5, 8], "event": [1, 1, 0, 1, 0]})


def traces(fitted):
    return {trace.name: trace for trace in fitted.plot().data}


def test_every_kind_of_table_gives_what_the_command_does(warranty, tmp_path):
    pl.DataFrame(LIVES).write_csv(path := tmp_path / "lives.csv")
    printed = json.loads(warranty("fit", path, "--json", "--at", 20, "--confidence", 0.9).stdout)
    for table in (path, str(path), pl.DataFrame(LIVES), pd.DataFrame(LIVES), pa.table(LIVES)):
        assert fit(table, at=20, confidence=0.9).to_dict() == printed
    assert repr(fit(path)) + "\n" == warranty("fit", path).stdout.replace("--bootstrap", "`bootstrap`")


def test_the_estimates_have_the_exponentials_exact_limits():
    times = [3, 9, 14, 22, 47]
    rate = fit(pl.DataFrame({"time": times}), "exponential").estimates.row(0, named=True)
    assert (rate["quantity"], rate["limits"], rate["estimate"]) == ("rate", "exact", pytest.approx(5 / 95))
    assert [rate["lower"], rate["upper"]] == pytest.approx(stats.chi2.ppf([0.025, 0.975], 10) / 190)


def test_several_modes_give_the_life_to_the_first_of_them():
    fitted = fit(MODES, "exponential", modes=["a", "<b>"])
    assert fitted.distribution.hazard([1, 50]) == pytest.approx(0.03, rel=1e-5)
    assert fitted.distribution.quantile(0.5) == pytest.approx(np.log(2) / 0.03, rel=1e-5)
    assert fitted.plot().layout.annotations[-1].text.startswith("&lt;b&gt;: ")


def test_the_probability_plot_is_the_fits_line_between_its_bounds():
    fitted = fit(pl.DataFrame(LIVES))
    drawn, (scale, shape) = traces(fitted), fitted.parameters.values()
    line, bounds = drawn["weibull"], drawn["95% bounds"].y
    assert line.y == pytest.approx(shape * np.log(line.x / scale))
    assert (bounds[: len(line.y)] < line.y).all() and (line.y < bounds[-len(line.y) :]).all()
    assert drawn["observed"].customdata[0] == pytest.approx(1 / 15)
    assert sum("AIC" in name for name in drawn) == 6 and "95% region" in drawn


def test_covariates_are_taken_out_of_the_plotted_times():
    drawn = traces(fit(PLANTS, covariates="plant", given={"plant": "B"}))
    assert np.unique(drawn["observed, moved to the given covariates"].x.round(2)).tolist() == [
        21,
        49,
        84,
        140,
    ]


def test_repeat_failures_are_plotted_as_the_mean_function():
    drawn = traces(fit(REPEATS, "poisson"))
    assert drawn["observed"].y == pytest.approx([0, 0.5, 1, 1.5, 1.5])
    assert drawn["poisson"].y == pytest.approx(drawn["poisson"].x * 3 / 18)


@pytest.mark.parametrize(
    ("table", "options", "reason"),
    [
        (pl.DataFrame({"time": [5], "event": [0]}), {}, "no unit failed"),
        (PLANTS, {"distribution": "cox", "covariates": "plant"}, "Cox"),
    ],
)
def test_without_a_distribution_there_is_a_reason_and_still_a_plot(table, options, reason):
    fitted = fit(table, **options)
    with pytest.raises(InputError, match=reason):
        _ = fitted.distribution
    assert reason in fitted.plot().layout.annotations[0].text


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"speed": [5], "event": [1]}, {}, r'life table: has no time column.*columns=\{"time": "HEADER"\}'),
        ({"time": [5, -1]}, {}, "life table, .* 2: .*negative"),
        (LIVES, {"distribution": "cox"}, 'distribution="cox" compares units. Name a `covariates`'),
        (LIVES, {"confidence": 95}, "`confidence`: cannot be 95"),
        (LIVES, {"quantiles": [0.5, 1]}, "`quantiles`: cannot be 1"),
        (LIVES, {"at": float("nan")}, "`at`: 'nan' is not a number"),
        (LIVES, {"columns": ["time"]}, "`columns`: is a list"),
    ],
)
def test_errors_name_the_arguments(table, options, message):
    with pytest.raises(InputError, match=message):
        fit(pl.DataFrame(table), **options)
