"""Asset checks, one result for each month: those that block publishing, and those of the assumptions."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import dagster as dg
import polars as pl

from pipelines.analyses.blocking_checks import BLOCKING_CHECKS, failures
from pipelines.analyses.month import Month
from pipelines.months import month_key

# Name, what is assumed, and the codes in `diagnostics` that speak against it.
ASSUMPTIONS = (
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
    (
        "censoring_independent",
        "The usage rates by which the joint curves correct for censoring are a fair sample.",
        ("survey_favours_heavy_users", "service_readings"),
    ),
    (
        "few_rows_lost",
        "Few rows were left out or counted twice.",
        ("rows_left_out", "overlapping_files", "conflicting_ids", "shrunken_input"),
    ),
)
_SHOWN_FINDINGS = 10


def check_specs(key: dg.AssetKey, partitions: dg.PartitionsDefinition) -> list[dg.AssetCheckSpec]:
    asset = key.path[-1]
    checks = [(check.name, check.description) for check in BLOCKING_CHECKS if check.step == asset]
    checks += [(name, text) for name, text, _ in ASSUMPTIONS if asset == "diagnostics"]
    blocking = asset != "diagnostics"
    return [
        dg.AssetCheckSpec(name, asset=key, description=text, blocking=blocking, partitions_def=partitions)
        for name, text in checks
    ]


def complaints(month: Month, asset: str) -> dict[str, str]:
    """What each check of the asset has found: nothing, if it passes."""
    if asset != "diagnostics":
        return {name: str(failure or "") for name, failure in failures(month, asset).items()}
    findings = month.tables(asset)["diagnostics"].filter(pl.col("severity") != "info")
    texts = findings.select("code", text=pl.format("{}, {}: {}", "product", "mode", "message"))
    return {
        name: "\n".join(texts.filter(pl.col("code").is_in(codes))["text"].head(_SHOWN_FINDINGS))
        for name, _, codes in ASSUMPTIONS
    }


def check_events(
    context: dg.AssetExecutionContext, key: dg.AssetKey, by_day: Mapping[date, Mapping[str, str]]
) -> Iterator[dg.AssetCheckResult | dg.AssetCheckEvaluation]:
    severity = dg.AssetCheckSeverity["WARN" if key.path[-1] == "diagnostics" else "ERROR"]
    for day, found in by_day.items():
        for name, text in found.items():
            if dg.AssetCheckKey(key, name) in context.selected_asset_check_keys:
                result: dict[str, Any] = {"asset_key": key, "check_name": name, "passed": not text}
                result |= {"severity": severity, "description": text or None, "metadata": {}}
                if context.has_partition_key:
                    yield dg.AssetCheckResult(**result)
                else:  # a result cannot name its month of a range
                    yield dg.AssetCheckEvaluation(**result, partition=month_key(day))
