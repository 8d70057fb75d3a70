import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.report.figures import figure
from tests.pipelines.report.projects import MARKUP, TEMPLATE, VAN, estimated


@pytest.fixture(scope="module")
def table():
    results = estimated()
    return lambda name: getattr(results, name)


def test_a_curve_is_drawn_with_its_limits(table):
    labels = {"mode": TEMPLATE, "scale": "usage", "estimator": "moment"}
    rows = table("curves").filter(product="Car", segment="(all)", **labels).sort("t")
    band, line = figure("curves", table, product="car", **labels).data[:2]
    assert list(line.x) == rows["t"].to_list()
    assert list(line.y) == [cdf if firm else None for cdf, firm in rows["cdf", "reliable"].rows()]
    assert list(band.y) == [*rows["upper"], *rows["lower"][::-1]]


@pytest.mark.parametrize(
    ("kind", "filters"),
    [
        ("claim_rates", {"measure": "cost"}),
        ("claim_rates", {"scale": "usage"}),
        ("forecasts", {"product": VAN}),
        ("fitted_curves", {}),
        ("usage_class_curves", {"product": "Car"}),
        ("cumulative_incidence", {}),
    ],
)
def test_each_kind_has_a_band_around_its_line(table, kind, filters):
    band, line = figure(kind, table, **filters).data[:2]
    x, y = next((x, y) for x, y in zip(line.x, line.y, strict=True) if y)
    upper, lower = (limit for at, limit in zip(band.x, band.y, strict=True) if at == x)
    assert lower < y < upper


def test_a_weibull_is_straight_on_its_paper_and_inside_its_bounds(table):
    labels = {"product": "Car", "mode": TEMPLATE, "scale": "usage", "distribution": "weibull"}
    band, line, _ = figure("probability_plots", table, **labels).data
    fit = table("fits").filter(**labels).row(0, named=True)
    assert line.y == pytest.approx(fit["shape"] * np.log(np.array(line.x) / fit["scale_parameter"]))
    above = np.array(band.y) > np.interp(band.x, line.x, line.y)
    assert above.tolist() == [True] * (len(above) // 2) + [False] * (len(above) // 2) != []


def test_a_list_compares_and_labels_stay_text(table):
    drawn = figure("curves", table, product=VAN, mode=[MARKUP, TEMPLATE])
    assert len({trace.legendgroup for trace in drawn.data}) == 2
    texts = [drawn.layout.title.text, *(trace.name for trace in drawn.data)]
    assert not set("<>%$") & set("".join(texts))


@pytest.mark.parametrize(
    ("kind", "filters", "message"),
    [
        ("curve", {}, "no plot 'curve'. Choose from curves, claim_rates"),
        ("curves", {"product": "Bus"}, "no product 'Bus'.* 'Car'"),
        ("curves", {"mode": 3}, "no mode 3.*'\\(all\\)'"),
        ("curves", {"colour": "red"}, "no filter 'colour'. Choose from product, mode"),
        ("curves", {"scale": ["age", "usage"]}, "cannot share an axis"),
        ("curves", {"mode": []}, "nothing to show"),
        ("forecasts", {"measure": "price"}, "Choose from 'claims', 'cost'"),
    ],
)
def test_a_wrong_choice_lists_the_right_ones(table, kind, filters, message):
    with pytest.raises(InputError, match=message):
        figure(kind, table, **filters)
