"""A group of the result tables, and its risk set on each scale: its claims against its exposure."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.claim_list import ClaimList
from estimators.exposure import Exposure, pooled
from estimators.missing_readings import estimable, stand_in_weights
from estimators.moment import Estimate, moment_estimate
from pipelines.exposure.axes import SCALES, Axes, Scale
from pipelines.exposure.population import Population
from pipelines.labels import ALL

_FIRST_CLAIMS = "first claims"


@dataclass(frozen=True, eq=False)
class Entries:
    """Claims placed in the rows of a group: each counts in the row of its mode, and in row 0, any mode."""

    claim: Ints  # index into the risk set's claims
    row: Ints
    point: Ints
    quantity: Floats
    weight: Floats  # above 1 for a claim that also stands in for those with no reading
    estimable: Bools  # per row: false if it has claims and none has a reading

    def take(self, chosen: Ints) -> "Entries":
        claim, row, point = self.claim[chosen], self.row[chosen], self.point[chosen]
        return Entries(claim, row, point, self.quantity[chosen], self.weight[chosen], self.estimable)


@dataclass(frozen=True, eq=False)
class EventCounts:
    counts: Floats  # (rows, points), reweighted
    squares: Floats  # the sums of squared weights
    seen: Floats  # not reweighted
    claimants: Floats  # (rows, strata)
    estimable: Bools


def _with_part(total: EventCounts | None, part: EventCounts, places: list[int], rows: int) -> EventCounts:
    """Adds a part's rows at their places. It overwrites `total`."""
    if total is None:
        none = np.zeros((rows, part.counts.shape[1]))
        total = EventCounts(
            none, none, none, np.zeros((rows, part.claimants.shape[1])), np.ones(rows, dtype=bool)
        )
    if total.squares is total.counts and part.squares is not part.counts:
        total = replace(total, squares=total.counts.copy(), seen=total.counts.copy())
    for name in ("counts", "claimants", *(() if total.squares is total.counts else ("squares", "seen"))):
        getattr(total, name)[places] += getattr(part, name)
    return total


@dataclass(frozen=True, eq=False)
class RiskSet:
    """A group's claims and exposure on one scale."""

    product: str
    segment: str
    modes: list[str]  # one per row; the first is "(all)"
    scale: Scale
    populations: Sequence[Population]
    exposure: Exposure
    parts: Sequence["RiskSet"] = ()  # of a pooled risk set, one for each population
    shown: Sequence[str] | None = None  # see `Group`
    weights: Floats | None = None  # (rows, ages), on the claims of each mode; see `Group.covered`
    _event_counts: dict[str, list[EventCounts]] = field(default_factory=dict, init=False)

    @property
    def axes(self) -> Axes:
        return self.populations[0].axes

    @cached_property
    def ends(self) -> Ints:
        """The reporting grid, as the number of axis points that each of its values takes in."""
        return self.axes.grid(self.scale, self.limits, self.exposure.reach)

    @property
    def limits(self) -> list[float | None]:
        return [limit for each in self.populations for limit in each.limits(self.scale)]

    @property
    def trusted(self) -> Bools:
        """(rows, ends): false where claims have stopped although the config says that cover goes on."""
        return self.t <= self.sound_until[:, None]

    @property
    def stopped(self) -> Bools:
        """For each row, whether that is so anywhere along the exposure, all of which a fit takes in."""
        return self.sound_until < self.axes.points(self.scale)[self.exposure.reach - 1]

    @cached_property
    def sound_until(self) -> Floats:
        """For each row, the last `t` that no stop in the claims affects."""
        sound = np.full(len(self.modes), np.inf)
        for population in self.populations:
            for mode, stop in population.stops.items():
                if mode in self.modes or population.modes is None:
                    rows = [0, self.modes.index(mode) if mode in self.modes else 0]
                    until = stop.sound_age if self.scale == "age" else stop.sound_usage
                    sound[rows] = np.minimum(sound[rows], until)
        return sound

    @cached_property
    def t(self) -> Floats:
        return self.axes.points(self.scale)[self.ends - 1]

    @property
    def first_claims(self) -> EventCounts:
        return self.event_counts(_FIRST_CLAIMS, lambda risk_set: [risk_set.count(risk_set.entries())])[0]

    @cached_property
    def moment(self) -> Estimate:
        """The moment estimate of each row's first-failure curve, without its `mass`, which is large."""
        events = self.first_claims
        estimate = moment_estimate(events.counts, self.exposure, self.ends, events.squares)
        return replace(estimate, mass=np.zeros((len(self.modes), 0)))

    def event_counts(self, name: str, count: Callable[["RiskSet"], list[EventCounts]]) -> list[EventCounts]:
        """`count(self)`, kept under its name. A pooled risk set adds up its parts, so that claims with no
        reading are stood in for by their own product's, unless some part has none that could."""
        if name in self._event_counts:
            return self._event_counts[name]
        found = self._added(name, count) or count(self)
        # Counts that are mostly zeros take much memory, and little time to make again.
        if name == _FIRST_CLAIMS or found[0].counts.size <= sum(
            len(each.claims) for each in self.populations
        ):
            self._event_counts[name] = found
        return found

    def _added(self, name: str, count: Callable[["RiskSet"], list[EventCounts]]) -> list[EventCounts]:
        row_of, sums = {mode: row for row, mode in enumerate(self.modes)}, list[EventCounts]()
        for part in self.parts:
            own, places = part.event_counts(name, count), [row_of[mode] for mode in part.modes]
            if not all(events.estimable.all() for events in own):
                return []
            sums = [_with_part(*each, places, len(row_of)) for each in zip_longest(sums, own)]
        return sums

    def column(self, name: str) -> np.ndarray:
        columns = [each.column(name) for each in self.populations]
        return columns[0] if len(columns) == 1 else np.concatenate(columns)

    def entries(self, need_reading: bool = False) -> Entries:
        """Each unit's first claim, and its first of each mode."""
        in_any, in_mode = (np.flatnonzero(self.column(name)) for name in ("first", "first_of_mode"))
        in_mode = in_mode if len(self.modes) > 1 else in_mode[:0]
        claim = np.concatenate([in_any, in_mode])
        row = np.concatenate([np.zeros(len(in_any), dtype=np.int64), self.mode_rows()[in_mode]])
        return self.placed(claim, row, self.column("quantity")[claim], need_reading)

    @cached_property
    def row_of_mode(self) -> Ints:
        """For each value of the claims' column `mode`."""
        rows = {mode: row for row, mode in enumerate(self.modes)}
        return np.array([rows.get(label, 0) for label in self.populations[0].mode_labels], dtype=np.int64)

    def mode_rows(self) -> Ints:
        """For each claim, the row of its mode."""
        return self.row_of_mode.take(self.column("mode"))

    def placed(self, claim: Ints, row: Ints, quantity: Floats, need_reading: bool = False) -> Entries:
        """Puts claims on the axis. Where a reading is needed, those that have one stand in for the rest."""
        rows, ages = len(self.modes), self.axes.ages
        point = age = self.column("age")[claim]
        weight, able = np.ones(len(claim)), np.ones(rows, dtype=bool)
        if self.scale == "usage" or need_reading:
            cell = self.column("cell")[claim]
            point, read = cell if self.scale == "usage" else age, cell >= 0
            if not read.all():
                place = row * ages + age
                counted, with_reading = (
                    totals(place, amount, rows * ages).reshape(rows, ages)
                    for amount in (quantity, quantity * read)
                )
                weight = stand_in_weights(counted, with_reading).ravel()[place[read]]
                able = estimable(counted, with_reading)
                claim, row, point, quantity = claim[read], row[read], point[read], quantity[read]
        return Entries(claim, row, point, quantity, weight, able)

    def count(self, entries: Entries) -> EventCounts:
        rows, points, strata = len(self.modes), len(self.exposure.total), len(self.exposure.units)
        place = entries.row * points + entries.point

        def by_point(amount: Floats) -> Floats:
            return totals(place, amount, rows * points).reshape(rows, points)

        counts = squares = seen = by_point(amount := entries.quantity)
        if (entries.weight != 1).any():
            amount = entries.quantity * entries.weight
            counts, squares = by_point(amount), by_point(amount * entries.weight)
        in_stratum = entries.row * strata + self.column("stratum")[entries.claim]
        claimants = totals(in_stratum, amount, rows * strata).reshape(rows, strata)
        return EventCounts(counts, squares, seen, claimants, entries.estimable)


@dataclass(frozen=True, eq=False)
class Group:
    """Where modes differ in their terms, a group rests on the cover that all have in common, and answers only
    for "any mode". Each of its `covers` is a group that answers for the modes with one set of terms."""

    product: str
    segment: str
    modes: list[str]
    populations: Sequence[Population]
    parts: Sequence["Group"] = ()  # of a group that pools several products: the group of each
    shown: Sequence[str] | None = None  # the rows that it answers for; None: all
    covers: Sequence["Group"] = ()
    wholes: Sequence[Population] = ()  # with `covers`: the populations with the claims of all of them
    _risk_sets: dict[Scale, RiskSet | None] = field(default_factory=dict, init=False)

    def with_covers(self) -> list["Group"]:
        return [self, *self.covers]

    def risk_sets(self, covers: bool = True) -> Iterator[RiskSet]:
        """Without `covers`, only those in which all modes are observed together."""
        for each in self.with_covers() if covers else [self]:
            yield from filter(None, map(each.risk_set, SCALES))

    def risk_set(self, scale: Scale) -> RiskSet | None:
        """Claims against exposure under both limits, of the populations for which that is known."""
        if scale in self._risk_sets:
            return self._risk_sets[scale]
        able = [population for population in self.populations if population.has(scale)]
        risk_set = self._risk_set(scale, able, [population.exposure(scale) for population in able])
        parts = [part for group in self.parts if (part := group.risk_set(scale))]
        if risk_set and len(parts) == len(able):
            risk_set = replace(risk_set, parts=parts)
        if self.segment == ALL:
            self._risk_sets[scale] = risk_set
        return risk_set

    def covered(self) -> RiskSet | None:
        """Claims by age against all units in service, whether or not they have passed the usage limit."""
        populations = self.wholes or self.populations
        risk_set = self._risk_set("age", populations, [each.service.exposure() for each in populations])
        if not (risk_set and self.covers):
            return risk_set
        # Weighted so, a claim counts against its own mode's exposure, and the total is the sum of the modes.
        weights = np.ones((len(self.modes), risk_set.axes.ages))
        for cover in self.covers:
            own = np.sum([each.service.total for each in cover.populations], axis=0)
            weights[[self.modes.index(mode) for mode in cover.modes[1:]]] = ratio(
                risk_set.exposure.total, own
            )
        return replace(risk_set, weights=weights)

    def _risk_set(
        self, scale: Scale, populations: Sequence[Population], parts: list[Exposure]
    ) -> RiskSet | None:
        if not any(part.reach for part in parts):
            return None
        modes = self.modes
        if len(populations) < len(self.populations):
            absent = set(_modes(self.populations)) - set(_modes(populations))
            modes = [mode for mode in modes if mode not in absent]
        return RiskSet(self.product, self.segment, modes, scale, populations, pooled(parts), shown=self.shown)


def _modes(populations: Sequence[Population]) -> list[str]:
    return [mode for population in populations for mode in population.claims["mode"].unique()]


def claim_lists(risk_set: RiskSet, with_costs: bool = False) -> tuple[Iterator[ClaimList], Bools]:
    """Each claim comes in row 0, and again in the row of its mode. Also returns which rows are estimable."""
    alone = [_stand_ins(risk_set, [each]) for each in risk_set.populations]
    # As in the curves, a product's own claims stand in for those with no reading, if every product's can.
    if len(alone) > 1 and not all(rows.all() for _, rows in alone):
        alone = [_stand_ins(risk_set, risk_set.populations)] * len(alone)

    def lists() -> Iterator[ClaimList]:
        for population, (weights, _) in zip(risk_set.populations, alone, strict=True):
            point, column = population.points(risk_set.scale), population.column
            by_mode = None
            if risk_set.weights is not None:
                by_mode = risk_set.weights[risk_set.row_of_mode.take(column("mode")), column("age")]
            for row in _placings(risk_set, population):
                listed = ClaimList(
                    row,
                    point,
                    column("stratum"),
                    column("quantity"),
                    *population.repeats,
                    by_mode if weights is None else weights[row, column("age")],
                    column("cost") if with_costs else None,
                )
                yield listed if weights is None else listed.where(point >= 0)

    return lists(), alone[0][1]


def _placings(risk_set: RiskSet, population: Population) -> Iterator[Ints]:
    yield np.broadcast_to(np.int64(0), len(population.claims))
    if len(risk_set.modes) > 1:
        yield risk_set.row_of_mode.take(population.column("mode"))


def _stand_ins(risk_set: RiskSet, populations: Sequence[Population]) -> tuple[Floats | None, Bools]:
    """The weights by row and age of the claims that have a reading, if any claim needs one and has none."""
    rows, ages = len(risk_set.modes), risk_set.axes.ages
    if risk_set.scale == "age" or not any(each.claims["usage"].has_nulls() for each in populations):
        return None, np.ones(rows, dtype=bool)
    counted, read = np.zeros((2, rows, ages))
    for population in populations:
        quantity, has_reading = population.column("quantity"), population.column("cell") >= 0
        for row in _placings(risk_set, population):
            place = row * ages + population.column("age")
            counted += totals(place, quantity, rows * ages).reshape(rows, ages)
            read += totals(place, quantity * has_reading, rows * ages).reshape(rows, ages)
    return stand_in_weights(counted, read), estimable(counted, read)
