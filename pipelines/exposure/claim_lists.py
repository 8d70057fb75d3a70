"""All of a sample's claims, repeats included, as the estimators take them."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimators.arrays import Bools, Floats, Ints, totals
from estimators.claim_list import ClaimList
from estimators.missing_readings import estimable, stand_in_weights
from pipelines.exposure.group import Sample
from pipelines.exposure.population import Population


def claim_lists(sample: Sample, with_costs: bool = False) -> tuple[Iterator[ClaimList], Bools]:
    """Each claim comes in row 0, and again in the row of its mode. Also returns which rows are estimable."""
    alone = [_stand_ins(sample, [each]) for each in sample.populations]
    # As in the curves, a product's own claims stand in for those with no reading, if every product's can.
    if len(alone) > 1 and not all(rows.all() for _, rows in alone):
        alone = [_stand_ins(sample, sample.populations)] * len(alone)

    def lists() -> Iterator[ClaimList]:
        for population, (weights, _) in zip(sample.populations, alone, strict=True):
            point, column = population.points(sample.scale), population.column
            for row in _placings(sample, population):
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

    return lists(), alone[0][1]


def _placings(sample: Sample, population: Population) -> Iterator[Ints]:
    yield np.broadcast_to(np.int64(0), len(population.claims))
    if len(sample.modes) > 1:
        yield sample.row_of_mode.take(population.column("mode"))


def _stand_ins(sample: Sample, populations: Sequence[Population]) -> tuple[Floats | None, Bools]:
    """The weights by row and age of the claims that have a reading, if any claim needs one and has none."""
    rows, ages = len(sample.modes), sample.axes.ages
    if sample.scale == "age" or not any(each.claims["usage"].has_nulls() for each in populations):
        return None, np.ones(rows, dtype=bool)
    counted, read = np.zeros((2, rows, ages))
    for population in populations:
        quantity, has_reading = population.column("quantity"), population.column("cell") >= 0
        for row in _placings(sample, population):
            place = row * ages + population.column("age")
            counted += totals(place, quantity, rows * ages).reshape(rows, ages)
            read += totals(place, quantity * has_reading, rows * ages).reshape(rows, ages)
    return stand_in_weights(counted, read), estimable(counted, read)
