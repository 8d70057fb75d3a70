"""The tables that are as long as the input files, and so are kept for the newest month only."""

from collections.abc import Iterator

import polars as pl

from pipelines.analyses.factors.two_populations import compared_tables
from pipelines.analyses.month import Month
from pipelines.analyses.signals.claims import factor_columns, used_claims
from pipelines.analyses.signals.units import signal_units
from pipelines.warehouse.stored_months import COMPARED, SIGNAL_UNITS


def newest_table(month: Month, name: str) -> Iterator[pl.DataFrame] | None:
    """One of `NEWEST_ONLY`, in batches. None for those of `compare`, if there is no factor to compare by."""
    fleet, alerts = month.fleet, month.config.alerts
    if name in COMPARED:
        if not factor_columns(fleet, alerts):
            return None
        return compared_tables(fleet, month.fit("triangle"), month.fit("strata"))[name]
    if name == SIGNAL_UNITS:
        return signal_units(
            fleet, month.config.inputs, factor_columns(fleet, alerts), month.tables("alerts")["signal_scopes"]
        )
    return used_claims(fleet, alerts)
