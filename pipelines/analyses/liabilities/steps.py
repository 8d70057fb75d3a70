"""The steps from the last close to today: the exchange rates, the new sales, and the prices of the claims.

Each amount is (products, entities, covers), as today's valuation has them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from estimators.arrays import Floats, ratio
from estimators.rates.costs import Development
from estimators.rates.fit import fit_rates, with_prices
from estimators.rates.splits import claim_prices
from estimators.triangle import NEXT_BATCH, NEXT_UNIT, SOLD, UNDATED_BATCH, UNRECORDED, Triangle
from pipelines.analyses.forecast.model import each_product
from pipelines.analyses.liabilities.shares import Shares
from pipelines.analyses.liabilities.valuation import RESERVE, Valuation

_MIX_DAYS = 365  # The claims to come are in the currencies of those of so many days.


def exchange_gains(valuation: Valuation, day: int, booked: Mapping[str, float]) -> tuple[Floats, Floats]:
    """How much more the claims that were open on that day, and those then to come, cost at today's rates."""
    accounts, closing = valuation.accounts, valuation.fleet.payments.rates.closing
    falls = {
        code: booked[code] / rate - 1 for code, rate in closing.items() if booked.get(code, rate) != rate
    }
    if not falls:
        return np.zeros(valuation.shape), np.zeros(valuation.shape)
    fall = pl.col("currency").cast(pl.String).replace_strict(falls, default=0.0, return_dtype=pl.Float64)

    def sums(postings: pl.DataFrame) -> Floats:
        """At today's rates, and at the booked ones."""
        postings = postings.with_columns(then=pl.col("amount") * (1 + fall))
        return np.array([valuation.summed(accounts.summed(postings, each)) for each in ("amount", "then")])

    known = accounts.postings.filter(pl.col("booked_on") <= day)
    recent, ever = sums(known.filter(pl.col("booked_on") > day - _MIX_DAYS)), sums(known)
    to_come = np.ones(valuation.shape)
    # A product with no recent claim takes its entity's mix, and an entity with none that of all.
    for mix, axes in ((ever, (1, 2, 3)), (ever, (1, 3)), (recent, (1, 3)), (recent, (3,))):
        now, then = mix.sum(axis=axes, keepdims=True)
        to_come = np.where((now > 0) & (then > 0), ratio(now, then), to_come)
    now, then = sums(accounts.open_on(day))
    return np.where((now > 0) & (then > 0), ratio(now, then), to_come) - 1, to_come - 1


def dearer_then(valuation: Valuation, overwritten: pl.DataFrame | None) -> Floats:
    """For each row of today's claims, what `Opening.overwritten` gives it."""
    if overwritten is None:
        return np.broadcast_to(0.0, len(valuation.triangle.claims))
    places = pl.concat(
        each.claims.select(pl.col("file").cast(pl.String), "line") for each in valuation.fleet.products
    )
    return (
        places.join(overwritten, ["file", "line"], "left", maintain_order="left")["then"]
        .fill_null(0.0)
        .to_numpy()
    )


def new_sales(valuation: Valuation, tick: int, dearer: Floats) -> Floats:
    """What the units sold after that tick would cost in all, by the claims that were on file then."""
    triangle, found = valuation.triangle.as_settled(), np.zeros(valuation.shape)
    billed = replace(triangle, claims=replace(triangle.claims, cost=triangle.claims.cost + dearer))
    then, valued = _with_sales_to_come(billed, tick), set[int]()
    if len(then.claims) and any(then.groups["status"][each.group[0]] == NEXT_UNIT for each in then.units):
        fit, parts = fit_rates(then, valuation.fit.assumptions, each=each_product), dict(then.by_product())
        for product in (
            x for x in fit.products if x.known and not x.blank.all() and NEXT_UNIT in x.layout.to_come
        ):
            assert fit.costs
            part = parts[product.number]
            shares = Shares(product, fit.costs, part, part, len(valuation.entities), valuation.base)
            found[product.number] = shares.to_come(NEXT_UNIT).sum(axis=(2, 3))
            valued.add(product.number)
    # Of a product that was new then, nothing was known, so its sales count by today's estimate.
    selling = valuation.units_sold(tick + 1).any(axis=(1, 2))
    if new := [number for number in np.flatnonzero(selling) if number not in valued]:
        accounts, sold_since = valuation.accounts, triangle.claims.sold > tick
        so_far = valuation.summed((accounts.paid(column="amount") + accounts.owed) * sold_since)
        found[new] = (valuation.by_sale(np.array([tick]))[..., 1] + so_far)[new]
    return found


def _with_sales_to_come(triangle: Triangle, tick: int) -> Triangle:
    """As it was at that tick, with the units sold since in place of the next unit."""
    then, groups = triangle.select(status=SOLD).known_at(tick), triangle.groups
    later = triangle.sold_between(tick + 1, 0).units
    later = [each for each in later if groups["status"][each.group[0]] in (SOLD, UNRECORDED)]
    last_batch = np.full(len(triangle.products), -(10**6))
    for each in then.units:
        dated = each.group[groups["batch"][each.group] < NEXT_BATCH]
        np.maximum.at(last_batch, groups["product"][dated], groups["batch"][dated])
    unseen = (groups["batch"] > last_batch[groups["product"]]) & (groups["batch"] != UNDATED_BATCH)
    copies = {
        **groups,
        "status": np.full(triangle.size, NEXT_UNIT),
        "batch": np.where(unseen, NEXT_BATCH, groups["batch"]),
    }
    return replace(
        then,
        groups={name: np.append(groups[name], copies[name]) for name in groups},
        units=[*then.units, *(replace(each, group=each.group + triangle.size) for each in later)],
    )


def price_changes(valuation: Valuation, tick: int, dearer: Floats) -> Floats:
    """Today's liability and payments, less the same at the prices that were known at that tick."""
    triangle, fit, dated = valuation.triangle.as_settled(), valuation.fit, valuation.fleet.payments.dated
    claims, new, found = triangle.claims, triangle.claims.reported > tick, np.zeros(valuation.shape)
    later = claims.adjustment * (claims.adjusted > tick)
    earlier = replace(claims, cost=claims.cost - later + dearer, adjustment=claims.adjustment - later)
    then = replace(triangle, claims=earlier.where(~new), now=tick)
    if not len(then.claims):
        return found
    parts, priced = dict(triangle.by_product()), dict(then.by_product())
    development = Development.of(then.claims, tick)
    products, costs = with_prices(
        fit.products, [priced[each.number] for each in fit.products], development, fit.assumptions.inflation
    )
    # What each claim comes to, today and by the prices of then. Only a payment date leaves any of it owed.
    assert fit.costs
    cost = claims.cost + dated * fit.costs.development.to_come(claims, triangle.now)
    before = np.where(new, cost, earlier.cost + dated * development.to_come(earlier, tick))
    starts = np.searchsorted(triangle.groups["product"][claims.group], np.arange(len(triangle.products)))
    for product in (each for each in products if each.known):
        number, today = product.number, valuation.shares[product.number]
        old = replace(today, product=product, costs=costs, priced=priced[number])
        own, rows = parts[number].claims, slice(starts[number], starts[number] + len(parts[number].claims))
        since = replace(parts[number], claims=own.where(new[rows]))
        expected = claim_prices(product, costs, since) * old.prices.factors[old.entity_of(since.claims.group)]
        before[rows][new[rows]] = np.where(since.claims.priced, expected, cost[rows][new[rows]])
        at_old, at_new = (valuation.in_reserve(number, each.to_come()[:, :, 0]) for each in (old, today))
        if at_new.sum():
            found[number] = (at_new - at_old) * valuation.to_come[RESERVE, number].sum() / at_new.sum()
    return found + valuation.summed(claims.count * (cost - before))
