"""`sensitivity`: the curves again, had every usage rate been higher or lower."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import ratio
from estimators.exposure import pooled
from estimators.moment import moment_estimate
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.group import Sample
from pipelines.results.rows import curve_columns, grid_rows, where_exposed
from pipelines.results.tables import Columns, Tables, as_tables


def sensitivity_tables(fleet: Fleet) -> Tables:
    factors = sorted({1.0, *fleet.config.analysis.sensitivity})
    samples = [each for each in fleet.samples(segments=False) if any(p.usage for p in each.populations)]
    tables = as_tables(("sensitivity", rows) for sample in samples for rows in _rows(sample, factors))
    return where_exposed(tables, "sensitivity")


def _rows(sample: Sample, factors: list[float]) -> Iterator[Columns]:
    tally = sample.first_claims
    unscaled = np.minimum(sample.moment.value, 1)
    for factor in factors:
        exposure, estimate = sample.exposure, sample.moment
        if factor != 1:
            exposure = pooled([each.exposure(sample.scale, factor=factor) for each in sample.populations])
            estimate = moment_estimate(tally.counts, exposure, sample.ends, tally.squares)
        columns = curve_columns(estimate, tally.seen, exposure, sample)
        change = ratio(columns["cdf"] - unscaled, unscaled)
        yield grid_rows(sample, tally.estimable, **columns, factor=factor, relative_change=change)
