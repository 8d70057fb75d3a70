"""The one table of counts: claims, their cost and the units exposed, labelled and sparse.

Units and claims belong to groups, and a group is a row of attributes. Nothing here or in the rate model knows
which attributes there are, beyond `product`, `batch` and `status`. Times are the ticks of `timeline.py`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, narrow
from estimators.bulks import lag_evidence
from estimators.changing_lag import OWN_CASES, BatchedLag, LagHistory, batched_lag, lag_history
from estimators.stays import Stays
from estimators.timeline import Calendar, Reporting
from estimators.usage import UsageRates

# A batch is the number of its month, which is 0 or less, or else one of these.
NEXT_BATCH, UNDATED_BATCH = 1, 2
# The values of `status`. Unrecorded units have been sold, but are not in the sales yet.
# The next unit is a single one, sold over the month after as_of.
SOLD, UNRECORDED, PLANNED, NEXT_UNIT = range(4)

_FEW_AGE_LIMITS = 4
# Relative to a group's whole exposure. Anything smaller is left over from differences of running sums.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Claims:
    """One entry for each row of claims. There may be tens of millions, so whole numbers have 32 bits."""

    group: Ints
    traced: Bools  # False if its group is unknown, so that it was allotted to one that sold units then
    mode: Ints  # as booked
    sold: Ints
    failed: Ints
    reported: Ints  # the tick of the failure, where there is no report date
    has_lag: Bools
    failure_day: Ints  # in days from 1970, also for monthly data
    report_day: Ints
    count: Floats
    cost: Floats  # of each claim of the row, net of the credits on file and at the closing rate
    priced: Bools  # False where the cost is not on file, and a mean stands in for it
    adjustment: Floats  # the part of `cost` that was booked after the report, such as a credit
    adjusted: Ints  # when it was booked
    standing: Floats  # the chance that it will not be denied: below 1 only while a claim is open
    write_down: Floats  # likewise, the chance that it will be settled at nothing
    kept: Floats  # and the share of its amount that will be left, where the export overwrites amounts
    exchange: Floats  # what `cost` gains, if it is converted at the rates of its own days
    rate: Floats  # usage per tick; negative where the reading is missing or says nothing
    usage_limit: Floats
    unit: Ints  # a number for a unit that has several claims; else -1

    def __len__(self) -> int:
        return len(self.group)

    def at(self, rows: Ints | slice) -> Self:
        """A column that repeats one value takes no memory, and still takes none in the result."""
        columns, length = [getattr(self, each.name) for each in fields(self)], len(self.group[rows])
        return type(self)(
            *(np.broadcast_to(x[0], length) if len(x) and not x.strides[0] else x[rows] for x in columns)
        )

    def where(self, chosen: Bools) -> Self:
        return self if chosen.all() else self.at(np.flatnonzero(chosen))


@dataclass(frozen=True, eq=False)
class Units:
    """Units of one product that have the same usage limit under one cover.

    A cover is the terms of a set of modes. Each unit appears once for each of its product's covers.
    """

    cover: int
    usage_limit: float  # infinite for none
    group: Ints  # for each row of `stays`
    stays: Stays

    def where(self, kept: Bools) -> Self:
        return self if kept.all() else replace(self, group=self.group[kept], stays=self.stays.where(kept))

    def ticks(self, groups: int, cuts: Ints, edges: Ints) -> Floats:
        """(groups, spans, cells): the ticks in cover between the times `cuts` and the ages `edges`."""
        stays, found = self.stays, np.zeros((groups, len(cuts) - 1, len(edges) - 1))
        limits = np.unique(stays.last)
        if stays.leaving.happens or len(limits) > _FEW_AGE_LIMITS:
            for group in np.unique(self.group):
                by_tick = stays.where(self.group == group).by_time(edges, int(cuts[0]), int(cuts[-1]) - 1)
                found[group] = np.add.reduceat(by_tick, cuts[:-1] - cuts[0])
            return found
        for limit in limits:
            own = stays.last == limit
            present, row = np.unique(self.group[own], return_inverse=True)
            oldest = int(stays.age[own].max())
            sold = oldest - stays.age[own]
            by_sale = counted((len(present), int(sold.max()) + 1), (row, sold), stays.units[own])
            found[present] += _ticks_in_service(by_sale, cuts + oldest, edges.clip(max=limit + 1))
        return found


def _ticks_in_service(by_sale: Floats, cuts: Ints, edges: Ints) -> Floats:
    """(groups, spans, cells), where `by_sale[g, i]` units of group g were sold at the tick i."""
    places = (cuts[:, None] - edges).clip(0)
    by_sale = np.pad(by_sale, ((0, 0), (1, max(int(places.max()) - by_sale.shape[1], 0))))
    # The first running sum gives the units sold, and the second adds up their ticks.
    running = by_sale.cumsum(axis=1).cumsum(axis=1)
    ticks = -np.diff(np.diff(running.take(places, axis=1), axis=1), axis=2)
    return ticks * (ticks > _ROUNDING * running[:, -1, None, None])


@dataclass(frozen=True, eq=False)
class Product:
    """What holds for all of a product's units."""

    name: str
    batch_by: str  # "production", or "sale" where claims cannot be traced to production dates
    age_limit: int | None  # the longest
    reporting: Reporting
    usage: UsageRates | None
    shares_usage: bool  # Other products have the same survey.
    stops: Mapping[int, tuple[float, float]]  # by mode: the age and usage at which its claims stop early
    sale_errors: Floats  # (draws, ages): errors of the exposure on file, from estimated sale dates

    @property
    def made(self) -> str:
        return "built" if self.batch_by == "production" else "sold"


@dataclass(frozen=True, eq=False)
class Triangle:
    calendar: Calendar
    products: Sequence[Product]
    modes: Sequence[str]
    cover_of_mode: Ints
    successor: Ints  # for each mode, the one under which its failures are booked today
    groups: Mapping[str, np.ndarray]  # each attribute's value for each group; `product` is an index
    units: Sequence[Units]
    claims: Claims
    has_costs: bool
    now: int = 0  # the last tick that is known

    @property
    def size(self) -> int:
        """The number of groups."""
        return len(self.groups["product"])

    def select(self, **values: Any) -> Self:
        """The units and claims of the groups whose attributes have these values."""
        kept = np.all([self.groups[name] == value for name, value in values.items()], axis=0)
        return self._with(self.claims.where(kept[self.claims.group]), [kept[x.group] for x in self.units])

    def as_settled(self) -> Self:
        """Each open claim counts by its chance of standing, and at the amount that will be kept of it."""
        claims = self.claims
        if (claims.standing == 1).all() and (claims.kept == 1).all():
            return self
        ones = np.broadcast_to(1.0, len(claims))
        count, cost = claims.count * claims.standing, claims.cost * claims.kept
        return replace(self, claims=replace(claims, count=count, cost=cost, standing=ones, kept=ones))

    def sold_between(self, first: int, last: int) -> Self:
        claims = self.claims.where((self.claims.sold >= first) & (self.claims.sold <= last))
        return self._with(claims, [(-x.stays.age >= first) & (-x.stays.age <= last) for x in self.units])

    def known_at(self, now: int) -> Self:
        """The sales, claims and credits on file at the end of that tick, with the lag that they showed."""
        claims = self.claims.where(self.claims.reported <= now)
        if (later := claims.adjustment * (claims.adjusted > now)).any():
            claims = replace(claims, cost=claims.cost - later, adjustment=claims.adjustment - later)
        cut = replace(self._with(claims, [-each.stays.age <= now for each in self.units]), now=now)
        spans = (each.reporting for each in self.products)
        return cut.with_spans([replace(each, last_report=min(each.last_report, now)) for each in spans])

    def with_spans(self, spans: Sequence[Reporting]) -> Self:
        """With these spans of the products' records. A lag whose span has changed is estimated again."""
        lags, products, parts = dict[tuple[str, int], LagHistory](), [], self._claims_by_product()
        for number, (product, new) in enumerate(zip(self.products, spans, strict=True)):
            old = product.reporting
            if (new.last_report, new.first_report) != (old.last_report, old.first_report):
                if new.pooled or (len(spans) > 1 and len(parts[number]) < OWN_CASES):
                    new = replace(new, source="", pooled=True)
                if (key := (new.source, new.last_report)) not in lags:
                    lags[key] = _lag_from(self.claims if new.pooled else parts[number], old, new)
                new = replace(new, lag=lags[key])
            products.append(replace(product, reporting=new))
        return replace(self, products=products)

    def rollup(self, *attributes: str) -> Self:
        """With one group for each product and combination of these attributes that has units or claims."""
        names, used = ["product", *attributes], np.zeros(self.size, dtype=bool)
        for groups in (self.claims.group, *(each.group for each in self.units)):
            used[groups] = True
        keys = np.zeros(used.sum(), dtype=np.int64)
        for name in names:
            values, codes = np.unique(self.groups[name][used], return_inverse=True)
            keys = np.unique(keys * len(values) + codes, return_inverse=True)[1]
        merged = np.zeros(self.size, dtype=np.int64)
        merged[used] = keys
        first = np.flatnonzero(used)[np.unique(keys, return_index=True)[1]]
        return replace(
            self,
            groups={name: self.groups[name][first] for name in names},
            units=[replace(each, group=merged[each.group]) for each in self.units],
            claims=replace(self.claims, group=narrow(merged)[self.claims.group]),
        )

    def by_product(self) -> Iterator[tuple[int, Self]]:
        """Each product that has units, with its own part of the triangle. No array is copied."""
        units: dict[int, list[Units]] = {}
        for each in self.units:
            units.setdefault(int(self.groups["product"][each.group[0]]), []).append(each)
        claims = self._claims_by_product()
        return ((number, replace(self, units=own, claims=claims[number])) for number, own in units.items())

    def units_by_group(self) -> Floats:
        """Each unit counts once, however many covers it has."""
        first = min((each.cover for each in self.units), default=0)
        own = [each for each in self.units if each.cover == first]
        return sum((counted((self.size,), (x.group,), x.stays.units) for x in own), np.zeros(self.size))

    def _claims_by_product(self) -> list[Claims]:
        """A product's claims are adjacent."""
        product = narrow(self.groups["product"])[self.claims.group]
        ends = np.searchsorted(product, np.arange(len(self.products) + 1))
        return [self.claims.at(slice(*each)) for each in pairwise(ends)]

    def _with(self, claims: Claims, kept: Sequence[Bools]) -> Self:
        units = [each.where(rows) for each, rows in zip(self.units, kept, strict=True) if rows.any()]
        return replace(self, claims=claims, units=units)


def _lag_from(claims: Claims, old: Reporting, new: Reporting) -> LagHistory:
    """A failure from before the first report is on file only if its lag was long, so it is no evidence."""
    end, batched = new.last_report, isinstance(old.lag, BatchedLag)
    if not (old.week or batched):
        return old.lag
    usable = claims.has_lag & (claims.reported <= end) & (claims.failed >= new.first_report)
    failed, reported = (each[usable].astype(np.int64) - end for each in (claims.failed, claims.reported))
    evidence = lag_evidence(claims.failure_day[usable], claims.report_day[usable], claims.count[usable])
    if isinstance(old.lag, BatchedLag):
        return batched_lag(failed, reported, evidence, old.lag.batches + old.last_report - end)
    return lag_history(reported - failed, -failed, evidence, 1 - int(failed.min(initial=0)), old.week)
