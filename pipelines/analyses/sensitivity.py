"""`sensitivity`: the curves again, had every usage rate been higher or lower."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import ratio
from estimators.moment import moment_curves
from pipelines.analyses.rows import by_group, curve_columns, grid_rows, where_exposed
from pipelines.analyses.tables import Part
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group, RiskSet


def sensitivity_tables(fleet: Fleet) -> Iterator[Part]:
    factors = sorted({1.0, *fleet.settings.analysis.sensitivity})

    def parts(group: Group) -> Iterator[Part]:
        for risk_set in group.risk_sets():
            if any(each.usage for each in risk_set.populations):
                yield from _rows(risk_set, factors)

    return by_group(fleet.whole_groups(), parts)


def _rows(risk_set: RiskSet, factors: list[float]) -> Iterator[Part]:
    firsts = risk_set.first_claims
    unscaled = np.minimum(risk_set.moment.value, 1)
    for factor in factors:
        exposure, estimate = risk_set.exposure, risk_set.moment
        if factor != 1:
            exposure = risk_set.exposure_at(factor=factor)
            estimate = moment_curves(firsts.counts, exposure, risk_set.ends)
        columns = curve_columns(estimate, firsts.counts, exposure, risk_set)
        change = ratio(columns["cdf"] - unscaled, unscaled)
        rows = grid_rows(risk_set, firsts.estimable, **columns, factor=factor, relative_change=change)
        yield "sensitivity", where_exposed(rows)
