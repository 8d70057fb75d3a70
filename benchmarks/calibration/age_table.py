"""What an analyst would forecast with in a spreadsheet: a plain table of claim rates by month of age."""

from datetime import date

import numpy as np
import polars as pl

_THIN_SHARE, _TAIL_MONTHS = 0.05, 3


def age_table_forecast(sales: pl.DataFrame, claims: pl.DataFrame, as_of: date, months: int) -> float:
    """Gives the claims of the next months, from the records as they were known on `as_of`.

    Age is a difference of calendar months. Ages that under a twentieth of the units have reached take the
    rate of the last three before them. Every unit in service is taken to stay in service.
    """
    sold = _month(pl.col("sale_date"))
    reached = sales.select(_month(pl.col("removal_date").fill_null(as_of)) - sold).to_series().to_numpy()
    ages = claims.join(sales, "unit_id").select(_month(pl.col("failure_date")) - sold).to_series().to_numpy()
    exposed = np.bincount(reached)[::-1].cumsum()[::-1]
    exposed = exposed[exposed >= _THIN_SHARE * len(sales)]
    counts = np.bincount(ages[ages >= 0], minlength=len(exposed))[: len(exposed)]
    tail = counts[-_TAIL_MONTHS:].sum() / exposed[-_TAIL_MONTHS:].sum()
    cumulative = np.r_[counts / exposed, np.full(reached.max() + months, tail)].cumsum()
    in_service = reached[sales["removal_date"].is_null().to_numpy()]
    return float((cumulative[in_service + months] - cumulative[in_service]).sum())


def _month(day: pl.Expr) -> pl.Expr:
    return day.dt.year() * 12 + day.dt.month()
