"""`claim_rates`: mean claims and cost per unit, repeat claims included."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from estimators.arrays import Floats, ratio
from estimators.intervals import mean_limits, no_event_bound
from estimators.mean_function import mean_curves
from pipelines.analyses.rows import by_group, grid_rows, least_exposure, well_exposed
from pipelines.analyses.tables import Columns, Part
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group, RiskSet


def claim_rate_tables(fleet: Fleet) -> Iterator[Part]:
    def parts(basis: str, group: Group) -> Iterator[Part]:
        covered = (each.covered() for each in group.with_covers())
        for risk_set in filter(None, covered) if basis == "covered" else group.risk_sets():
            yield "claim_rates", rate_rows(risk_set, basis, fleet.has_costs)

    for basis in ("covered", "unlimited"):
        yield from by_group(fleet.groups, partial(parts, basis))


def rate_rows(risk_set: RiskSet, basis: str, has_costs: bool) -> Columns:
    rows, exposure, ends = len(risk_set.modes), risk_set.exposure, risk_set.ends
    confidence = risk_set.axes.settings.analysis.confidence
    listed, estimable = risk_set.all_claims(with_costs=has_costs)
    _, found = mean_curves(listed, rows, exposure, ends)
    number, cost = found.claims, found.cost
    lower, upper = mean_limits(number.value, number.se, confidence)
    least = least_exposure(exposure, risk_set)
    none_yet = no_event_bound(np.where(least > 0, least, exposure.total[ends - 1]), confidence)
    upper = np.where(number.value > 0, upper, none_yet)
    columns: dict[str, np.ndarray] = {
        "claims": found.seen.astype(np.int64),
        "exposure": exposure.total[ends - 1],
        "claims_per_unit": number.value,
        "claims_per_unit_se": number.se,
        "claims_per_unit_lower": lower,
        "claims_per_unit_upper": upper,
        "reliable": well_exposed(exposure, risk_set),
    }
    columns |= {f"cost_per_unit{end}": np.full_like(lower, np.nan) for end in ("", "_se", "_lower", "_upper")}
    if cost:
        credited = found.credited[:, None]
        low, high = _cost_limits(cost.value, cost.se, credited, confidence)
        # Before a row's first claim, its cost is bounded by the bound on claims at the group's mean cost.
        usual = np.maximum(ratio(cost.value[:, -1:], number.value[:, -1:]), 0)
        usual = np.where(usual > 0, usual, usual[0] if usual[0] > 0 else np.nan)
        high = np.where(number.value > 0, high, none_yet * usual)
        columns |= {"cost_per_unit": cost.value, "cost_per_unit_se": cost.se}
        columns |= {"cost_per_unit_lower": low, "cost_per_unit_upper": high}
    return grid_rows(risk_set, estimable, segment=risk_set.segment, basis=basis, **columns)


def _cost_limits(value: Floats, se: Floats, credited: np.ndarray, confidence: float) -> Floats:
    """Costs are skewed, so their limits are taken on the log scale unless credits could reach zero."""
    signed = np.array(mean_limits(value, se, confidence, signed=True))
    return np.where(credited & (signed[0] <= 0), signed, mean_limits(value, se, confidence))
