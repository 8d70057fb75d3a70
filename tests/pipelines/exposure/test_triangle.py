"""The triangle's cuts and sums, against the rows that it was built from."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from estimators.hierarchy import Hierarchy
from estimators.triangle import SOLD
from pipelines.analyses.in_memory import month_in_memory
from pipelines.exposure.triangle import build_triangle
from tests.plain_fleet import AS_OF, COVER, PlainFleet, plain_fleet
from warranty_curves._inputs import as_section

MARKET = "factor_0"


def drawn(seed):
    """Two products. A fifth of the claims get a credit of 30 a hundred days after their report."""
    fleet = plain_fleet(seed, 2500, 700) + plain_fleet(seed + 100, 1500, 500, "Van", mean_lag=30)
    credits = fleet.claims.gather_every(5).with_columns(pl.col("report_date") + timedelta(100), cost=-30.0)
    return PlainFleet(fleet.sales, pl.concat([fleet.claims, credits]))


def built(fleet, as_of=AS_OF, terms=()):
    """From the records known on that day, with the market as a further attribute."""
    sales = fleet.sales.filter(pl.col("sale_date") <= as_of)
    claims = fleet.claims.filter(pl.col("report_date") <= as_of)
    inputs = {name: as_section(rows, name) for name, rows in (("sales", sales), ("claims", claims))}
    settings = {
        "warranty": {"age_limit_days": COVER, "terms": list(terms)},
        "alerts": {"factors": ["market"]},
    }
    month = month_in_memory(inputs, settings, as_of)
    triangle = build_triangle(month.fleet, month.config.forecast, [MARKET]).triangle
    return triangle.select(status=SOLD), month.fleet


@pytest.fixture(scope="module", params=[50, 51])
def fleet(request):
    return drawn(request.param)


@pytest.fixture(scope="module")
def triangle(fleet):
    return built(fleet)[0]


def sums(triangle):
    """(groups, 4): the units, their days in cover so far, their claims and the cost of those."""
    claims, size, span = triangle.claims, triangle.size, np.array([-1000, triangle.now + 1])
    days = sum((x.ticks(size, span, np.array([0, 1000]))[:, 0, 0] for x in triangle.units), np.zeros(size))
    amounts = (np.bincount(claims.group, each, size) for each in (claims.count, claims.count * claims.cost))
    return np.column_stack([triangle.units_by_group(), days, *amounts])


def sums_of_rows(fleet, chosen=True, cover=COVER):
    sales = fleet.sales.filter(chosen)
    claims = fleet.claims.filter(pl.col("report_date") <= AS_OF).join(sales, "unit_id")
    days = sales.select(pl.min_horizontal((AS_OF - pl.col("sale_date")).dt.total_days(), cover) + 1)
    return [len(sales), days.to_series().sum(), claims["claim_id"].n_unique(), claims["cost"].sum()]


def contents(triangle):
    """The claims and units, by labels that do not depend on as_of."""
    calendar, claims, groups = triangle.calendar, triangle.claims, triangle.groups
    labels = list(zip(groups["product"], calendar.first_days(groups["batch"]), strict=True))
    dates = (each - triangle.now for each in (claims.sold, claims.failed, claims.reported))
    rows = zip([labels[x] for x in claims.group], claims.mode, *dates, claims.cost.round(6), strict=True)
    units = Counter()
    for each in triangle.units:
        for group, age, count in zip(each.group, each.stays.age, each.stays.units, strict=True):
            units[labels[group], age + triangle.now] += count
    return Counter(rows), units


@pytest.fixture(scope="module", params=[date(2024, 9, 30), date(2024, 4, 17)], ids=str)
def cut_and_built(request, fleet, triangle):
    """On the earlier day, the cars still had too few claims for a lag of their own."""
    return triangle.known_at((request.param - AS_OF).days), built(fleet, request.param)[0]


def test_a_cut_at_a_date_has_the_units_claims_and_credits_known_then(cut_and_built):
    cut, then = cut_and_built
    assert contents(cut) == contents(then)


def test_a_cut_at_a_date_has_the_lags_known_then(cut_and_built):
    cut, then = cut_and_built
    for own, other in zip(cut.products, then.products, strict=True):
        np.testing.assert_allclose(
            own.reporting.lag.recorded(200), other.reporting.lag.recorded(200), atol=1e-9
        )


def test_two_cuts_are_the_earlier_one(triangle):
    assert contents(triangle.known_at(-60).known_at(-200)) == contents(triangle.known_at(-200))


def test_a_selection_has_the_sums_of_its_rows(fleet, triangle):
    assert sums(triangle).sum(axis=0) == pytest.approx(sums_of_rows(fleet))
    for group in np.random.default_rng(0).choice(np.flatnonzero(triangle.units_by_group()), 10):
        product, batch = (triangle.groups[name][group] for name in ("product", "batch"))
        chosen = (pl.col("product") == triangle.products[product].name) & (
            pl.col("production_date").dt.month_start() == triangle.calendar.first_days(batch).item()
        )
        part = triangle.select(product=product, batch=batch)
        assert sums(part).sum(axis=0) == pytest.approx(sums_of_rows(fleet, chosen))


def test_a_span_of_sales_has_the_sums_of_its_rows(fleet, triangle):
    for first, last in np.sort(np.random.default_rng(1).integers(-700, 1, (5, 2))).tolist():
        chosen = pl.col("sale_date").is_between(AS_OF + timedelta(first), AS_OF + timedelta(last))
        assert sums(triangle.sold_between(first, last)).sum(axis=0) == pytest.approx(
            sums_of_rows(fleet, chosen)
        )


@pytest.mark.parametrize("attributes", [(), ("batch",), (MARKET,), (MARKET, "batch")])
def test_each_group_of_a_rollup_is_the_selection_of_its_attributes(triangle, attributes):
    rolled = triangle.rollup(*attributes)
    assert list(rolled.groups) == ["product", *attributes]
    assert sums(rolled).sum(axis=0) == pytest.approx(sums(triangle).sum(axis=0))
    for group, found in enumerate(sums(rolled)):
        part = triangle.select(**{name: values[group] for name, values in rolled.groups.items()})
        assert found == pytest.approx(sums(part).sum(axis=0))


@pytest.mark.parametrize("vans", [COVER, 2 * COVER], ids=["the same terms", "terms that differ"])
def test_a_new_attribute_is_selected_and_summed_through_a_hierarchy(fleet, vans):
    terms = [{"where": {"product": ["Van"]}, "age_limit_days": vans}] if vans > COVER else []
    triangle, source = built(fleet, terms=terms)
    cover = pl.when(pl.col("product") == "Van").then(vans).otherwise(COVER)
    column = source.products[0].units[MARKET]
    market_of = dict(zip(column.to_physical(), column, strict=True))
    for code, market in market_of.items():
        wanted = sums_of_rows(fleet, pl.col("market") == market, cover)
        assert sums(triangle.select(**{MARKET: code})).sum(axis=0) == pytest.approx(wanted)

    leaves, region_of = triangle.rollup(MARKET), {"East": "Abroad", "North": "Home", "West": "Home"}
    markets = [market_of[code] for code in leaves.groups[MARKET]]
    tree = Hierarchy.of("(all)", leaves.size, {"region": [region_of[x] for x in markets], "market": markets})
    assert tree.labels == ("(all)", "Abroad", "Home", "East", "North", "West")
    for label, found in zip(tree.labels, tree.sums(sums(leaves)), strict=True):
        within = [market for market, region in region_of.items() if label in ("(all)", region, market)]
        assert found == pytest.approx(sums_of_rows(fleet, pl.col("market").is_in(within), cover))
