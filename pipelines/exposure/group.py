"""A row of the result tables: one product or all, one segment or all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Ints, totals
from estimators.exposure import Exposure, pooled
from estimators.missing_readings import estimable, stand_in_weights
from estimators.moment import Estimate, moment_estimate
from pipelines.exposure.axes import Axes, Scale
from pipelines.exposure.population import Population
from pipelines.exposure.tally import Entries, Tally, added
from pipelines.labels import ALL


@dataclass(frozen=True, eq=False)
class Sample:
    """A group's claims and exposure on one scale."""

    product: str
    segment: str
    modes: list[str]  # one per row; the first is "(all)"
    scale: Scale
    populations: Sequence[Population]
    exposure: Exposure
    parts: Sequence["Sample"] = ()  # of a pooled sample, one for each population
    _tallies: dict[str, list[Tally]] = field(default_factory=dict, init=False)

    @property
    def axes(self) -> Axes:
        return self.populations[0].axes

    @cached_property
    def ends(self) -> Ints:
        """The reporting grid, as the number of axis points that each of its values takes in."""
        return self.axes.grid(self.scale, [each.terms for each in self.populations], self.exposure.reach)

    @cached_property
    def t(self) -> Floats:
        return self.axes.points(self.scale)[self.ends - 1]

    @property
    def first_claims(self) -> Tally:
        return self.tallies("first claims", lambda sample: [sample.tally(sample.entries())])[0]

    @cached_property
    def moment(self) -> Estimate:
        """The moment estimate of each row's first-failure curve."""
        return moment_estimate(self.first_claims.counts, self.exposure, self.ends, self.first_claims.squares)

    def tallies(self, name: str, count: Callable[["Sample"], list[Tally]]) -> list[Tally]:
        """`count(self)`, kept under its name. A pooled sample adds up its parts, so that claims with no
        reading are stood in for by their own product's, unless some part has none that could."""
        if name not in self._tallies:
            of_parts = [part.tallies(name, count) for part in self.parts]
            if of_parts and all(tally.estimable.all() for tallies in of_parts for tally in tallies):
                row_of = {mode: row for row, mode in enumerate(self.modes)}
                places = [[row_of[mode] for mode in part.modes] for part in self.parts]
                self._tallies[name] = [
                    added(list(zip(alike, places, strict=True)), len(self.modes))
                    for alike in zip(*of_parts, strict=True)
                ]
            else:
                self._tallies[name] = count(self)
        return self._tallies[name]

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

    def tally(self, entries: Entries) -> Tally:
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
        return Tally(counts, squares, seen, claimants, entries.estimable)


@dataclass(frozen=True, eq=False)
class Group:
    product: str
    segment: str
    modes: list[str]
    populations: Sequence[Population]
    parts: Sequence["Group"] = ()  # of a pooled group: the group of each product
    _samples: dict[Scale, Sample | None] = field(default_factory=dict)

    def sample(self, scale: Scale) -> Sample | None:
        """Claims against exposure under both limits, of the populations for which that is known."""
        if scale in self._samples:
            return self._samples[scale]
        able = [population for population in self.populations if population.has(scale)]
        sample = self._sample(scale, able, [population.exposure(scale) for population in able])
        parts = [part for group in self.parts if (part := group.sample(scale))]
        if sample and len(parts) == len(able):
            sample = replace(sample, parts=parts)
        if self.segment == ALL:
            self._samples[scale] = sample
        return sample

    def covered(self) -> Sample | None:
        """Claims by age against all units in service, whether or not they have passed the usage limit."""
        return self._sample("age", self.populations, [each.service.exposure() for each in self.populations])

    def _sample(
        self, scale: Scale, populations: Sequence[Population], parts: list[Exposure]
    ) -> Sample | None:
        if not any(part.reach for part in parts):
            return None
        modes = self.modes
        if len(populations) < len(self.populations):
            absent = set(_modes(self.populations)) - set(_modes(populations))
            modes = [mode for mode in modes if mode not in absent]
        return Sample(self.product, self.segment, modes, scale, populations, pooled(parts))


def _modes(populations: Sequence[Population]) -> list[str]:
    return [mode for population in populations for mode in population.claims["mode"].unique()]
