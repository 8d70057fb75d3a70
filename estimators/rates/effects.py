"""What one product's fit has found, and how large it is. Every table takes an effect's size from here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.intervals import surprise, z_score
from estimators.rates.fit import UNUSUAL, ProductFit, RateFit
from estimators.rates.layout import Cells, Placed
from estimators.rates.regions import Region
from estimators.rates.solver import Posterior
from estimators.rates.terms import PASSING, REPORTING
from estimators.triangle import SOLD, Triangle

QUALITY = ("drift", "step", "batch", "defect")
CALENDAR = ("season", "shift", *REPORTING, *UNUSUAL)
_SUDDEN = ("wear_out",)
EARLIER_BATCHES = 12  # against which later ones are compared
# A month is a burst if it has this many times the usual claims, with this log likelihood ratio.
BURST_FACTOR, _BURST_SURPRISE = 2.0, 6.0
_FALL_FACTOR, _FALL_SURPRISE = 0.7, 12.0
_LEAST_RAISED = 1.5
_WEAR_OUT_FACTOR = 3.0  # on the rate just before it began
_FAIR_WEIGHT = 0.3  # of a reading, over that of the likeliest
_NAMED_CHANCE = 0.9  # that there was a jump, within so many places either side
_NEARBY = 2


@dataclass(frozen=True)
class Comparison:
    """Some claims, against those that the fit expects without the effect."""

    observed: float
    expected: float
    earlier: float = np.inf  # the claims that the expectation rests on
    excess_claims: float = 0.0  # still to come
    excess_cost: float = np.nan

    @property
    def ratio(self) -> float:
        """A ratio to an expectation of nearly nothing says nothing."""
        return self.observed / self.expected if self.expected >= 0.5 else np.nan

    def limits(self, confidence: float) -> tuple[float, float]:
        half = z_score(confidence) * np.sqrt(1 / max(self.observed, 0.5) + 1 / max(self.earlier, 0.5))
        return self.ratio * np.exp(-half), max(self.ratio, 0.5 / max(self.expected, 0.5)) * np.exp(half)


@dataclass(frozen=True)
class Jump:
    row: int | None  # None for all rows
    place: int  # the batch or the period; 0 for a drift
    log_size: float
    error: float


@dataclass(frozen=True, eq=False)
class WearOut:
    """From some age on, a row's rate has left its curve in all production."""

    row: int
    onset: int  # the cell of age
    due: Floats  # by past period: the claims from that age on, at the rate just before it
    size: Comparison
    reading: ProductFit  # the one that shows it


@dataclass(frozen=True, eq=False)
class Effects:
    """`modes` are masks over the product's modes, and `batches` over its dated batches."""

    fit: RateFit
    product: ProductFit
    part: Triangle

    @cached_property
    def placed(self) -> Placed:
        return self.product.layout.place(self.part)

    @cached_property
    def batch(self) -> Ints:
        """Of each claim; past the last dated one if it cannot be traced."""
        dated = len(self.product.layout.axes.batches)
        return np.where(self.part.claims.traced, self.placed.batch.clip(max=dated), dated)

    def modes_of(self, row: int | None) -> Bools:
        return (self.product.layout.row_of == row) | (row is None)

    def jumps(self, term: str, least: float) -> Iterator[Jump]:
        """Those of the likeliest reading."""
        return jumps(self.product.readings[0].posterior, self.product.layout.rows, term, least)

    @cached_property
    def regions(self) -> list[Region]:
        """Those that are more likely than not, and have clearly more claims than they would have without."""
        readings = self.product.readings

        def chance(region: Region) -> float:
            same = (region.kind, region.row, region.batches[0], region.periods)
            return sum(
                x.weight
                for x in readings
                if same in {(y.kind, y.row, y.batches[0], y.periods) for y in x.regions}
            )

        def raised(region: Region) -> bool:
            seen = self.product.layout.counts[region.row] @ region.holds(self.product.layout.on_file)
            return bool(seen > _LEAST_RAISED * self.due_in(region, (region.kind, *PASSING)).sum())

        return [each for each in readings[0].regions if chance(each) > 0.5 and raised(each)]

    @cached_property
    def fitted(self) -> Floats:
        return self.product.due()

    @cached_property
    def _usual(self) -> Floats:
        return self.product.due(without=UNUSUAL)

    def summed(self, values: Floats, modes: Bools, axis: int, cells: Cells | None = None) -> Floats:
        """From (rows, cells) to those modes' part along one axis. By default they are the cells on file."""
        cells = cells or self.product.layout.on_file
        return cells.summed((self._shares(modes)[:, cells.age] * values).sum(axis=0, keepdims=True), axis)[0]

    def _shares(self, modes: Bools) -> Floats:
        """(rows, ages): the share of each row that is those modes'."""
        layout = self.product.layout
        found = np.zeros(layout.shape.shape)
        np.add.at(found, layout.row_of[modes], layout.split[modes])
        return found

    @cached_property
    def _timeless(self) -> Floats:
        return self.product.due(without=CALENDAR)

    def calendar_factors(self, modes: Bools) -> Floats:
        """(past periods,): on those modes' claims, in units of all ages."""
        return ratio(self.summed(self._without_regions, modes, 2), self.summed(self._timeless, modes, 2))

    @cached_property
    def _without_regions(self) -> Floats:
        return self.product.due(without=("campaign",))

    def rates_by_age(self, modes: Bools, fitted: bool) -> Floats:
        """(ages,): those modes' claims per tick in cover. Unless `fitted`, only the usage limit counts."""
        layout, cells = self.product.layout, self.product.layout.on_file
        exposure, inside = cells.summed(layout.exposure(cells), 0), layout.share.max(axis=1)
        rates = ratio(
            cells.summed(self.product.due(without=(*QUALITY, *CALENDAR)) if fitted else layout.at_risk, 0),
            exposure,
        )
        return np.asarray((rates * inside * self._shares(modes)).sum(axis=0))

    def curve_totals(self) -> tuple[Floats, Floats]:
        """(rows,): a unit's claims over the observed ages, as a curve by age has them, and for the fleet."""
        layout, cells = self.product.layout, self.product.layout.on_file
        ahead, widths = layout.to_come[SOLD], layout.widths * layout.observed_ages
        seen, exposed = cells.summed(self._usual, 0), cells.summed(layout.exposure(cells), 0)
        later, unexposed = (
            ahead.summed(self.product.due(ahead, UNUSUAL), 0),
            ahead.summed(layout.exposure(ahead), 0),
        )
        weights = widths * layout.share.max(axis=1)
        return np.vecdot(ratio(seen, exposed), weights), np.vecdot(
            ratio(seen + later, exposed + unexposed), weights
        )

    def usual_by_month(self, modes: Bools) -> Floats:
        return self.summed(self._usual, modes, 2)

    @cached_property
    def stated_bursts(self) -> Bools:
        """(rows, past periods)."""
        return self._periods_of(self.product.stated.bursts)

    @cached_property
    def bursts(self) -> Bools:
        """(rows, past periods): the months of campaigns, and others far above the usual rate."""
        layout = self.product.layout
        fitted, usual = (
            layout.on_file.summed(x, 2) / layout.clustering[1:, None] for x in (self.fitted, self._usual)
        )
        for each in self.wear_outs:
            due = each.reading.due(without=UNUSUAL)[[each.row]] / layout.clustering[each.row + 1]
            usual[each.row] = np.maximum(usual[each.row], layout.on_file.summed(due, 2)[0])
        high = (fitted > BURST_FACTOR * usual) & (surprise(fitted, usual) > _BURST_SURPRISE)
        return high | self.stated_bursts | self._periods_of([x for x in self.regions if x.kind == "campaign"])

    def _periods_of(self, regions: Sequence[Region]) -> Bools:
        found = np.zeros((self.product.layout.rows, self.product.layout.axes.past), dtype=bool)
        for each in regions:
            found[each.row, slice(*each.periods)] = True
        return found

    @cached_property
    def falls(self) -> list[tuple[int, int]]:
        """The runs of periods in which all modes together fell far below the usual rate."""
        every, clustering = self.modes_of(None), self.product.layout.clustering[0]
        fitted, usual = (self.summed(x, every, 2) / clustering for x in (self.fitted, self._usual))
        spans = runs_of(fitted < _FALL_FACTOR * usual)
        missing = [(usual[a:b].sum(), max(fitted[a:b].sum(), 1e-9)) for a, b in spans]
        evidence = [due - seen - seen * np.log(due / seen) for due, seen in missing]
        return [span for span, each in zip(spans, evidence, strict=True) if each > _FALL_SURPRISE]

    @cached_property
    def in_burst(self) -> Bools:
        """For each claim."""
        bursts = np.pad(self.bursts, ((0, 0), (0, 1)))
        return bursts[
            self.product.layout.row_of[self.placed.mode], self.placed.period.clip(max=bursts.shape[1] - 1)
        ]

    def firsts(self, among: Bools, of_mode: bool) -> Bools:
        """Each unit's first claim to be reported: one troublesome unit must not raise an alert."""
        claims = self.part.claims
        rows = np.flatnonzero(among & (claims.unit >= 0))
        group = (
            claims.unit[rows].astype(np.int64) * len(self.product.layout.row_of)
            + self.placed.mode[rows] * of_mode
        )
        order, first = np.lexsort((claims.reported[rows], group)), among.copy()
        first[rows[order]] = np.diff(group[order], prepend=-1) != 0
        return first

    def claims_by_batch(self, modes: Bools, by_unit: bool) -> Floats:
        """Outside bursts. With `by_unit`, a unit counts once."""
        among = modes[self.placed.mode] & ~self.in_burst
        among = self.firsts(among, of_mode=False) if by_unit else among
        return totals(self.batch, self.part.claims.count * among, len(self.product.layout.axes.batches) + 1)[
            :-1
        ]

    @cached_property
    def at_one_quality(self) -> Floats:
        """(rows, cells on file): the claims due outside bursts, if all batches had one quality."""
        return (
            self.product.due(without=(*QUALITY, "campaign"))
            * ~self.bursts[:, self.product.layout.on_file.period]
        )

    @cached_property
    def _at_lasting_quality(self) -> Floats:
        """Likewise, if no batch stood out from its neighbours."""
        due = self.product.due(without=("batch", "defect", "campaign"))
        return due * ~self.bursts[:, self.product.layout.on_file.period]

    def due_by_batch(self, modes: Bools) -> Floats:
        """The claims on file outside bursts, if all batches had one quality."""
        return self.summed(self.at_one_quality, modes, 1)[:-2]

    @cached_property
    def _to_come(self) -> dict[tuple[str, ...], Floats]:
        return {}

    def to_come(self, modes: Bools, without: tuple[str, ...] = ()) -> Floats:
        """(claims and cost, batches and the two that are not dated, periods), of the units sold."""
        layout, prices, costs = self.product.layout, self.product.prices, self.fit.costs
        cells = layout.to_come[SOLD]
        if without not in self._to_come:
            self._to_come[without] = self.product.due(cells, without)
        due, level = self._to_come[without], np.zeros(layout.shape.shape)
        amounts = [(due * self._shares(modes)[:, cells.age]).sum(axis=0), np.full(len(cells.age), np.nan)]
        if prices and costs:
            np.add.at(level, layout.row_of[modes], (layout.split * prices.level[:, None])[modes])
            factors = np.exp(cells.at(costs.factor_logs(prices, layout.axes)))
            amounts[1] = (due * level[:, cells.age] * factors).sum(axis=0)
        return cells.summed(np.array(amounts), 1, 2)

    def quality(self, modes: Bools, batches: Bools) -> float:
        """The factor on `due_by_batch` that the fit gives those batches, but for any that stands out."""
        plain, lasting = (
            self.summed(each, modes, 1)[:-2] @ batches
            for each in (self.at_one_quality, self._at_lasting_quality)
        )
        return float(ratio(lasting, plain))

    def of_batches(
        self, modes: Bools, after: Bools, before: Bools | None = None, by_unit: bool = True
    ) -> Comparison:
        """Some batches against earlier production: by default, that of the months just before the first."""
        if before is None:
            before = earlier_batches(len(after), int(after.argmax()))
        quality, seen = self.quality(modes, before), self.claims_by_batch(modes, by_unit)
        expected = quality * self.due_by_batch(modes) @ after
        if by_unit:
            earlier = np.arange(len(after)) < after.argmax()
            expected *= (seen @ earlier + 1) / (self.claims_by_batch(modes, by_unit=False) @ earlier + 1)
        excess = (self.to_come(modes) - quality * self.to_come(modes, QUALITY)).sum(axis=2)[:, :-2] @ after
        return Comparison(float(seen @ after), float(expected), float(seen @ before), *excess.tolist())

    def yearly_drift(self, modes: Bools) -> float:
        """The factor on the fitted rate for each year of production, as a straight line on the log scale."""
        plain, lasting = (
            self.summed(each, modes, 1)[:-2] for each in (self.at_one_quality, self._at_lasting_quality)
        )
        years, logs = self.product.layout.axes.batches / 12, np.log(np.maximum(ratio(lasting, plain), 1e-9))
        years = years - ratio(lasting @ years, lasting.sum())
        return float(np.exp(ratio(lasting @ (years * logs), lasting @ years**2)))

    def of_months(self, modes: Bools, first: int, end: int) -> Comparison:
        """The claims of a run of periods, against the usual rate."""
        claims, period = self.part.claims, self.placed.period
        observed = claims.count @ (modes[self.placed.mode] & (period >= first) & (period < end))
        excess = (self.to_come(modes) - self.to_come(modes, UNUSUAL))[..., first:end].sum(axis=(1, 2))
        return Comparison(
            float(observed), float(self.usual_by_month(modes)[first:end].sum()), np.inf, *excess.tolist()
        )

    def of_shift(self, jump: Jump) -> Comparison:
        """The claims since a lasting change, outside bursts, against those at the rate before it."""
        modes, layout = self.modes_of(jump.row), self.product.layout
        outside = ~self.bursts[:, layout.on_file.period] * (layout.on_file.period >= jump.place)
        observed, fitted = (
            self.summed(each * outside, modes, 2).sum() for each in (layout.counts, self.fitted)
        )
        excess = self.to_come(modes).sum(axis=(1, 2)) * -np.expm1(-jump.log_size)
        return Comparison(float(observed), float(fitted * np.exp(-jump.log_size)), np.inf, *excess.tolist())

    @cached_property
    def wear_outs(self) -> list[WearOut]:
        """Each is that of the likeliest reading to show it, among those with a fair weight."""
        layout, readings, found = self.product.layout, self.product.readings, dict[int, WearOut]()
        cells, ages = layout.on_file, len(layout.axes.ages)
        for reading in (each for each in readings if each.weight > _FAIR_WEIGHT * readings[0].weight):
            logs = reading.logs()[: layout.rows, :ages]
            rise = logs - reading.logs(_SUDDEN)[: layout.rows, :ages]
            rise *= np.arange(ages) <= cells.age.max(initial=0)
            for row in set(np.flatnonzero(rise.max(axis=1) > np.log(_LEAST_RAISED)).tolist()) - set(found):
                onset = int(np.argmax(rise[row] > rise[row].max() / 4))
                alone, late = (
                    replace(self.product, readings=[replace(reading, weight=1.0)]),
                    cells.age >= onset,
                )
                calm = alone.due()[row] * np.exp(logs[row, onset - 1] - logs[row])[cells.age]
                seen, due = cells.summed(np.array([layout.counts[row], calm]) * late, 2)
                if seen.sum() > _WEAR_OUT_FACTOR * due.sum():
                    modes = self.modes_of(row)
                    excess = (self.to_come(modes) - self.to_come(modes, _SUDDEN)).sum(axis=(1, 2))
                    size = Comparison(float(seen.sum()), float(due.sum()), np.inf, *excess.tolist())
                    found[row] = WearOut(row, onset, due, size, alone)
        return [found[row] for row in sorted(found)]

    def due_in(self, region: Region, without: tuple[str, ...]) -> Floats:
        """(past periods,): the claims on file that the region would have without those terms."""
        cells = self.product.layout.on_file
        return cells.summed(self.product.due(without=without)[[region.row]] * region.holds(cells), 2)[0]

    def of_defect(self, region: Region) -> Comparison:
        modes, layout = self.modes_of(region.row), self.product.layout
        observed, expected = (
            layout.counts[region.row] @ region.holds(layout.on_file),
            self.due_in(region, ("defect",)),
        )
        excess = (self.to_come(modes) - self.to_come(modes, ("defect",)))[:, slice(*region.batches)].sum(
            axis=(1, 2)
        )
        return Comparison(float(observed), float(expected.sum()), np.inf, *excess.tolist())


def jumps(posterior: Posterior, rows: int, term: str, least: float) -> Iterator[Jump]:
    """Of at least that size, in the leading rows. Neighbouring steps may share one jump, and are added up."""
    columns = np.flatnonzero(posterior.design.columns(term) & ~posterior.design.unseen)
    sizes, chances, errors = (
        x[: rows + 1, columns] for x in (posterior.coefficients, posterior.jumped, posterior.errors)
    )
    # Two columns that share a jump each seem needless beside the other, but both have been let in.
    variances = posterior.variances[: rows + 1, columns]
    narrow = np.exp(posterior.log_variance[: rows + 1, posterior.design.term[columns]])
    chances = np.maximum(chances, (sizes**2 / variances).clip(max=0.8) * (variances > 100 * narrow))
    if rows == 1:
        sizes, chances, errors = (x.sum(axis=0, keepdims=True) for x in (sizes, chances, errors))
    steps, sizes = term in ("step", "shift"), sizes.copy()
    for row in np.flatnonzero(chances.sum(axis=1) > _NAMED_CHANCE):
        for at in np.argsort(-np.abs(sizes[row]))[: len(columns) // 3 + 1]:
            near = (np.abs(np.arange(len(columns)) - at) <= _NEARBY * steps) & (
                sizes[row] * sizes[row, at] > 0
            )
            size, sizes[row, near] = float(sizes[row] @ near), 0
            if chances[row] @ near > _NAMED_CHANCE and abs(size) > least:
                yield Jump(int(row) - 1 if row else None, int(at) + steps, size, float(errors[row, at]))


def earlier_batches(batches: int, first: int) -> Bools:
    return (np.arange(batches) < first) & (np.arange(batches) >= first - EARLIER_BATCHES)


def runs_of(flags: Bools) -> list[tuple[int, int]]:
    """The first index of each run of True, and one past its last."""
    return [
        (a, b) for a, b in np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    ]
