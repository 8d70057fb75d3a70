"""Periods and their shares on file, against a count of every day of failure and every lag."""

from datetime import date, timedelta

import numpy as np
import pytest

from estimators.changing_lag import LagHistory
from estimators.right_truncation import Delay
from estimators.timeline import LONG_AGO, Calendar, Reporting, Timeline

AS_OF, FIRST_SALE = date(2024, 3, 10), -200
CALENDAR = Calendar(AS_OF, monthly=False)
CHANCES = np.random.default_rng(0).dirichlet(np.ones(45))
LAG = LagHistory((0,), (Delay(np.append(CHANCES.cumsum()[:-1], 1), np.zeros((0, 45)), np.zeros(45)),))


def timeline(first_sale=FIRST_SALE, **span):
    return Timeline.of(CALENDAR, Reporting("(all)", True, LAG, 7, **span), first_sale, 0, 3)


def chance_of_report(failed, first, last):
    reported = failed[:, None] + np.arange(len(CHANCES))
    return ((reported >= first) & (reported <= last)) @ CHANCES


@pytest.mark.parametrize("count", [50, 5000])
def test_the_month_of_a_tick_is_that_of_its_date(count):
    ticks = np.random.default_rng(1).integers(-1500, 1500, count)
    days = [AS_OF + timedelta(int(each)) for each in ticks]
    assert CALENDAR.months_at(ticks).tolist() == [(x.year - 2024) * 12 + x.month - 3 for x in days]


def test_periods_are_months_cut_where_the_records_end_and_at_as_of():
    found = timeline(-50, last_report=-20)
    starts = [(1, 20), (2, 1), (2, 20), (3, 1), (3, 11), (4, 1), (5, 1), (6, 1), (7, 1)]
    assert [AS_OF + timedelta(int(x)) for x in found.bounds] == [date(2024, *each) for each in starts]
    assert found.months.tolist() == [-2, -1, -1, 0, 0, 1, 2, 3]
    assert found.past == 2


def test_decades_of_history_are_covered_by_periods_of_at_most_a_year():
    found = timeline(-11_000)
    assert (found.bounds[0], found.bounds[found.past]) == (-11_000, 1)
    assert np.diff(found.bounds).max() <= 366
    assert np.diff(found.bounds)[-120:].max() <= 31


@pytest.mark.parametrize("span", [{}, {"last_report": -40}, {"first_report": -120}, {"first_failure": -100}])
def test_a_failure_is_on_file_or_to_come_by_the_day_of_its_report(span):
    found, last = timeline(**span), span.get("last_report", 0)
    days = np.arange(FIRST_SALE, found.bounds[-1])
    counted = days >= span.get("first_failure", LONG_AGO)
    on_file = chance_of_report(days, span.get("first_report", LONG_AGO), last) * counted
    to_come = chance_of_report(days, last + 1, np.inf) * counted
    np.testing.assert_allclose(found.on_file, on_file[days <= last], atol=1e-12)
    period, *shares = found.pieces
    for share, by_day in zip(shares, (on_file, to_come), strict=True):
        wanted = np.add.reduceat(by_day, found.bounds[:-1] - FIRST_SALE)
        np.testing.assert_allclose(np.bincount(period, share * np.diff(found.cuts)), wanted, atol=1e-9)


@pytest.mark.parametrize("last", [0, -40])
def test_claims_to_come_fall_into_the_months_of_their_reports(last):
    found, ends = timeline(last_report=last), CALENDAR.ticks_to_end(np.arange(7))
    days = np.arange(FIRST_SALE, found.bounds[-1])
    units = np.random.default_rng(2).uniform(1, 9, len(days))
    windows = zip([last, *ends[:-1]], ends, strict=True)
    by_day = np.column_stack([chance_of_report(days, after + 1, end) * units for after, end in windows])
    wanted = np.add.reduceat(by_day, found.bounds[:-1] - FIRST_SALE)
    wanted /= np.maximum(wanted.sum(axis=1, keepdims=True), 1e-300)
    np.testing.assert_allclose(found.reported_in(ends, units), wanted, atol=1e-7)
