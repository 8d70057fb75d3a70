"""The time axis counts ticks: days, or calendar months for monthly data."""

from datetime import date

import polars as pl


def ticks_between(start: pl.Expr, end: pl.Expr | date, monthly: bool) -> pl.Expr:
    return _tick(pl.lit(end) if isinstance(end, date) else end, monthly) - _tick(start, monthly)


def _tick(day: pl.Expr, monthly: bool) -> pl.Expr:
    return day.dt.year() * 12 + day.dt.month() if monthly else day.cast(pl.Int32)
