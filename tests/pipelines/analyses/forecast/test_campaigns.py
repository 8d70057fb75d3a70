"""A campaign on a few batches is a burst. What only looks like one is not."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from tests import hand_made

pytestmark = pytest.mark.system

AS_OF = date(2025, 6, 30)
NOW = (AS_OF - date(1970, 1, 1)).days


def campaign(first_day, days, share=0.08, builds=(730, 670)):
    def failures(built, sold, random):
        called = (built >= -builds[0]) & (built < -builds[1]) & (random.random(len(sold)) < share)
        return np.where(called, first_day + random.integers(0, days, len(sold)), np.inf)

    return failures


def at_age(first_age, days, share, builds=(730, 0)):
    def failures(built, sold, random):
        return sold + campaign(first_age, days, share, builds)(built, sold, random)

    return failures


def simulated(more, seed, units=60_000):
    """Days count from AS_OF. Each unit may have one ordinary failure and one of `more`."""
    random = np.random.default_rng(seed)
    built = -random.integers(0, 730, units)
    sold = built + random.integers(0, 40, units)
    built, sold = built[sold <= 0], sold[sold <= 0]
    failed = np.append(sold + random.exponential(15_000, len(sold)), more(built, sold, random))
    reported = failed + random.gamma(2, 5, len(failed))
    known = np.flatnonzero((reported < 1) & (failed >= np.tile(sold, 2)))

    def dates(days):
        return pl.Series(NOW + np.floor(days).astype(np.int32)).cast(pl.Date)

    sales = pl.DataFrame({"production_date": dates(built), "sale_date": dates(sold)})
    claims = {"failure_date": dates(failed[known]), "report_date": dates(reported[known])}
    return sales.with_row_index("unit_id"), pl.DataFrame({"unit_id": known % len(sold)} | claims)


@pytest.fixture(scope="module")
def results(fleet_from):
    def estimated(more, step="day"):
        settings = {"warranty": {"age_limit_months": 36}, "analysis": {"time_step": step}}
        return fleet_from(*simulated(more, seed=0), AS_OF, **settings)

    return estimated


@pytest.mark.parametrize(
    ("first_day", "days", "step"), [(-45, 45, "day"), (-100, 80, "day"), (-60, 60, "month")]
)
def test_a_campaign_on_the_oldest_units_is_not_projected(results, first_day, days, step):
    found, without = (results(campaign(first_day, days, share), step) for share in (0.08, 0))
    burst = found.forecast_effects.row(0, named=True)
    assert (len(found.forecast_effects), burst["kind"]) == (1, "burst")
    assert burst["first_month"] == date.fromordinal(AS_OF.toordinal() + first_day).replace(day=1)
    assert found.reserves["claims"][0] == pytest.approx(without.reserves["claims"][0], rel=0.15)


LOOK_ALIKES = {
    "wear-out that begins on one day of age": at_age(660, 200, 0.5),
    "a bad batch that wears out early": lambda built, sold, random: np.where(
        (built > -410) & (built < -370), sold + 480 * random.weibull(10, len(sold)), np.inf
    ),
    "a defect from mid-month on that shows at one age": at_age(330, 100, 0.9, builds=(410, 370)),
    "a bad batch that fails on delivery": at_age(0, 30, 0.2, builds=(75, 40)),
}


@pytest.fixture
def campaigns_in(fleet_from):
    """The months that are named as a burst."""

    def flagged(sales, claims):
        effects = fleet_from(sales, claims, AS_OF, warranty={"age_limit_months": 36}).forecast_effects
        spans = effects.filter(kind="burst")["first_month", "last_month"].rows()
        return sum(len(pl.date_range(first, last, "1mo", eager=True)) for first, last in spans)

    return flagged


@pytest.mark.parametrize("more", LOOK_ALIKES)
def test_what_begins_at_an_age_is_no_campaign(campaigns_in, more):
    assert campaigns_in(*simulated(LOOK_ALIKES[more], seed=0, units=200_000)) == 0


def test_failures_dated_by_the_month_are_warned_of_and_the_advice_works(fleet_from):
    sales, exact = simulated(at_age(660, 200, 0), seed=0)
    first_day = pl.max_horizontal("sale_date", pl.col("failure_date").dt.month_start())
    claims = exact.join(sales, "unit_id").select("unit_id", "report_date", failure_date=first_day)
    true, by_day, by_month = (
        fleet_from(sales, rows, AS_OF, warranty={"age_limit_months": 36}, analysis={"time_step": step})
        for rows, step in ((exact, "day"), (claims, "day"), (claims, "month"))
    )
    warned = [
        "failures_by_month" in hand_made.step("forecasts")(x)["diagnostics"]["code"]
        for x in (true, by_day, by_month)
    ]
    assert warned == [False, True, False]
    assert by_month.reserves["claims"][0] == pytest.approx(true.reserves["claims"][0], rel=0.1)


def test_a_long_campaign_is_left_out_until_it_ends(campaigns_in):
    assert campaigns_in(*simulated(campaign(-300, 200, 0.3), seed=0)) == 7  # September to March
