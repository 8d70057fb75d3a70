"""Mean claims and cost per unit, with the variance taken over units, since a unit's claims go together."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.claim_list import ClaimList
from estimators.exposure import Exposure
from estimators.moment import Estimate, estimate_at
from estimators.places import Places, added_up


@dataclass(frozen=True, eq=False)
class MeanFunctions:
    seen: Floats  # (rows, ends): claims, not reweighted
    claims: Estimate
    cost: Estimate | None
    credited: Bools  # the rows that have a negative cost


def mean_functions(listed: Iterable[ClaimList], rows: int, exposure: Exposure, ends: Ints) -> MeanFunctions:
    """`mean_curves`, with each mass as (rows, points)."""
    places, found = mean_curves(listed, rows, exposure, ends)
    claims = replace(found.claims, mass=places.dense(found.claims.mass))
    cost = found.cost and replace(found.cost, mass=places.dense(found.cost.mass))
    return replace(found, claims=claims, cost=cost)


def mean_curves(
    listed: Iterable[ClaimList], rows: int, exposure: Exposure, ends: Ints
) -> tuple[Places, MeanFunctions]:
    """The places that have claims, and the estimates. Only one of the lists need be in memory at a time."""
    points, strata, steps = len(exposure.total), len(exposure.units), len(ends) + 1
    # A step is the part of the axis up to the next end. The last lies past them all.
    step_of = np.searchsorted(ends, np.arange(points), side="right")
    by_point, by_stratum = list[tuple[Places, Floats]](), list[tuple[Places, Floats]]()
    pairs, credited = np.zeros((2, rows * steps)), np.zeros(rows, dtype=bool)
    for each in listed:
        step, inverse = step_of.take(each.point), exposure.inverse.take(each.point)
        places, place = Places.covering(each.row, each.point, rows, points)
        cells, cell = Places.covering(each.row * strata + each.stratum, step, rows * strata, steps)
        repeats, earlier = each.by_unit()
        later = np.flatnonzero(earlier)
        factors = [each.weight]
        if each.cost is not None:
            credited[each.row[each.cost < 0]] = True
            factors.append(each.cost if each.weight is None else each.cost * each.weight)
        sums, shares = [totals(place, each.quantity, len(places))], []
        for measure, factor in enumerate(factors):
            amount = each.quantity if factor is None else each.quantity * factor
            if factor is None:
                sums += [sums[0], sums[0]]
            else:
                sums += [totals(place, part, len(places)) for part in (amount, amount * factor)]
            shares.append(totals(cell, share := amount * inverse, len(cells)))
            # The square of a unit's sum has each claim's product with what the unit had before, twice.
            share, at = share[repeats], repeats[later]
            before = share.cumsum() - share
            products = share[later] * (before[later] - before[later - earlier[later]])
            pairs[measure] += totals(each.row[at] * steps + step[at], products, rows * steps)
        by_point.append((places, np.array(sums)))
        by_stratum.append((cells, np.array(shares)))

    (places, values), (cells, in_cells) = added_up(by_point), added_up(by_stratum)
    inverse, (row, stratum) = exposure.inverse.take(places.point), np.divmod(cells.row, strata)
    estimates = []
    for amounts, squares, added, twice in zip(values[1::2], values[2::2], in_cells, pairs, strict=False):
        # What each step adds to the square of a stratum's running sum, over the stratum's units.
        growth = added * (2 * cells.so_far(added) - added) * ratio(1.0, exposure.units)[stratum]
        by_step = 2 * twice - totals(row * steps + cells.point, growth, rows * steps)
        var_known = places.running_sums(squares * inverse**2, ends)
        var_known += by_step.reshape(rows, steps)[:, :-1].cumsum(axis=1)
        estimates.append(estimate_at(places, amounts * inverse, var_known, exposure, ends))
    cost = estimates[1] if len(estimates) > 1 else None
    return places, MeanFunctions(places.running_sums(values[0], ends), estimates[0], cost, credited)
