"""The reserving methods of the textbooks, on cost by month of sale and months from then to the report.

They are a cross-check, and allow for nothing but development. None goes beyond the oldest units' age, so in a
fleet that is younger than its warranty they all fall short.
"""

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Floats, ratio
from estimators.triangle import Product, Triangle

METHODS = ("age_table", "chain_ladder", "cape_cod", "bornhuetter_ferguson")


def textbook_reserves(part: Triangle, product: Product) -> Floats:
    """For each of `METHODS`, from one product's sold units.

    The table ends with the last whole month of the records. What came since is taken off.
    """
    calendar, claims = part.calendar, part.claims
    last = int(calendar.months_at(np.array(product.reporting.last_report + 1))) - 1
    first_cover = [each.stays for each in part.units if each.cover == part.units[0].cover]
    ages, counts = (
        np.concatenate([getattr(each, name) for each in first_cover]) for name in ("age", "units")
    )
    of_units, sold, reported = (calendar.months_at(x) for x in (-ages, claims.sold, claims.reported))
    first = int(min(of_units.min(), sold.min(initial=0)))
    if last < first:
        return np.full(len(METHODS), np.nan)
    within, months = reported <= last, last - first + 1
    places, amounts = (sold[within] - first, (reported - sold)[within]), claims.count * claims.cost
    units = counted((max(last, 0) - first + 1,), (of_units - first,), counts)
    return reserves(counted((months, months), places, amounts[within]), units) - amounts[~within].sum()


def reserves(paid: Floats, units: Floats) -> Floats:
    """For each of `METHODS`. `paid` is (cohorts, months of development), oldest first, and not cumulative.

    `units` may go on beyond the cohorts, to those with no development yet. Chain ladder has nothing to go by
    for those, nor for a cohort that has paid nothing. Bornhuetter-Ferguson expects the table's cost per unit.
    """
    months = len(paid)
    seen = np.add.outer(np.arange(months), np.arange(months)) < months
    per_unit = ratio(paid.sum(axis=0), units[:months] @ seen)
    cumulative = paid.cumsum(axis=1)
    after, before = ((each * seen[:, 1:]).sum(axis=0) for each in (cumulative[:, 1:], cumulative[:, :-1]))
    # The share of the ultimate cost that is on file by each month, from volume-weighted factors.
    developed = np.append(np.cumprod(np.where(after > 0, ratio(before, after), 1.0)[::-1])[::-1], 1.0)
    later = 0, len(units) - months
    latest, share = np.pad(paid.sum(axis=1), later), np.pad(developed[::-1], later)
    by_table = np.pad(per_unit @ ~seen.T, later, constant_values=per_unit.sum())
    unreported = units @ (1 - share)
    cape_cod = unreported * float(ratio(latest.sum(), units @ share))
    return np.array(
        [units @ by_table, ratio(latest, share) @ (1 - share), cape_cod, unreported * per_unit.sum()]
    )
