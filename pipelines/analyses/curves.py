"""`curves` and `lives`: the share of units that have failed, by age and by usage."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.arrays import Floats, in_blocks, ratio
from estimators.curve_readings import cumulative_hazard, lives
from estimators.max_likelihood import ml_estimate
from estimators.moment import Estimate
from pipelines.analyses.joint.curves import LIFE_FRACTIONS, with_joint_curves
from pipelines.analyses.joint.scales import FleetScales
from pipelines.analyses.rows import by_group, curve_columns, grid_rows, labels_of, shown
from pipelines.analyses.tables import Columns, Part, Tables, as_tables, texts
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.findings import Finding


def curve_tables(fleet: Fleet, scales: FleetScales) -> Tables:
    tables = as_tables(by_group(fleet.groups, _of_group))
    if "curves" not in tables:
        return tables
    joint = with_joint_curves(fleet, scales, tables["curves"])
    return tables | joint | {"diagnostics": pl.concat([tables["diagnostics"], joint["diagnostics"]])}


def curve_rows(risk_set: RiskSet, estimator: str, estimate: Estimate, accumulated: Floats) -> Columns:
    events = risk_set.first_claims
    columns = curve_columns(estimate, events.seen, risk_set.exposure, risk_set)
    # Age 0 is itself a tick, so a curve that is read there has run for one.
    widths = np.diff(risk_set.t, prepend=0.0 if risk_set.t[0] else -1.0)
    return grid_rows(
        risk_set,
        events.estimable,
        **columns,
        segment=risk_set.segment,
        estimator=estimator,
        se_known_censoring=np.sqrt(estimate.var_known),
        survey_share=ratio(estimate.var_survey, estimate.se**2),
        survival=1 - columns["cdf"],
        hazard=np.diff(accumulated, axis=1, prepend=0.0) / widths,
        cumulative_hazard=accumulated,
    )


def _of_group(group: Group) -> Iterator[Part]:
    for risk_set in group.risk_sets():
        yield from shown(risk_set, _tables(risk_set))


def _tables(risk_set: RiskSet) -> Iterator[Part]:
    yield "curves", _moment_rows(risk_set)
    yield "curves", _ml_rows(risk_set)
    yield "lives", _life_rows(risk_set)
    yield from _findings(risk_set, risk_set.moment)


def _moment_rows(risk_set: RiskSet) -> Columns:
    counts, inverse = risk_set.first_claims.counts, risk_set.exposure.inverse
    accumulated = in_blocks(
        lambda rows: cumulative_hazard(counts[rows] * inverse, risk_set.ends), len(counts)
    )
    return curve_rows(risk_set, "moment", risk_set.moment, accumulated)


def _ml_rows(risk_set: RiskSet) -> Columns:
    events, ends = risk_set.first_claims, risk_set.ends
    found = ml_estimate(events.counts, events.claimants, risk_set.exposure, ends, events.squares)
    accumulated = in_blocks(lambda rows: cumulative_hazard(found.mass[rows], ends), len(found.mass))
    return curve_rows(risk_set, "ml", found, accumulated)


def _life_rows(risk_set: RiskSet) -> Columns:
    events, confidence = risk_set.first_claims, risk_set.axes.settings.analysis.confidence
    found = lives(events.counts, events.squares, risk_set.exposure, LIFE_FRACTIONS, confidence)
    points = np.append(risk_set.axes.points(risk_set.scale), np.nan)
    values = {"t": points[found.point], "lower": points[found.lower], "upper": points[found.upper]}
    modes, names = texts(risk_set.modes)[found.row], texts(f"B{each * 100:.0f}" for each in found.fraction)
    return {
        **labels_of(risk_set),
        "segment": risk_set.segment,
        "mode": modes,
        "life": names,
        "fraction": found.fraction,
        **values,
    }


def _findings(risk_set: RiskSet, moment: Estimate) -> Iterator[Finding]:
    events = risk_set.first_claims
    curve = f"The {risk_set.scale} curve" + ("" if risk_set.segment == "(all)" else f" of {risk_set.segment}")
    for row in np.flatnonzero(moment.value[:, -1] > 1 + 1e-9):
        message = (
            f"{curve} passed 1 and was capped there. Either very few units are exposed at its end, or the "
            "sales, limits or usage rates understate the exposure."
        )
        yield Finding("warning", "estimate_above_one", message, risk_set.product, risk_set.modes[row])
    for row in np.flatnonzero(~events.estimable):
        message = f"{curve} cannot be estimated: none of its claims has a usage reading."
        yield Finding("warning", "no_readings", message, risk_set.product, risk_set.modes[row])
    last = (
        risk_set.ends[-1] if risk_set.ends[-1] < risk_set.exposure.reach else len(risk_set.exposure.total) - 1
    )
    if stray := events.seen[0, :last][risk_set.exposure.total[:last] == 0].sum():
        message = (
            f"{curve} leaves out {stray:,.0f} claims at values that, by the sales and the usage rates, "
            "no unit has reached."
        )
        severity = "warning" if stray > 0.02 * events.seen[0].sum() else "info"
        yield Finding(severity, "claims_without_exposure", message, risk_set.product)  # type: ignore[arg-type]
