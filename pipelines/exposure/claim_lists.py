"""All of a sample's claims, repeats included, as the estimators take them."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Bools, Floats, Ints, totals
from estimators.claim_list import ClaimList
from estimators.missing_readings import stand_in_weights
from pipelines.exposure.group import Sample
from pipelines.exposure.population import Population


def claim_lists(sample: Sample, with_costs: bool = False) -> tuple[Iterator[ClaimList], Bools]:
    """Each claim comes in row 0, and again in the row of its mode. Also returns which rows are estimable."""
    weights, estimable = _stand_ins(sample)

    def lists() -> Iterator[ClaimList]:
        for population, row in _placings(sample):
            point, column = population.points(sample.scale), population.column
            listed = ClaimList(
                row,
                point,
                column("stratum"),
                column("quantity"),
                *population.repeats,
                None if weights is None else weights[row, column("age")],
                column("cost") if with_costs else None,
            )
            yield listed if weights is None else listed.where(point >= 0)

    return lists(), estimable


def _placings(sample: Sample) -> Iterator[tuple[Population, Ints]]:
    for population in sample.populations:
        yield population, np.broadcast_to(np.int64(0), len(population.claims))
        if len(sample.modes) > 1:
            yield population, sample.row_of_mode.take(population.column("mode"))


def _stand_ins(sample: Sample) -> tuple[Floats | None, Bools]:
    """The weights by row and age of the claims that have a reading, if any claim needs one and has none."""
    rows, ages = len(sample.modes), sample.axes.ages
    if sample.scale == "age" or not any(each.claims["usage"].has_nulls() for each in sample.populations):
        return None, np.ones(rows, dtype=bool)
    counted, read = np.zeros((2, rows, ages))
    for population, row in _placings(sample):
        place, quantity = row * ages + population.column("age"), population.column("quantity")
        counted += totals(place, quantity, rows * ages).reshape(rows, ages)
        read += totals(place, quantity * (population.column("cell") >= 0), rows * ages).reshape(rows, ages)
    return stand_in_weights(counted, read), read.any(axis=1) | ~counted.any(axis=1)
