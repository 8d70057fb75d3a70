"""Fits one product's claim rates.

Some claims can be read in two ways that are far apart, such as a campaign on the oldest units or the wear-out
of all. One fit would settle on either, and jump to the other with one more claim. So each reading is fitted,
with or without a region, and all figures are averaged over the readings by their odds.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from estimators.arrays import Floats, Ints, ratio
from estimators.intervals import surprise
from estimators.rates.layout import Cells, Layout
from estimators.rates.regions import Region, likeliest
from estimators.rates.solver import Design, Likelihood, Posterior, Priors, solve
from estimators.rates.terms import CALENDAR, PASSING, RATE_TERMS, REPORTING

_ROUNDS, _EARLY_ROUNDS, _ROUNDS_AFTER_BORROWING = 20, 0, 2
_MOST_REGIONS = 3
# Between these rough log odds, of the first search and the second, a region's weight fades in, so that
# finding it moves no figure at once.
_FIRST_SIGN, _FADE_IN = (-3.0, -1.0), (-1.0, 3.0)
# The evidence is approximate, and so is the model, so its log odds count only so much.
_TEMPER = 0.5
_RISING = (3.0, 6.0)  # the log likelihood ratios of a recent rise between which its reading by age fades in
_LEAST_WEIGHT = 0.02
_STATED_CHANCE = 0.5  # of a jump where there is a reason for one, such as a stated fix
_UNKNOWN_SD = 3.0
_LARGEST_LOG = 30.0


@dataclass(frozen=True, eq=False)
class Stated:
    """What the user has said of one product."""

    bursts: Sequence[Region] = ()
    fixes: Sequence[tuple[int | None, int]] = ()  # the row, or None for all, and the first batch with the fix


@dataclass(frozen=True, eq=False)
class Lent:
    """What other products say of each row's log rate by age, as a normal likelihood."""

    logs: Floats  # (rows, ages)
    precision: Floats  # (rows, ages, ages)


@dataclass(frozen=True, eq=False)
class Reading:
    """The posterior has the layout's rows, and then a row for each region."""

    regions: tuple[Region, ...]
    mean: Floats  # (rows and regions, margins): the prior mean of the logs
    posterior: Posterior
    weight: float = 1.0

    @cached_property
    def parent(self) -> Ints:
        """For each row of the posterior, the row of the layout."""
        return np.array(
            [*range(len(self.mean) - len(self.regions)), *(each.row for each in self.regions)], int
        )

    def folded(self, values: Floats) -> Floats:
        """Adds each region's entry to its row's."""
        rows = len(self.mean) - len(self.regions)
        found = values[:rows].copy() if self.regions else values
        np.add.at(found, self.parent[rows:], values[rows:])
        return found

    def logs(self, without: Collection[str] = ()) -> Floats:
        """(rows and regions, margins). A future month has the mean of the small shocks, not their median."""
        logs = self.mean + self.posterior.logs(without)
        logs[:, self.posterior.design.seen :] += (
            self.posterior.narrow_variance("shock")[:, None].clip(max=0.5) / 2
        )
        return logs

    def rates(self, layout: Layout, cells: Cells, without: Collection[str] = ()) -> Floats:
        """(rows and regions, cells): claims per tick at risk. `without` names terms, or kinds of region."""
        owned, logs = _owned(layout.rows, self.regions, cells, without), self.logs(without)
        if cells is not layout.on_file:
            # Claims that are on file, though the lag has them on their way, are not also to come.
            timeline, past = (
                layout.grid.timeline,
                slice(sum(layout.axes.sizes[:2]), self.posterior.design.seen),
            )
            more = (logs - self.logs((*without, *REPORTING)))[:, past]
            reported = timeline.past_means(timeline.reported)
            waiting = np.maximum(1 - reported * np.exp(more), 1e-9) / np.maximum(1 - reported, 1e-9)
            logs[:, past] += np.log(waiting) - more
        rates = np.exp(np.minimum(cells.at(logs), _LARGEST_LOG))
        for number, region in enumerate(self.regions if cells is not layout.on_file else (), layout.rows):
            lasting = region.lasting(layout, cells, logs[number], ratio(rates[number], rates[region.row]))
            owned[region.row] += owned[number] * (1 - lasting).clip(0)
            owned[number] *= lasting
        return owned * rates

    def unfailed(self, layout: Layout) -> Floats:
        """(rows, batches, ages): the share of the units that can still have the mode, in the future."""
        if not layout.depletion.any():
            return np.ones((layout.rows, *layout.axes.sizes[1::-1]))
        failed, unseen = layout.failed_shares
        due, exposure = np.zeros((2, *failed.shape))
        for cells in layout.ahead:
            exposed = layout.exposure(cells)
            due += cells.summed(self.folded(self.rates(layout, cells)) * exposed, 1, 0)
            exposure += cells.summed(exposed, 1, 0)
        spent = ratio(due, exposure) * unseen * (layout.widths * layout.depletion[:, None])[:, None]
        within = np.where(spent > 1e-9, ratio(-np.expm1(-spent), spent), 1)
        return np.asarray((1 - failed).clip(0) * np.exp(spent - spent.cumsum(axis=2)) * within)


def fit_readings(layout: Layout, stated: Stated, usual_rate: float) -> list[Reading]:
    """Those that have any weight, the likeliest first. `usual_rate` is the fleet's, per mode and tick."""
    problem = _Problem(layout, stated, usual_rate)
    readings, priors, sources, fades = [problem.fitted(tuple(stated.bursts), None)], [0.0], [0], [1.0]
    if fade := problem.rising(readings[0]):
        readings.append(problem.fitted(tuple(stated.bursts), None, by_age=True))
        priors, sources, fades = [0.0, 0.0], [0, 0], [1.0, fade]
    source = 0
    for _ in range(_MOST_REGIONS):
        best, first = readings[source], len(readings)
        for region, fade in problem.candidates(best):
            readings.append(problem.fitted(_with(best.regions, region, len(stated.bursts)), best))
            priors.append(sum(each.log_prior for each in readings[-1].regions))
            sources.append(source)
            fades.append(min(fade, fades[source]))
        weights = special.softmax(_TEMPER * (np.array([x.posterior.evidence for x in readings]) + priors))
        for number in reversed(range(1, len(readings))):
            weights[sources[number]] += weights[number] * (1 - fades[number])
            weights[number] *= fades[number]
        # The search goes on from the likeliest of those with one more region, as long as that has any weight.
        if weights[first:].max(initial=0) < _LEAST_WEIGHT:
            break
        source = first + int(weights[first:].argmax())
    weighted = [replace(each, weight=weight) for each, weight in zip(readings, weights, strict=True)]
    weighted = [part for each in weighted for part in _by_later_batches(each, layout)]
    kept = np.array([each.weight - _LEAST_WEIGHT for each in weighted]).clip(0)
    return [
        replace(weighted[n], weight=kept[n] / kept.sum()) for n in np.argsort(-kept, kind="stable") if kept[n]
    ]


def _with(regions: tuple[Region, ...], new: Region, stated: int) -> tuple[Region, ...]:
    """A region that touches one found earlier extends it. The leading ones are `stated`, and stay."""
    for number in range(stated, len(regions)):
        if joined := regions[number].joined(new):
            return (*regions[:number], joined, *regions[number + 1 :])
    return (*regions, new)


def _by_later_batches(reading: Reading, layout: Layout) -> list[Reading]:
    """Batches that are too young to show a defect may have it or not. Those are two readings of one fit."""
    found = [reading]
    for number, region in enumerate(reading.regions):
        if region.later:
            longer = region.with_later_batches(layout.axes.sizes[1])
            found = [
                replace(
                    each,
                    regions=(*each.regions[:number], own, *each.regions[number + 1 :]),
                    weight=each.weight * p,
                )
                for each in found
                for own, p in ((region, 1 - region.later), (longer, region.later))
            ]
    return found


def with_lent(layout: Layout, readings: Sequence[Reading], lent: Lent) -> list[Reading]:
    """The readings again, given what other products say. Their odds stay."""
    found = []
    for each in readings:
        likelihood, old = _poisson(layout, each.regions, each.mean, lent), each.posterior
        found.append(
            replace(each, posterior=solve(likelihood, old.design, old.priors, old, _ROUNDS_AFTER_BORROWING))
        )
    return found


def _owned(rows: int, regions: Sequence[Region], cells: Cells, without: Collection[str] = ()) -> Floats:
    """(rows and regions, cells): 1 where the cell's claims are that one's. Campaigns come before defects."""
    owned = np.zeros((rows + len(regions), len(cells.age)))
    owned[:rows] = 1
    for number, region in sorted(enumerate(regions, rows), key=lambda each: each[1].kind):
        if region.kind not in without:
            owned[number] = owned[region.row] * region.holds(cells)
            owned[region.row] -= owned[number]
    return owned


def _poisson(layout: Layout, regions: Sequence[Region], mean: Floats, lent: Lent | None = None) -> Likelihood:
    """Claims that arrive in one visit count as one."""
    cells, rows, ages = layout.on_file, layout.rows, len(layout.axes.ages)
    parent = [*range(rows), *(each.row for each in regions)]
    weights = _owned(rows, regions, cells) / layout.clustering[1:][parent, None]
    counts, offset = layout.counts[parent] * weights, cells.at(mean)
    exposure, observed, constant = (
        layout.at_risk[parent] * weights,
        cells.margins(counts),
        float((counts * offset).sum()),
    )
    diagonal = np.arange(observed.shape[1])

    def likelihood(logs: Floats) -> tuple[Floats, Floats, float]:
        due = exposure * np.exp(np.minimum(offset + cells.at(logs), _LARGEST_LOG))
        information = cells.crossed(due)
        score = observed - information[:, diagonal, diagonal]
        if lent:
            score[:rows, :ages] += np.matvec(
                lent.precision, lent.logs - mean[:rows, :ages] - logs[:rows, :ages]
            )
            information[:rows, :ages, :ages] += lent.precision
        return score, information, constant + float((observed * logs).sum() - due.sum())

    return likelihood


class _Problem:
    """What all readings of one product have in common."""

    def __init__(self, layout: Layout, stated: Stated, usual_rate: float) -> None:
        self.layout, self.stated = layout, stated
        self.design = Design.of(RATE_TERMS, layout.axes)
        self.shape = np.pad(layout.shape, ((0, 0), (0, sum(layout.axes.sizes[1:]))))
        self.usual_rate = usual_rate * np.bincount(layout.row_of)

    def fitted(
        self,
        regions: tuple[Region, ...],
        earlier: Reading | None,
        rounds: int = _ROUNDS,
        by_age: bool = False,
    ) -> Reading:
        """`earlier` gives the shape that a defect's rate starts from. With `by_age`, the last year's claims
        must be explained without a jump in the calendar."""
        layout, cells, rows, ages = (
            self.layout,
            self.layout.on_file,
            self.layout.rows,
            len(self.layout.axes.ages),
        )
        parent = [*range(rows), *(each.row for each in regions)]
        mean = self.shape[parent] * (np.arange(len(parent)) < rows)[:, None]
        for number, region in enumerate(regions, rows):
            if earlier and region.kind == "defect":
                mean[number] = _early(earlier)[region.row]
                mean[number, :ages] -= mean[number, :ages].mean()
        owned = _owned(rows, regions, cells)
        seen, due = (
            cells.summed(owned * each, 0)
            for each in (layout.counts[parent], layout.at_risk[parent] * np.exp(cells.at(mean)))
        )
        half = 0.5 * layout.clustering[1:][parent]
        level = (seen.sum(axis=1) + half) / (due.sum(axis=1) + half / self.usual_rate[parent])
        mean[:, :ages] += np.log(level)[:, None]
        start = np.zeros((len(parent), self.design.seen))
        start[:, :ages] = np.log((seen + 2 * half[:, None]) / (due * level[:, None] + 2 * half[:, None]))
        likelihood = _poisson(layout, regions, mean)
        priors = self._by_age(self._priors(regions)) if by_age else self._priors(regions)
        return Reading(regions, mean, solve(likelihood, self.design, priors, start, rounds))

    def _by_age(self, priors: Priors) -> Priors:
        design, of_calendar = self.design, np.array([term.axis == CALENDAR for term in RATE_TERMS])
        last_year = np.arange(design.seen) >= design.seen - min(12, self.layout.axes.past)
        return replace(
            priors,
            chance=priors.chance * ~design.by_column(np.diag(1.0 * last_year)).any(axis=0),
            first_log_variance=priors.log_variance,
            learnt=np.where(of_calendar, np.minimum(priors.learnt, 1), priors.learnt),
        )

    def rising(self, reading: Reading) -> float:
        """How far the reading takes a rise that is under way for a passing one, from 0 to 1.

        Where most units have one age, wear-out fits such a rise as well, and a fit finds only one of the two.
        """
        layout, cells = self.layout, self.layout.on_file
        recent = layout.at_risk * (cells.period >= layout.axes.past - 2) / layout.clustering[1:, None]
        fitted, usual = (
            (reading.folded(reading.rates(layout, cells, without)) * recent).sum(axis=1)
            for without in ((), (*PASSING, "season"))
        )
        return float(np.interp(surprise(fitted, usual).max(), _RISING, (0, 1)))

    def candidates(self, reading: Reading) -> Iterator[tuple[Region, float]]:
        """The likeliest further campaign and defect, each with the share of its weight that has faded in.

        A region draws the fit towards itself, which hides its extent and its odds. So it is sought again,
        against a fit that leaves out the cells around it.
        """
        for kind in ("campaign", "defect"):
            if (first := self._likeliest(kind, reading, reading)) and first.log_odds > _FIRST_SIGN[0]:
                around = (*reading.regions, first.widened(self.layout.axes))
                region = self._likeliest(
                    kind, reading, self.fitted(around, reading, _EARLY_ROUNDS), first.row
                )
                if region and region.log_odds > _FADE_IN[0]:
                    fades = (
                        np.interp(first.log_odds, _FIRST_SIGN, (0, 1)),
                        np.interp(region.log_odds, _FADE_IN, (0, 1)),
                    )
                    yield region, float(min(fades))

    def _likeliest(self, kind: str, reading: Reading, fit: Reading, row: int | None = None) -> Region | None:
        """Outside the reading's regions, against the fit as it was before any jump was admitted."""
        layout, rows = self.layout, self.layout.rows
        weights = _owned(rows, reading.regions, layout.on_file)[:rows] / layout.clustering[1:, None]
        due = layout.at_risk * np.exp(np.minimum(layout.on_file.at(_early(fit)[:rows]), _LARGEST_LOG))
        return likeliest(
            kind, layout, layout.counts * weights, due * weights, range(rows) if row is None else [row]
        )

    def _priors(self, regions: Sequence[Region]) -> Priors:
        layout, design = self.layout, self.design
        priors = Priors.of(RATE_TERMS, design, ["own"] * layout.rows + [each.kind for each in regions])
        steps, cells, batches = (np.flatnonzero(design.columns(name)) for name in ("step", "age", "batch"))
        # Until months come round again, a season could not be told from their shocks.
        months = len(np.unique(layout.axes.months[layout.on_file.period]))
        season, repeated = design.names.index("season"), np.clip((months - 12) / 6, 0.1, 1)
        priors.learnt[:, season] *= repeated
        start = priors.first_log_variance[:, season]
        start += (priors.log_variance[:, season] - start) * (1 - repeated)
        if layout.rows == 1:
            # A single row's own jumps could not be told from shared ones, and each would hide the other.
            both = priors.chance[0, 0] > 0
            priors.chance[0, 0] += priors.chance[0, 1] * both
            priors.chance[0, 1] *= ~both
        for row, batch in self.stated.fixes:
            if 0 < batch <= len(steps):
                priors.chance[0, 0 if row is None else row + 1, steps[batch - 1]] = _STATED_CHANCE
        # Nobody knows how long a tick that counts as half is, nor when the undated units were built.
        halves = (layout.widths > 0) & (layout.widths < 1) & (layout.observed_ages | (layout.axes.ages < 1))
        for each, value in ((priors.chance, 1 - 1e-6), (priors.jump, _UNKNOWN_SD**2)):
            each[0, 1 : 1 + layout.rows, cells[0] : cells[-1] + 1][halves] = value
            each[0, 1 + layout.rows :, batches[-1]] = value
        priors.chance[0, 0, batches[-1]] = _STATED_CHANCE
        # Wear-out that no unit could have shown yet is beyond any limits, as a recall to come is.
        onsets = design.columns("wear_out")
        shown = design.by_column(layout.on_file.margins(layout.at_risk.sum(axis=0, keepdims=True)))[0] > 0
        priors.chance[..., onsets] *= shown[onsets]
        return priors


def _early(reading: Reading) -> Floats:
    """The logs before any jump was admitted, without the terms that could stand in for a region."""
    posterior = reading.posterior
    rivals = posterior.design.columns(*PASSING, "age", "age_step", "wear_out")
    kept = ~rivals | (posterior.priors.chance[0] >= _STATED_CHANCE)
    return reading.mean + posterior.logs(coefficients=posterior.early * kept)
