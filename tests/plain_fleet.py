"""A small simulated fleet with constant rates. It is drawn with none of the code that it tests."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

import warranty_curves as wc

AS_OF, COVER = date(2024, 12, 31), 365
# For each mode: the claims of a unit over its cover, and the mean cost of one.
MODES = {"Pump": (0.10, 200), "Screen": (0.06, 300), "Door": (0.04, 100)}


@dataclass(frozen=True)
class PlainFleet:
    sales: pl.DataFrame
    claims: pl.DataFrame  # those still to be reported as well

    def estimate(self, claims=None, reading=None, as_of=AS_OF, **settings):
        claims = self.claims.filter(pl.col("report_date") <= as_of) if claims is None else claims
        settings = {"warranty": {"age_limit_days": COVER}} | settings
        return wc.estimate(self.sales, {"path": claims, **(reading or {})}, as_of=as_of, **settings)

    def __add__(self, other):
        return PlainFleet(pl.concat([self.sales, other.sales]), pl.concat([self.claims, other.claims]))


def plain_fleet(seed, units=12_000, days=912, product="Car", factor=None, mean_lag=15, cover=COVER):
    """Units are sold evenly over the last `days`. `factor` is an expression in `mode` and the columns of the
    sales, which multiplies the rate."""
    random, end = np.random.default_rng(seed), np.datetime64(AS_OF)
    sold = end - np.arange(units) * days // units
    sales = pl.DataFrame(
        {
            "unit_id": [f"{product}-{number}" for number in range(units)],
            "product": product,
            "production_date": sold - random.integers(0, 20, units),
            "sale_date": sold,
            "market": random.choice(["East", "North", "West"], units, p=[0.5, 0.3, 0.2]),
        }
    )
    parts = []
    for mode, (rate, cost) in MODES.items():
        factors = sales.with_columns(mode=pl.lit(mode)).with_columns(factor=1.0 if factor is None else factor)
        unit = np.repeat(
            np.arange(units), random.poisson(rate * cover / COVER * factors["factor"].to_numpy())
        )
        failed = sold[unit] + np.rint(random.uniform(0, cover, len(unit))).astype(int)
        columns = {
            "unit_id": sales["unit_id"].gather(unit),
            "mode": mode,
            "failure_date": failed,
            "report_date": failed + random.gamma(2, mean_lag / 2, len(unit)).astype(int),
            "cost": (cost * random.lognormal(-0.045, 0.3, len(unit))).round(2),
        }
        parts.append(pl.DataFrame(columns))
    claims = pl.concat(parts).with_columns(claim_id=pl.format(f"{product}-C{{}}", pl.int_range(pl.len())))
    return PlainFleet(sales, claims)


def total(table, **conditions):
    """The one row for all products and modes, unless a condition names one."""
    (row,) = table.filter(**{"product": "(all)", "mode": "(all)"} | conditions).to_dicts()
    return row
