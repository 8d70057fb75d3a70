import json
import re

import numpy as np
import pytest
from scipy import stats

LIVES = "time,event,count\n10,1,2\n25,1,1\n30,0,4\n40,1,3\n60,0,5\n"
PLANTS = "time,event,plant\n" + "".join(
    f"{time * factor},1,{plant}\n" for time in (3, 7, 12, 20, 31) for plant, factor in (("A", 10), ("B", 7))
)


@pytest.fixture
def run(warranty, tmp_path):
    def invoke(text, *options):
        (tmp_path / "lives.csv").write_text(text)
        return warranty("fit", tmp_path / "lives.csv", *options)

    return invoke


@pytest.fixture
def fit(run):
    def as_json(text, *options):
        result = run(text, "--json", *options)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout, parse_constant=pytest.fail)

    return as_json


def test_both_layouts_give_scipys_fit(fit):
    data = stats.CensoredData(uncensored=[10, 10, 25, 40, 40, 40], right=[30] * 4 + [60] * 5)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    for text in (LIVES, "lower,upper,count\n10,10,2\n25,25,1\n30,,4\n40,40,3\n60,,5\n"):
        result = fit(text)
        assert result["distribution"] == "weibull"
        assert result["parameters"] == pytest.approx({"scale": scale, "shape": shape}, rel=1e-4)


def test_the_text_shows_the_exponentials_closed_form(run):
    lines = run(LIVES, "--distribution", "exponential").stdout.splitlines()
    assert lines[0] == "exponential: units 15, failures 6"
    assert next(line for line in lines if line.startswith("rate")).split()[1] == f"{6 / 585:.6g}"


def test_best_ranks_by_aic(fit):
    result = fit(LIVES, "--distribution", "best")
    scores = [entry["aic"] for entry in result["ranking"]]
    assert (len(scores), scores, result["aic"]) == (6, sorted(scores), scores[0])


def test_no_failures_give_bounds_and_no_parameters(fit):
    result = fit("time,event,count\n100,0,59\n")
    assert (result["converged"], result["parameters"], result["code"]) == (False, None, "no_failures")
    assert result["bounds"]["scale_lower"] == pytest.approx(5900 / -np.log(0.05))
    assert result["bounds"]["cdf_upper"][0]["upper"] == pytest.approx(1 - 0.05 ** (1 / 59))


def test_a_known_shape_gives_a_scale_from_one_failure(fit):
    result = fit("time,event,count\n100,0,3\n100,1,1\n", "--shape", 2)
    assert result["parameters"] == pytest.approx({"scale": 200, "shape": 2})


def test_a_plant_whose_lives_are_all_shorter_by_a_factor(fit):
    (effect,) = fit(PLANTS, "--covariate", "plant")["effects"]
    assert (effect["term"], effect["life_ratio"]["estimate"]) == ("plant=B", pytest.approx(0.7))
    (effect,) = fit(PLANTS, "--covariate", "plant", "--distribution", "cox")["effects"]
    assert effect["hazard_ratio"]["estimate"] > 1


def test_competing_modes_add_their_rates(fit):
    text = "time,event,mode\n10,1,a\n20,1,b\n30,1,a\n40,0,\n"
    result = fit(text, "--distribution", "exponential", "--mode", "a", "--mode", "b", "--at", 50)
    assert result["series"][0]["cdf"]["estimate"] == pytest.approx(1 - np.exp(-50 * 3 / 100))


def test_late_entry_counts_only_the_time_watched(fit):
    result = fit("time,event,truncated_below\n10,1,4\n20,0,5\n9,1,\n", "--distribution", "exponential")
    assert result["parameters"]["rate"] == pytest.approx(2 / 30)


@pytest.mark.parametrize("header", ["Number in State", "No. of units", "Qty", "Anzahl"])
def test_a_count_is_known_by_its_usual_headers(fit, header):
    result = fit(LIVES.replace("count", header))
    assert (result["units"], result["failures"]) == (15, 6)


def test_a_column_that_may_be_a_count_is_pointed_out_and_a_row_number_is_not(fit):
    note = fit(LIVES.replace("count", "x"))["notes"][0]
    assert 'there are 15 and not 5: add --column "count=x"' in note
    assert fit("row,time,event\n1,5,1\n2,8,1\n3,9,0\n")["notes"][0] == "Columns not used: row."


def test_c_is_censored_as_an_event_but_a_failure_as_a_mode(fit):
    assert fit("hours,event\n5,f\n8,Running\n9,c\n12,F\n")["failures"] == 2
    assert fit("time,mode\n5,A\n8,C\n9,B\n12,\n")["failures"] == 3


def test_a_star_is_an_empty_cell(fit):
    assert fit("time,mode\n5,A\n8,*\n9,B\n")["failures"] == 2
    assert fit("lower,upper\n*,4\n2,6\n5,*\n") == fit("lower,upper\n,4\n2,6\n5,\n")


@pytest.mark.parametrize(
    "text",
    [
        "unit_id,days,freq,event\nA,10,3,F\nA,40,0,S\nB,60,1,S\n",
        "unit_id,days,count\nA,10,3\nA,40,0\nB,60,0\n",
    ],
)
def test_a_count_of_zero_ends_a_watch(fit, text):
    assert fit(text, "--distribution", "poisson")["parameters"]["rate"] == pytest.approx(3 / 100)


def test_repeat_failures_may_enter_late_and_be_plotted(fit, tmp_path):
    text = "unit_id,time,event,truncated_below\na,6,1,4\na,9,1,4\na,10,0,4\nb,8,1,\nb,20,0,5\n"
    result = fit(text, "--distribution", "poisson", "--plot", tmp_path / "plot.html")
    assert result["parameters"]["rate"] == pytest.approx(3 / 21)
    assert (result["trend"]["test"], result["at"][0]["observed_mean_count"]) == ("Laplace", None)
    assert "the fit where no unit was watched" in (tmp_path / "plot.html").read_text("utf-8")


def test_a_stated_distribution_is_tested_as_scipy_does(fit):
    times = [3, 9, 14, 22, 47]
    text = "time\n" + "\n".join(map(str, times))
    found = fit(text, "--distribution", "exponential", "--against", "rate=0.1", "--bootstrap", 19)
    peer = stats.kstest(times, stats.expon(scale=10).cdf)
    assert (found["ks_against"]["distance"], found["ks_against"]["p_value"]) == pytest.approx(peer[:2])
    assert 0.05 <= found["ks"]["p_value"] <= 1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,event\n5,1\n-2,1\n", [], "line 3: .*negative"),
        ("time,event\n5,1\n0,1\n", [], "line 3: a failure at time 0"),
        ("time,event\n5,1\n6,2\n", [], "line 3: the event is empty or unknown"),
        ("time,event\n5,1\nsoon,1\n", [], "line 3"),
        ("time;event\n1,234;1\n2,345;1\n", [], "ambiguous.*with --decimal"),
        ("time,event,count\n5,1,1.5\n", [], "line 2: the count must be a whole number"),
        ("lower,upper\n5,3\n", [], "line 2: lower is above upper"),
        ("time,censored\n5,1\n", [], "would be ignored"),
        ("time,event\n", [], "no rows"),
        ("speed,event\n5,1\n", [], "no time column"),
        (LIVES, ["--distribution", "normal"], "choose from"),
        (LIVES, ["--distribution", "pareto"], "cannot be fitted"),
        (LIVES, ["--plot", "plot.png"], "ends in .html"),
        (LIVES, ["--against", "scale=1", "--against", "shape=-1"], "--against: shape cannot be -1"),
        ("time,event,truncated_below\n5,1,6\n9,0,\n", ["--distribution", "poisson"], "line 2: .*watch began"),
        (
            "time,event,truncated_below\n5,1,1\n9,0,5\n",
            ["--distribution", "poisson"],
            "line 2: .*rows differ",
        ),
        (LIVES, ["--distribution", "cox"], "Name a --covariate"),
        (LIVES, ["--mode", "a"], "no mode column"),
    ],
)
def test_bad_input_is_explained(run, text, options, message):
    result = run(text, *options)
    assert result.exit_code == 2
    assert re.search(message, result.stderr)
