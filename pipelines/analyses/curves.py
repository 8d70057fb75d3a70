"""`curves` and `lives`: the share of units that have failed, by age and by usage."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import ratio
from estimators.curve_readings import cumulative_hazard, hazards, lives
from estimators.max_likelihood import ml_curves
from estimators.moment import Estimate
from pipelines.analyses.joint.curves import LIFE_FRACTIONS, MomentCurves, joint_tables
from pipelines.analyses.joint.scales import FleetScales
from pipelines.analyses.rows import by_group, curve_columns, grid_rows, labels_of, shown
from pipelines.analyses.tables import Columns, Labels, Part, texts
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.findings import Finding
from pipelines.labels import ALL


def curve_tables(fleet: Fleet, scales: FleetScales) -> Iterator[Part]:
    moments: dict[tuple[str, str], list[MomentCurves]] = {}

    def of_group(group: Group) -> Iterator[Part]:
        own = moments[group.product, group.segment] = []
        for risk_set in group.risk_sets():
            rows = _curve_rows(risk_set, "moment", risk_set.moment)
            own += [MomentCurves.of(rows, risk_set.t)] if len(rows["mode"]) else []
            yield "curves", rows
            firsts = risk_set.first_claims
            likeliest = ml_curves(firsts.counts, firsts.claimants, risk_set.exposure, risk_set.ends)
            yield "curves", _curve_rows(risk_set, "ml", likeliest)
            yield from shown(risk_set, [("lives", _life_rows(risk_set)), *_findings(risk_set)])

    yield from by_group(fleet.groups, of_group)
    # A product that is left out has repeated its pool's curves.
    keys = [(group.product, group.segment) for group in fleet.groups]
    every = {key: moments[key] if key in moments else moments[ALL, key[1]] for key in keys}
    if any(every.values()) and any(each.has("usage") for each in fleet.products):
        yield from joint_tables(fleet, scales, every)


def _curve_rows(risk_set: RiskSet, estimator: str, estimate: Estimate) -> Columns:
    firsts = risk_set.first_claims
    columns = curve_columns(estimate, firsts.counts, risk_set.exposure, risk_set)
    accumulated = cumulative_hazard(firsts.counts.places, estimate.mass, risk_set.ends)
    return grid_rows(
        risk_set,
        firsts.estimable,
        **columns,
        segment=risk_set.segment,
        estimator=estimator,
        se_known_censoring=np.sqrt(estimate.var_known),
        survey_share=ratio(estimate.var_survey, estimate.se**2),
        survival=1 - columns["cdf"],
        hazard=hazards(risk_set.t, accumulated),
        cumulative_hazard=accumulated,
        extrapolated_share=None,
    )


def _life_rows(risk_set: RiskSet) -> Columns:
    counts, confidence = risk_set.first_claims.counts, risk_set.axes.settings.analysis.confidence
    found = lives(counts, risk_set.exposure, LIFE_FRACTIONS, confidence)
    points = np.append(risk_set.axes.points(risk_set.scale), np.nan)
    values = {"t": points[found.point], "lower": points[found.lower], "upper": points[found.upper]}
    modes, names = Labels(risk_set.modes, found.row), texts(f"B{each * 100:.0f}" for each in found.fraction)
    return {
        **labels_of(risk_set),
        "segment": risk_set.segment,
        "mode": modes,
        "life": names,
        "fraction": found.fraction,
        **values,
    }


def _findings(risk_set: RiskSet) -> Iterator[Finding]:
    firsts, moment = risk_set.first_claims, risk_set.moment
    curve = f"The {risk_set.scale} curve" + ("" if risk_set.segment == "(all)" else f" of {risk_set.segment}")
    for row in np.flatnonzero(moment.value[:, -1] > 1 + 1e-9):
        message = (
            f"{curve} passed 1 and was capped there. Either very few units are exposed at its end, or the "
            "sales, limits or usage rates understate the exposure."
        )
        yield Finding("warning", "estimate_above_one", message, risk_set.product, risk_set.modes[row])
    for row in np.flatnonzero(~firsts.estimable):
        message = f"{curve} cannot be estimated: none of its claims has a usage reading."
        yield Finding("warning", "no_readings", message, risk_set.product, risk_set.modes[row])
    last = (
        risk_set.ends[-1] if risk_set.ends[-1] < risk_set.exposure.reach else len(risk_set.exposure.total) - 1
    )
    any_mode = firsts.counts.of_rows(slice(0, 1))
    (seen,) = any_mode.places.dense(any_mode.seen)
    if stray := seen[:last][risk_set.exposure.total[:last] == 0].sum():
        message = (
            f"{curve} leaves out {stray:,.0f} claims at values that, by the sales and the usage rates, "
            "no unit has reached."
        )
        severity = "warning" if stray > 0.02 * seen.sum() else "info"
        yield Finding(severity, "claims_without_exposure", message, risk_set.product)  # type: ignore[arg-type]
