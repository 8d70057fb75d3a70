"""The stages that turn a fleet into result tables. Each becomes a Dagster asset of the same name."""

from collections.abc import Callable
from dataclasses import dataclass

from pipelines.analyses.censoring import censoring_tables
from pipelines.analyses.claim_rates import claim_rate_tables
from pipelines.analyses.curves import curve_tables
from pipelines.analyses.failure_modes import failure_mode_tables
from pipelines.analyses.forecast.tables import forecast_tables
from pipelines.analyses.models import model_tables
from pipelines.analyses.monitoring import alert_tables
from pipelines.analyses.sensitivity import sensitivity_tables
from pipelines.analyses.tables import Tables
from pipelines.analyses.usage_classes import usage_class_tables
from pipelines.exposure.fleet import Fleet


@dataclass(frozen=True)
class Stage:
    """`compute` returns rows for tables of `sql/schema/`, without `as_of`. Each may add `diagnostics`."""

    name: str
    compute: Callable[[Fleet], Tables]
    description: str


STAGES = (
    Stage(
        "censoring", censoring_tables, "Censoring distribution of each stratum, reporting lag, sale delay."
    ),
    Stage("curves", curve_tables, "Moment and maximum-likelihood curves with their limits, and B-lives."),
    Stage("claim_rates", claim_rate_tables, "Mean claims and cost per unit, repeat claims included."),
    Stage(
        "usage_classes", usage_class_tables, "Curves per usage class, and the scale that drives each mode."
    ),
    Stage("sensitivity", sensitivity_tables, "The curves again, with all usage rates scaled."),
    Stage("failure_modes", failure_mode_tables, "Cumulative incidence of competing modes; pairs of modes."),
    Stage("models", model_tables, "Fitted distributions, segment effects, repeat claims and systems."),
    Stage("forecasts", forecast_tables, "Claims and cost to come, reserves, and the outcomes so far."),
    Stage("alerts", alert_tables, "Batches that claim more than earlier production, and claims by batch."),
)
