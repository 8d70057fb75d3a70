"""The fits and stages that turn a fleet into result tables. Each becomes a Dagster asset of its name."""

from collections.abc import Callable
from dataclasses import dataclass

from pipelines.analyses.censoring import censoring_tables
from pipelines.analyses.claim_rates import claim_rate_tables
from pipelines.analyses.curves import curve_tables
from pipelines.analyses.factors.comparisons import comparison_tables
from pipelines.analyses.factors.strata import fit_strata
from pipelines.analyses.failure_modes import failure_mode_tables
from pipelines.analyses.forecast.model import fit_model
from pipelines.analyses.forecast.tables import forecast_tables
from pipelines.analyses.forecast.targets import target_tables
from pipelines.analyses.joint.prices import price_tables
from pipelines.analyses.joint.scales import fit_scales
from pipelines.analyses.liabilities.tables import liability_tables
from pipelines.analyses.maintenance import maintenance_tables
from pipelines.analyses.models import model_tables
from pipelines.analyses.sensitivity import sensitivity_tables
from pipelines.analyses.signals.tables import signal_tables
from pipelines.analyses.tables import Output
from pipelines.analyses.usage_classes import usage_class_tables
from pipelines.exposure.triangle import build_triangle


@dataclass(frozen=True)
class SharedFit:
    """An estimate that several stages take. It is computed once a month, and must not be changed after.

    `compute` takes the fleet, each of the earlier `fits`, and then each of the config's `sections`.
    A fit that has `tables` of its own gives them by `rows`, which takes the fleet and the fit.
    """

    name: str
    compute: Callable[..., object]
    description: str
    sections: tuple[str, ...] = ()
    fits: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()
    rows: Callable[..., Output] | None = None


@dataclass(frozen=True)
class Stage:
    """`compute` takes the fleet, each of the `fits`, and then each of the config's `sections`.

    It returns all columns but `as_of` of its `tables` in `sql/schema/`, and may add `diagnostics`.
    """

    name: str
    compute: Callable[..., Output]
    tables: tuple[str, ...]
    description: str
    sections: tuple[str, ...] = ()
    fits: tuple[str, ...] = ()
    takes_closes: bool = False  # whether its last argument is the months that were closed before this one


# A fit comes after those that it takes.
FITS = (
    SharedFit(
        "triangle",
        build_triangle,
        "Claims, cost and exposure by group of units, mode and time.",
        ("forecast",),
    ),
    SharedFit(
        "rates",
        fit_model,
        "The model of claim rates and costs, by age, production and calendar.",
        ("forecast", "money", "fixes"),
        fits=("triangle",),
    ),
    SharedFit(
        "strata",
        fit_strata,
        "The units' exposure within the strata in which factors are compared.",
        ("alerts",),
        fits=("triangle", "rates"),
    ),
    SharedFit("scales", fit_scales, "For each product and mode, the mix of age and usage that drives it."),
)

STAGES = (
    Stage(
        "censoring",
        censoring_tables,
        ("censoring", "reporting_lag", "sale_delay", "monthly_returns"),
        "Censoring distribution of each stratum, reporting lag, sale delay.",
    ),
    Stage(
        "curves",
        curve_tables,
        ("curves", "lives", "joint_lives", "mode_scales", "survey_sizes"),
        "Moment, maximum-likelihood and joint curves with their limits, B-lives, and each mode's scale.",
        fits=("scales",),
    ),
    Stage(
        "term_prices",
        price_tables,
        ("term_prices",),
        "Claims and cost per unit under other age and usage limits.",
        ("pricing",),
        fits=("scales", "triangle", "rates"),
    ),
    Stage(
        "claim_rates",
        claim_rate_tables,
        ("claim_rates",),
        "Mean claims and cost per unit, repeat claims included.",
    ),
    Stage(
        "usage_classes",
        usage_class_tables,
        ("usage_class_curves", "scale_verdicts"),
        "Curves per usage class, and the scale that drives each mode.",
    ),
    Stage(
        "sensitivity", sensitivity_tables, ("sensitivity",), "The curves again, with all usage rates scaled."
    ),
    Stage(
        "failure_modes",
        failure_mode_tables,
        ("cumulative_incidence", "mode_pairs"),
        "Cumulative incidence of competing modes; pairs of modes.",
    ),
    Stage(
        "models",
        model_tables,
        (
            "fits",
            "fit_parameters",
            "fitted_curves",
            "probability_plots",
            "segment_effects",
            "claim_processes",
            "system_curves",
        ),
        "Fitted distributions, segment effects, repeat claims and systems.",
        ("models", "systems"),
        fits=("scales",),
    ),
    Stage(
        "maintenance",
        maintenance_tables,
        ("maintenance", "spares"),
        "Replacement intervals and spares, for the modes in the config.",
        ("models", "maintenance", "spares"),
        fits=("scales", "triangle", "rates"),
    ),
    Stage(
        "forecasts",
        forecast_tables,
        (
            "forecasts",
            "reserves",
            "accruals",
            "reserve_methods",
            "breakdown",
            "paid_by_currency",
            "forecast_effects",
            "backtests",
            "reported_claims",
        ),
        "Claims and cost to come, reserves, accruals, what the model found, and its track record.",
        ("money", "fixes"),
        fits=("triangle", "rates"),
    ),
    Stage(
        "liabilities",
        liability_tables,
        ("liabilities", "liability_movements", "hindsight", "tie_out", "open_items"),
        "The liability, how it moved since the last close, and earlier closes in hindsight.",
        ("claims", "money", "close"),
        fits=("triangle", "rates"),
        takes_closes=True,
    ),
    Stage(
        "targets",
        target_tables,
        ("target_status",),
        "Each month of production against the stated targets.",
        ("targets",),
        fits=("triangle", "rates"),
    ),
    Stage(
        "comparisons",
        comparison_tables,
        ("comparisons",),
        "Each value of each factor, such as a plant or a dealer, against the others.",
        ("alerts", "money"),
        fits=("triangle", "strata"),
    ),
    Stage(
        "alerts",
        signal_tables,
        (
            "alerts",
            "batch_claims",
            "signals",
            "signal_causes",
            "signal_scopes",
            "signal_claims",
            "fix_effects",
        ),
        "Bad batches, lots, steps, bursts and words, with their causes and units; whether fixes worked.",
        ("alerts", "fixes", "reviews", "money", "claims"),
        fits=("triangle", "rates", "strata"),
    ),
)
