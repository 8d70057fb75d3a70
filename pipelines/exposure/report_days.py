"""Recognises claims that are reported on one day of each month."""

from datetime import date, timedelta
from statistics import median_low

import numpy as np
import polars as pl

from estimators.arrays import Ints
from pipelines.months import month_end, months_between

_LEAST_CLAIMS, _LEAST_MONTHS = 30, 2
_BATCH_SHARE = 0.9


def batch_days(claims: pl.DataFrame, as_of: date) -> Ints | None:
    """How many days ago each month's batch was, ascending. None if reports come in at any time."""
    day = pl.col("report_date")
    by_day = claims.group_by(day).len().sort("len", day)
    busiest = by_day.group_by(month=day.dt.month_start()).last()
    sizes = busiest["len"]
    if (
        len(claims) < _LEAST_CLAIMS
        or len(busiest) < _LEAST_MONTHS
        or int(sizes.sum()) < _BATCH_SHARE * len(claims)
    ):
        return None
    # A claim or two a month are on their month's busiest day by necessity.
    if median_low(sizes) < 3:
        return None
    seen: dict[date, date] = dict(busiest["month", "report_date"].rows())
    usual = median_low(31 if each == month_end(each) else each.day for each in seen.values())
    first = claims.select(pl.col("failure_date").min()).item()
    days = [
        seen.get(month, min(month + timedelta(usual - 1), month_end(month)))
        for month in months_between(first, as_of)
    ]
    return np.array([(as_of - each).days for each in reversed(days) if each <= as_of])
