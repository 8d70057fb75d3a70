"""What an analyst would forecast with instead: a Weibull fit to the Nevada chart, and chain ladder."""

from datetime import date

import numpy as np
import polars as pl
from scipy import optimize

from estimators.arrays import Floats
from pipelines.exposure.axes import ticks_between

_MOMENTS_OF_SALE = (np.arange(10) + 0.5) / 10


def nevada_chart(
    sales: pl.DataFrame, claims: pl.DataFrame, as_of: date, dated_by: str
) -> tuple[Floats, Floats]:
    """Units by months since sale, and their claims by months from sale to the date in `dated_by`."""
    since_sale = ticks_between(pl.col("sale_date"), as_of, True)
    units = np.bincount(sales.select(since_sale.drop_nulls()).to_series().to_numpy())
    cells = claims.select(cohort=since_sale, age=ticks_between(pl.col("sale_date"), pl.col(dated_by), True))
    returns = np.zeros((len(units), len(units)))
    np.add.at(returns, tuple(cells.to_numpy().T), 1)
    return units.astype(float), returns


def weibull_forecast(units: Floats, returns: Floats, limit: float, months: int) -> float:
    """Maximum likelihood, with sales spread over their month and no return after `limit` months."""
    cohorts = len(units)
    ages = np.minimum(np.arange(cohorts + months)[:, None] + _MOMENTS_OF_SALE, limit) / limit
    by_age, survivors = returns.sum(axis=0), units - returns.sum(axis=1)
    # Stragglers past the limit count as returns at the limit.
    last = int(np.ceil(limit)) - 1
    by_age = np.bincount(np.minimum(np.arange(cohorts), last), by_age, cohorts)

    def cdf(logs: Floats) -> Floats:
        return -np.expm1(-np.exp(logs[0]) * ages ** np.exp(logs[1])).mean(axis=1)

    def cost(logs: Floats) -> float:
        failed = cdf(logs)[:cohorts]
        mass = np.diff(failed, prepend=0.0)
        mass[last : last + 1] = failed[-1] - failed[last - 1 : last]
        return -by_age @ np.log(np.maximum(mass, 1e-300)) - survivors @ np.log1p(-failed)

    start = [np.log(returns.sum() / units.sum()), 0.0]
    failed = cdf(optimize.minimize(cost, start, method="Nelder-Mead").x)
    return float(survivors @ ((failed[months:] - failed[:cohorts]) / (1 - failed[:cohorts])))


def chain_ladder_forecast(returns: Floats, limit: float, months: int) -> float:
    """Volume-weighted factors. Beyond the triangle and up to `limit`, an inverse power curve through them."""
    cohorts, cumulative = len(returns), returns.cumsum(axis=1)
    steps = np.arange(1, cohorts)
    before = np.array([cumulative[step:, step - 1].sum() for step in steps])
    added = np.array([returns[step:, step].sum() for step in steps])
    growth = added / np.maximum(before, 1)
    # The first steps are those of the part month of sale and of the lag, which do not go on.
    usable = (steps > 2) & (added > 0)
    slope, level = np.polyfit(np.log(steps[usable]), np.log(growth[usable]), 1, w=np.sqrt(added[usable]))
    later = np.arange(cohorts, cohorts + months)
    tail = np.exp(level) * later**slope * np.clip(limit + 0.5 - later, 0, 1)
    developed = np.cumprod([1.0, *(1 + growth), *(1 + tail)])
    return float(np.diag(cumulative) @ (developed[months:] / developed[:cohorts] - 1))
