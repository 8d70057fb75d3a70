"""`sensitivity`: the curves again, had every usage rate been higher or lower."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from estimators.arrays import ratio
from estimators.moment import moment_curves
from pipelines.analyses.rows import curve_columns, grid_rows, pool_last, where_exposed
from pipelines.analyses.tables import Part
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.exposure.variants import Variants


def sensitivity_tables(fleet: Fleet) -> Iterator[Part]:
    factors, variants = sorted({1.0, *fleet.settings.analysis.sensitivity}), Variants()

    def parts(group: Group) -> Iterator[Part]:
        for risk_set in group.risk_sets():
            if any(each.usage for each in risk_set.populations):
                yield from _rows(risk_set, factors, variants)

    return pool_last(fleet, parts)


def _rows(risk_set: RiskSet, factors: list[float], variants: Variants) -> Iterator[Part]:
    firsts = risk_set.first_claims
    unscaled = np.minimum(risk_set.moment.value, 1)
    for factor in factors:
        exposure, estimate = risk_set.exposure, risk_set.moment
        if factor != 1:
            exposure = variants.of(
                risk_set, factor, partial(Population.exposure, scale=risk_set.scale, factor=factor)
            )
            estimate = moment_curves(firsts.counts, exposure, risk_set.ends)
        columns = curve_columns(estimate, firsts.counts, exposure, risk_set)
        change = ratio(columns["cdf"] - unscaled, unscaled)
        rows = grid_rows(risk_set, firsts.estimable, **columns, factor=factor, relative_change=change)
        yield "sensitivity", where_exposed(rows)
