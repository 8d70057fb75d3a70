"""A group of the result tables, and its risk set on each scale: its claims against its exposure.

Products are pooled here and nowhere else: a pool's exposure is the sum of its populations', and its claims
are theirs, one list after another.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import Lock

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.claim_list import ClaimList
from estimators.counts import Counts
from estimators.exposure import Exposure, pooled
from estimators.missing_readings import stand_ins
from estimators.moment import Estimate, moment_curves
from pipelines.exposure.axes import SCALES, Axes, Scale
from pipelines.exposure.population import Population
from pipelines.labels import ALL
from pipelines.progress import counted

_CLAIMS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class FirstClaims:
    """Each unit's first claim in row 0, and its first of each mode in the row of that mode."""

    counts: Counts
    claimants: Floats  # (rows, strata)
    estimable: Bools  # per row: false if it has claims and none has a reading


@dataclass(frozen=True, eq=False)
class RiskSet:
    """A group's claims and exposure on one scale."""

    product: str
    segment: str
    modes: list[str]  # one per row; the first is "(all)"
    scale: Scale
    populations: Sequence[Population]
    exposure: Exposure
    # Whether a claim with no reading is stood in for by claims of its own population, if every one can be.
    apart: bool = False
    shown: Sequence[str] | None = None  # see `Group`
    # Factors on the claims as (covers, ages), and each row's cover; see `Group.covered`.
    weights: tuple[Floats, Ints] | None = None
    kept: dict[Scale, FirstClaims] | None = None  # where its group keeps `first_claims` for later stages

    @property
    def axes(self) -> Axes:
        return self.populations[0].axes

    @cached_property
    def ends(self) -> Ints:
        """The reporting grid, as the number of axis points that each of its values takes in."""
        return self.axes.grid(self.scale, self.limits, self.exposure.reach)

    @cached_property
    def t(self) -> Floats:
        return self.axes.points(self.scale)[self.ends - 1]

    @property
    def limits(self) -> list[float | None]:
        return [limit for each in self.populations for limit in each.limits(self.scale)]

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {mode: row for row, mode in enumerate(self.modes)}

    @cached_property
    def answers_for(self) -> Bools:
        """For each row, whether it is among those `shown`."""
        own = np.full(len(self.modes), self.shown is None)
        own[[self.row_of[mode] for mode in self.shown or () if mode in self.row_of]] = True
        return own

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
                if mode in self.row_of or population.modes is None:
                    rows = [0, self.row_of.get(mode, 0)]
                    until = stop.sound_age if self.scale == "age" else stop.sound_usage
                    sound[rows] = np.minimum(sound[rows], until)
        return sound

    def of_populations(self, populations: Sequence[Population], scale: Scale) -> "RiskSet":
        """The same rows for these populations, on that scale."""
        exposure = pooled(each.exposure(scale) for each in populations)
        return RiskSet(self.product, self.segment, self.modes, scale, populations, exposure, shown=self.shown)

    @cached_property
    def first_claims(self) -> FirstClaims:
        kept = {} if self.kept is None else self.kept
        if self.scale not in kept:
            kept[self.scale] = self.counted_firsts()
        return kept[self.scale]

    @cached_property
    def moment(self) -> Estimate:
        """The moment estimate of each row's first-failure curve."""
        return moment_curves(self.first_claims.counts, self.exposure, self.ends)

    def counted_firsts(self, only_exposed: bool = False) -> FirstClaims:
        """`only_exposed` leaves out the claims at values that no unit is known to have reached."""
        (pieces, estimable), rows, strata = (
            self.pieces(firsts=True),
            len(self.modes),
            len(self.exposure.units),
        )
        counts, claimants = [], np.zeros(rows * strata)
        for listed, _ in (piece.listed(*each) for piece in pieces for each in piece.placings(firsts=True)):
            own = listed.where(self.exposure.total.take(listed.point) > 0) if only_exposed else listed
            counts.append(self.count(own))
            claimants += totals(own.row * strata + own.stratum, own.counted, rows * strata)
        return FirstClaims(Counts.summed(counts), claimants.reshape(rows, strata), estimable)

    def all_claims(self, with_costs: bool = False) -> tuple[Iterator[ClaimList], Bools]:
        """Each claim comes in row 0, and again in the row of its mode. Also, which rows are estimable."""
        pieces, estimable = (self if self.apart else replace(self, apart=True)).pieces(firsts=False)

        def lists(piece: RiskSet) -> Iterator[ClaimList]:
            positions, units = zip(*(each.repeats for each in piece.populations), strict=True)
            starts = np.cumsum([0, *(len(each.claims) for each in piece.populations[:-1])])
            repeats, unit = (np.concatenate(list(map(np.add, each, starts))) for each in (positions, units))
            cost, weight = piece.column("cost") if with_costs else None, None
            if self.weights is not None:
                weight = self.weights[0][self.weights[1].take(piece.mode_rows()), piece.column("age")]
            for claim, row in piece.placings(firsts=False):
                yield piece.listed(claim, row, repeats=repeats, unit=unit, cost=cost, weight=weight)[0]

        return (listed for piece in pieces for listed in lists(piece)), estimable

    def count(self, listed: ClaimList) -> Counts:
        return Counts.of(listed, len(self.modes), len(self.exposure.total))

    def pieces(self, firsts: bool, need_reading: bool = False) -> tuple[list["RiskSet"], Bools]:
        """Risk sets that each have the claims of a few populations, and which rows are estimable.

        So millions of claims need not be listed at once, and hundreds of small products need not be apart.
        """
        runs, claims = [[self.populations[0]]], len(self.populations[0].claims)
        for population in self.populations[1:]:
            if (claims := claims + len(population.claims)) > _CLAIMS_AT_ONCE:
                runs.append([])
                claims = len(population.claims)
            runs[-1].append(population)
        pieces = [replace(self, populations=run) for run in runs] if len(runs) > 1 else [self]
        needed = self.scale == "usage" or need_reading
        if not (needed and any(each.claims["usage"].has_nulls() for each in self.populations)) or (
            self.apart and all(piece._estimable(firsts).all() for piece in pieces)
        ):
            return pieces, np.ones(len(self.modes), dtype=bool)
        together = replace(self, apart=False)
        return [together], together._estimable(firsts)

    def placings(self, firsts: bool) -> Iterator[tuple[Ints | slice, Ints]]:
        """Which claims count in which rows: those of row 0, any mode, and then those of the modes."""
        claim = np.flatnonzero(self.column("first")) if firsts else slice(None)
        yield claim, np.zeros(len(self.column("first")[claim]), dtype=np.int64)
        if len(self.modes) > 1:
            claim = np.flatnonzero(self.column("first_of_mode")) if firsts else slice(None)
            yield claim, self.mode_rows()[claim]

    def listed(
        self, claim: Ints | slice, row: Ints, need_reading: bool = False, **further: np.ndarray | None
    ) -> tuple[ClaimList, Ints]:
        """Puts claims on the axis. Where a reading is needed, those that have one stand in for the rest.

        `further` gives other fields of the list. Also returns the positions of the claims that are in it.
        """
        quantity, age, none = self.column("quantity")[claim], self.column("age")[claim], row[:0]
        point = self.column("cell")[claim] if self.scale == "usage" else age
        listed = ClaimList(row, point, self.column("stratum")[claim], quantity, none, none)
        listed = replace(listed, **further)  # type: ignore[arg-type]
        positions = np.arange(len(row)) if isinstance(claim, slice) else claim
        if (self.scale == "usage" or need_reading) and not (read := self.column("cell")[claim] >= 0).all():
            alike, kinds = self._alike(claim, row)
            weight = stand_ins(alike, age, quantity, read, kinds)[0]
            return replace(listed, weight=weight).where(read), positions[read]
        return listed, positions

    def column(self, name: str) -> np.ndarray:
        columns = [each.column(name) for each in self.populations]
        return columns[0] if len(columns) == 1 else np.concatenate(columns)

    @cached_property
    def row_of_mode(self) -> Ints:
        """For each value of the claims' column `mode`."""
        codes = self.populations[0].mode_codes
        rows = np.zeros(len(codes), dtype=np.int64)
        rows[[codes[mode] for mode in self.modes[1:]]] = np.arange(1, len(self.modes))
        return rows

    def mode_rows(self) -> Ints:
        """For each claim, the row of its mode."""
        return self.row_of_mode.take(self.column("mode"))

    def _alike(self, claim: Ints | slice, row: Ints) -> tuple[Ints, int]:
        """A number for each of the claims, the same for those that may stand in for each other; how many."""
        if not self.apart:
            return row, len(self.modes)
        owner = np.arange(len(self.populations)).repeat([len(each.claims) for each in self.populations])
        return owner[claim] * len(self.modes) + row, len(self.populations) * len(self.modes)

    def _estimable(self, firsts: bool) -> Bools:
        """For each number of `_alike`, false if it has claims and none has a reading."""
        sums = []
        for claim, row in self.placings(firsts):
            (alike, kinds), quantity = self._alike(claim, row), self.column("quantity")[claim]
            with_reading = quantity * (self.column("cell")[claim] >= 0)
            sums.append([totals(alike, each, kinds) for each in (quantity, with_reading)])
        claims, readings = np.sum(sums, axis=0)
        return (readings > 0) | (claims == 0)


@dataclass(frozen=True, eq=False)
class Group:
    """Where modes differ in their terms, a group rests on the cover that all have in common, and answers only
    for "any mode". Each of its `covers` is a group that answers for the modes with one set of terms."""

    product: str
    segment: str
    modes: list[str]
    populations: Sequence[Population]
    shown: Sequence[str] | None = None  # the rows that it answers for; None: all
    covers: Sequence["Group"] = ()
    wholes: Sequence[Population] = ()  # with `covers`: the populations with the claims of all of them
    _first_claims: dict[Scale, FirstClaims] = field(default_factory=dict, init=False)
    _pools: dict[Scale, RiskSet | None] = field(default_factory=dict, init=False)
    _lock: Lock = field(default_factory=Lock, init=False)

    def with_covers(self) -> list["Group"]:
        return [self, *self.covers]

    def risk_sets(self, covers: bool = True) -> Iterator[RiskSet]:
        """Without `covers`, only those in which all modes are observed together."""
        for each in self.with_covers() if covers else [self]:
            yield from filter(None, map(each.risk_set, SCALES))

    def risk_set(self, scale: Scale) -> RiskSet | None:
        """Claims against exposure under both limits, of the populations for which that is known.

        Only the whole fleet's is kept, since the errors of all products take long to add up.
        """
        if (self.product, self.segment) != (ALL, ALL):
            return self._under_limits(scale)
        with self._lock:
            if scale not in self._pools:
                if (pool := self._under_limits(scale)) and len(pool.populations) > 1:
                    pool = replace(pool, exposure=replace(pool.exposure, used_often=True))
                    _ = pool.moment  # now, so that no two stages work out the exposure's errors
                self._pools[scale] = pool
            return self._pools[scale]

    def covered(self) -> RiskSet | None:
        """Claims by age against all units in service, whether or not they have passed the usage limit."""
        populations = self.wholes or self.populations
        risk_set = self._risk_set("age", populations, lambda each: each.service.exposure())
        if not (risk_set and self.covers):
            return risk_set
        # Weighted so, a claim counts against its own mode's exposure, and the total is the sum of the modes.
        weights, cover_of = [np.ones(risk_set.axes.ages)], np.zeros(len(self.modes), dtype=np.int64)
        for cover in self.covers:
            cover_of[[risk_set.row_of[mode] for mode in cover.modes[1:]]] = len(weights)
            own = np.sum([each.service.total for each in cover.populations], axis=0)
            weights.append(ratio(risk_set.exposure.total, own))
        return replace(risk_set, weights=(np.array(weights), cover_of))

    def _under_limits(self, scale: Scale) -> RiskSet | None:
        able = [population for population in self.populations if population.has(scale)]
        risk_set = self._risk_set(scale, able, lambda each: each.exposure(scale))
        # Segments can be too many to keep anything of.
        if risk_set and self.segment == ALL:
            return replace(risk_set, kept=self._first_claims)
        return risk_set and replace(risk_set, apart=False)

    def _risk_set(
        self, scale: Scale, populations: Sequence[Population], exposure_of: Callable[[Population], Exposure]
    ) -> RiskSet | None:
        exposed = []

        def parts() -> Iterator[Exposure]:
            for population in counted(populations, "products"):
                yield (part := exposure_of(population))
                exposed.append(part.reach > 0)

        if not (populations and (exposure := pooled(parts())).reach):
            return None
        modes = self.modes
        if len(populations) < len(self.populations):
            absent = claimed_modes(self.populations) - claimed_modes(populations)
            modes = [mode for mode in modes if mode not in absent]
        return RiskSet(
            self.product, self.segment, modes, scale, populations, exposure, all(exposed), self.shown
        )


def claimed_modes(populations: Iterable[Population]) -> set[str]:
    return {mode for population in populations for mode in population.claims["mode"].unique().to_list()}
