"""Asset checks: those that block publishing, and those of the assumptions behind `diagnostics`."""

from collections.abc import Sequence

import dagster as dg
import polars as pl

from pipelines.runs.blocking_checks import BLOCKING_CHECKS
from pipelines.runs.month import MonthWork

# Name, what is assumed, and the codes in `diagnostics` that speak against it.
_ASSUMPTIONS = (
    ("data_reach_as_of", "The claims reach as far as as_of.", ("stale_data",)),
    (
        "claims_start_with_sales",
        "No early claims are missing.",
        ("claims_start_late", "early_ages_unobserved"),
    ),
    ("lag_observed", "The reporting lag has been seen in full.", ("lag_incomplete", "missing_report_dates")),
    (
        "sale_dates_sound",
        "The sale dates agree, and their delay has been seen in full.",
        ("sale_delay_incomplete", "undated_claimants", "sale_dates_differ"),
    ),
    (
        "usage_known",
        "The survey and the readings describe the fleet's usage.",
        ("no_survey", "small_survey", "no_readings", "missing_readings", "usage_mismatch"),
    ),
    (
        "exposure_fits_claims",
        "The exposure explains the claims.",
        ("estimate_above_one", "claims_without_exposure"),
    ),
    ("censoring_independent", "Each curve is on the scale that drives its failures.", ("wrong_scale",)),
    (
        "few_rows_lost",
        "Few rows were left out or counted twice.",
        ("rows_left_out", "overlapping_files", "conflicting_ids"),
    ),
)
_SHOWN_FINDINGS = 10


def blocking_specs(asset: str) -> list[dg.AssetCheckSpec]:
    return [
        dg.AssetCheckSpec(check.name, asset=asset, description=check.description, blocking=True)
        for check in BLOCKING_CHECKS.get(asset, ())
    ]


def blocking_results(asset: str, months: Sequence[MonthWork]) -> list[dg.AssetCheckResult]:
    results = []
    for check in BLOCKING_CHECKS.get(asset, ()):
        failures = [str(failure) for month in months if (failure := check.failure(month))]
        results.append(
            dg.AssetCheckResult(
                check_name=check.name,
                passed=not failures,
                description="\n".join(failures) or None,
                metadata={"exit_status": check.error.exit_status} if failures else None,
            )
        )
    return results


def assumption_specs() -> list[dg.AssetCheckSpec]:
    return [dg.AssetCheckSpec(name, asset="diagnostics", description=text) for name, text, _ in _ASSUMPTIONS]


def assumption_results(diagnostics: Sequence[pl.DataFrame]) -> list[dg.AssetCheckResult]:
    findings = [row for frame in diagnostics for row in frame.filter(pl.col("severity") != "info").to_dicts()]
    results = []
    for name, _, codes in _ASSUMPTIONS:
        against = [
            "{as_of}, {product}, {mode}: {message}".format_map(row)
            for row in findings
            if row["code"] in codes
        ]
        results.append(
            dg.AssetCheckResult(
                check_name=name,
                passed=not against,
                severity=dg.AssetCheckSeverity.WARN,
                description="\n".join(against[-_SHOWN_FINDINGS:]) or None,
                metadata={"findings": len(against)},
            )
        )
    return results
