"""`sensitivity`: the curves again, had every usage rate been higher or lower."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import ratio
from estimators.exposure import pooled
from estimators.moment import moment_estimate
from pipelines.analyses.rows import by_group, curve_columns, grid_rows, shown, where_exposed
from pipelines.analyses.tables import Part, Tables, as_tables
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Variants
from pipelines.exposure.risk_set import Group, RiskSet


def sensitivity_tables(fleet: Fleet) -> Tables:
    factors = sorted({1.0, *fleet.settings.analysis.sensitivity})
    exposures = Variants()

    def parts(group: Group) -> Iterator[Part]:
        for risk_set in group.risk_sets():
            if any(each.usage for each in risk_set.populations):
                yield from shown(risk_set, _rows(risk_set, factors, exposures))

    return where_exposed(as_tables(by_group(fleet.whole_groups(), parts)), "sensitivity")


def _rows(risk_set: RiskSet, factors: list[float], exposures: Variants) -> Iterator[Part]:
    events = risk_set.first_claims
    unscaled = np.minimum(risk_set.moment.value, 1)
    for factor in factors:
        exposure, estimate = risk_set.exposure, risk_set.moment
        if factor != 1:
            exposure = pooled(
                [exposures.of(each, risk_set.scale, factor=factor) for each in risk_set.populations]
            )
            estimate = moment_estimate(events.counts, exposure, risk_set.ends, events.squares)
        columns = curve_columns(estimate, events.seen, exposure, risk_set)
        change = ratio(columns["cdf"] - unscaled, unscaled)
        yield (
            "sensitivity",
            grid_rows(risk_set, events.estimable, **columns, factor=factor, relative_change=change),
        )
