"""A product's claim rates: the search for the effects that its claims show, and for its bursts.

Each round adds to each mode the one effect with the best evidence, drops one that has lost its own, and
updates the variances of the groups. Effects that stay in doubt enter at the end, with the variance that
their odds give them, so that the limits allow for a change that the claims cannot prove yet.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Floats, in_blocks, ratio
from estimators.forecast.cells import Cells
from estimators.forecast.effects import KINDS, KNOT_SPACING, MONTH, Effects, effects_of
from estimators.forecast.evidence import GROUPS, Evidence, evidence_of, surprise
from estimators.forecast.posterior import CurvePrior, Posterior, Problem, maximise

USUAL_SLOPE = 0.25
_CURVE_SDS = (3.0, 0.8, 1.5, 0.5)  # the level, the slope, the tick of sale, the first two weeks
_SHARED_SLOPE_SD, _UNDATED_SD, _PART_COVERED_SD = 0.5, 0.3, 0.4
# Of the slope's change while age grows e-fold. A sum of modes bends as the later ones take over.
_BEND_SD, _MIXED_BEND_SD = 0.15, 0.35
# A defect's rate takes off, and levels out as the units that have it are used up.
_DEFECT_BEND_SD, _DEFECT_BEND = 2.0, -2.0
_ROUGH, _FINE = 0.3, 0.05  # tolerances, in twice the log posterior
_MOST_ROUNDS = 14

SCATTERS = [GROUPS.index("batch"), GROUPS.index("shock")]

BURST_FACTOR = 2.0
# With no other year to compare it with, a month may be the peak of a season.
_FIRST_YEAR_BURST_FACTOR = 4.5
_BURST_SURPRISE = 20.0
_EDGE_FACTOR, _EDGE_SURPRISE = 1.25, 3.0  # for a month next to a burst, which may hold a few days of it


@dataclass(frozen=True, eq=False)
class RateFit:
    """Row 0 is what all modes share, and row 1 + m is the own part of mode m."""

    posterior: Posterior
    picked: Bools  # (rows, columns): the effects that stand out
    evidence: Evidence
    groups: Floats  # (rows, GROUPS): the variance of all columns of a kind

    @property
    def cells(self) -> Cells:
        return self.posterior.problem.cells

    @property
    def effects(self) -> Effects:
        return self.posterior.problem.effects

    @property
    def bursts(self) -> Bools:
        """(modes, past months)."""
        return self.posterior.problem.bursts

    def outside_bursts(self) -> Floats:
        """The claims of each row of the cells' counts, or 0 in a burst."""
        counts = self.cells.counts
        return counts.claims * ~self.bursts[counts.mode, counts.month] if self.bursts.any() else counts.claims

    def part(self, *kinds: str) -> Floats:
        """(rows, margins with the future months): the log factors that are due to some kinds of effect."""
        return (self.posterior.values * self.effects.of_kind(*kinds)) @ self.effects.raw.T

    def expected(self, *without: str) -> Floats:
        """(modes, batches, past months): the claims due on file if there had been no burst, and no effect of
        the kinds named."""
        part = self.part(*without)
        return _expected(self.cells, self.posterior.logs - part[1:] - part[0])

    def expected_by_month(self, *without: str) -> Floats:
        """The same, summed over the batches."""
        part = self.part(*without)
        return _by_month(self.cells, self.posterior.logs - part[1:] - part[0])

    @cached_property
    def usual(self) -> Floats:
        """(modes, past months): the claims due without bursts and shocks."""
        return self.expected_by_month("shock")

    def curve_totals(self, ticks: Floats, units: Floats) -> Floats:
        """(2, modes): the claims per unit over so many `ticks` at each age, (modes, cells). First with the
        quality of the batches seen at each age, as a curve has it, and then with that of all `units`."""
        cells, (ages, batches, _) = self.cells, self.cells.axes
        part = (self.posterior.values * self.effects.of_kind("step", "drift")) @ self.effects.design[
            batches
        ].T
        quality, seen = np.exp(part[1:] + part[0]), cells.exposure.sum(axis=2)
        mix = np.vecmat(quality, ratio(seen, seen.sum(axis=1, keepdims=True))[cells.cover])
        by_age = np.exp(self.posterior.logs[:, ages].clip(max=60)) * cells.share * ticks
        whole = quality[:, : len(units)] @ ratio(units, units.sum())
        return np.array([np.vecdot(by_age, mix), by_age.sum(axis=1) * whole])

    def settled(self, prior: CurvePrior | None = None, shared_sds: Floats | None = None) -> "RateFit":
        """With the effects in doubt, and any other prior for the curves and their shared level and slope."""
        problem, values = self.posterior.problem, self.posterior.values
        variance = problem.variance + _doubts(self.evidence, self.effects, self.picked)
        if shared_sds is not None:
            variance[0, :2] = shared_sds**2 * (self.cells.modes > 1)
        problem = replace(problem, prior=prior or problem.prior, variance=variance)
        return replace(self, posterior=maximise(problem, values, _FINE))


def search_rates(cells: Cells, least_scatter: Floats | tuple[float, float] = (0.0, 0.0)) -> RateFit:
    """Finds the effects. `RateFit.settled` then gives the fit to forecast from.

    `least_scatter` holds variances between batches and between months that are known from elsewhere.
    """
    effects = effects_of(cells)
    rows, columns = cells.modes + 1, len(effects.place)
    always = np.zeros((rows, columns))
    always[0, 1] = _SHARED_SLOPE_SD**2 * (cells.modes > 1)
    always[0, effects.columns["undated"]] = _UNDATED_SD**2
    always[1:, effects.columns["age"]] = _PART_COVERED_SD**2 * cells.part_covered
    always[0, effects.columns["batch"]], always[0, effects.columns["shock"]] = least_scatter
    search = _Search(
        np.zeros((rows, columns)),
        np.zeros((rows, columns), dtype=bool),
        np.zeros((rows, len(GROUPS))),
        _events(cells),
        np.zeros((rows, cells.past), dtype=bool),
    )
    problem = _problem(cells, effects, always, cells.stated_bursts | cells.events)
    values = _first_curves(problem)
    remaining = _MOST_ROUNDS
    while True:
        posterior = maximise(problem, values, _ROUGH)
        evidence = evidence_of(posterior, search.picked)
        if not remaining or not search.advance(posterior, evidence):
            search.groups[0, SCATTERS] += least_scatter
            return RateFit(posterior, search.picked > 0, evidence, search.groups)
        remaining -= 1
        values, bursts = posterior.values, cells.stated_bursts | search.bursts[1:] | search.bursts[0]
        del posterior, evidence  # large, with thousands of modes
        variance = always + search.variance(effects)
        if (moved := (bursts != problem.bursts).any(axis=1)).any():
            problem = _problem(cells, effects, variance, bursts)
            values[1:][moved] = _first_curves(problem)[1:][moved]
        else:
            problem = replace(problem, variance=variance)


def curve_variances(effects: Effects, cells: Cells) -> Floats:
    """(modes, curve): of the prior that a mode has when there is no other product to learn from."""
    sds = np.select([cells.defective, cells.mixed], [_DEFECT_BEND_SD, _MIXED_BEND_SD], _BEND_SD)
    bends = sds[:, None] ** 2 * KNOT_SPACING
    return np.hstack(
        [np.tile(np.square(_CURVE_SDS), (cells.modes, 1)), bends.repeat(effects.curve - 4, axis=1)]
    )


def _problem(cells: Cells, effects: Effects, variance: Floats, bursts: Bools) -> Problem:
    observed = cells.observed(bursts) / cells.clustering[:, None]
    mean = np.zeros((cells.modes, effects.curve))
    mean[:, 1] = USUAL_SLOPE
    due = _age_exposure(cells, bursts) @ np.exp(USUAL_SLOPE * effects.raw[cells.axes[0], 1])
    mean[:, 0] = np.log(np.maximum(observed[:, cells.axes[0]].sum(axis=1), 0.5) / np.maximum(due, 1.0))
    later = effects.raw[0, effects.columns["bend"]] == 0
    mean[cells.defective, effects.columns["bend"]] = _DEFECT_BEND * KNOT_SPACING * later
    covariance = np.eye(effects.curve) * curve_variances(effects, cells)[:, None]
    return Problem(cells, effects, CurvePrior(mean, covariance), variance, bursts, observed)


def _age_exposure(cells: Cells, bursts: Bools) -> Floats:
    by_month = cells.exposure.sum(axis=1)[cells.cover]
    return np.vecmat((~bursts).astype(float), by_month) * cells.share / cells.clustering[:, None]


def _first_curves(problem: Problem) -> Floats:
    """Age alone, which is a much smaller problem, gives Newton's method its start."""
    cells, curve = problem.cells, problem.effects.curve
    design, mean = problem.effects.raw[cells.axes[0], :curve], problem.prior.mean
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    exposure, observed = _age_exposure(cells, problem.bursts), problem.observed[:, cells.axes[0]]
    precision, own = 1 / np.einsum("mii->mi", problem.prior.covariance), mean.copy()
    for _ in range(12):
        expected = exposure * np.exp(own @ design.T * (exposure > 0))
        information = (expected @ products).reshape(-1, curve, curve) + np.eye(curve) * precision[:, None]
        gradient = (observed - expected) @ design - precision * (own - mean)
        step = np.linalg.solve(information, gradient[..., None])[..., 0]
        own += step / np.maximum((step @ design.T * (exposure > 0)).max(axis=1, keepdims=True) / 2, 1)
        if np.vecdot(step, gradient).max() < 2:
            break
    values = np.zeros(problem.variance.shape)
    values[1:, :curve] = own
    return values


def _expected(cells: Cells, logs: Floats, block: slice = slice(None)) -> Floats:
    age, batch, month = (np.exp(logs[block, axis].clip(max=60)) for axis in cells.axes)
    expected = np.empty((len(age), batch.shape[1], cells.past))
    for cover, exposure in enumerate(cells.exposure):
        modes = cells.cover[block] == cover
        expected[modes] = np.tensordot((age * cells.share[block])[modes], exposure, (1, 2))
    return expected * batch[:, :, None] * month[:, None]


def _by_month(cells: Cells, logs: Floats) -> Floats:
    return in_blocks(lambda block: _expected(cells, logs, block).sum(axis=1), cells.modes)


def _doubts(evidence: Evidence, effects: Effects, picked: Bools) -> Floats:
    """The variance of each step or drift that was not picked: its chance times its mean square."""
    odds = np.exp(evidence.log_odds.clip(max=0)) * effects.of_kind("step", "drift") * ~picked
    variance = odds / (1 + odds.sum(axis=1, keepdims=True)) * (evidence.estimate**2 + evidence.error)
    # Columns of single modes are dear, so only those are kept that change the estimate.
    variance[1:] *= variance[1:] * evidence.information[1:] > 0.15
    return variance


@dataclass(eq=False)
class _Search:
    picked: Floats  # (rows, columns): the variance of those that stand out
    dropped: Bools  # (rows, columns): one that returns stays, which ends any cycle
    groups: Floats
    bursts: Bools  # (rows, past months)
    cleared: Bools  # likewise: once taken for a burst, and found not to be

    def variance(self, effects: Effects) -> Floats:
        variance = self.picked.copy()
        for name, each in zip(GROUPS, self.groups.T, strict=True):
            variance[:, effects.columns[name]] += each[:, None]
        return variance

    def advance(self, posterior: Posterior, evidence: Evidence) -> bool:
        """Returns whether anything changed by enough to matter."""
        effects, active = posterior.problem.effects, self.groups > 0
        sizes = np.where(self.picked > 0, effects.sizes**2 + posterior.values**2, 0)
        grown = bool((sizes > 2 * self.picked).any())
        self.picked = sizes
        changes = [
            grown,
            self._review_bursts(posterior),
            self._drop(posterior, evidence),
            self._add(posterior, evidence),
            self._update_groups(evidence, active),
        ]
        return any(changes)

    def _drop(self, posterior: Posterior, evidence: Evidence) -> bool:
        # Where a rate has fallen to almost nothing, its curvature understates the evidence.
        weak = (
            (self.picked > 0) & ~self.dropped & (np.abs(posterior.values) < 1.5) & (evidence.log_odds < -0.5)
        )
        rows = np.flatnonzero(weak.any(axis=1))
        worst = np.where(weak, evidence.log_odds, 0)[rows].argmin(axis=1)
        self.picked[rows, worst], self.dropped[rows, worst] = 0.0, True
        return bool(len(rows))

    def _update_groups(self, evidence: Evidence, active: Bools) -> bool:
        most = np.array([KINDS[name].most for name in GROUPS]) ** 2
        updated = np.minimum(np.maximum(self.groups + evidence.group_step, self.groups / 5), most)
        updated = np.where(active, updated * (updated > 0.1 * evidence.group_error), self.groups)
        moved = np.abs(updated - self.groups) > 0.5 * evidence.group_error
        self.groups = updated
        return bool(moved.any())

    def _add(self, posterior: Posterior, evidence: Evidence) -> bool:
        effects = posterior.problem.effects
        singles = np.where(self.picked > 0, -np.inf, evidence.rank)
        cost = np.array([KINDS[name].costs for name in GROUPS]).T[np.minimum(np.arange(len(singles)), 1)]
        groups = np.where(self.groups > 0, -np.inf, evidence.group_rank - cost)
        if posterior.problem.cells.defective.any():
            # Where only the defective batches are old, their curve would pass for that of all modes.
            singles[0, effects.of_kind("age", "age step")] = -np.inf
            groups[0, [GROUPS.index("age"), GROUPS.index("bend")]] = -np.inf
        # A random walk can mimic a step or a drift, so it takes only what those leave.
        groups[(singles[:, effects.of_kind("step", "drift")] > 0).any(axis=1), GROUPS.index("step")] = -np.inf
        column, group = singles.argmax(axis=1), groups.argmax(axis=1)
        best_single, best_group = singles.max(axis=1), groups.max(axis=1)

        suspects = self._suspects(posterior)
        shocks = evidence.rank[:, effects.columns["shock"]]
        best_burst = np.where(suspects.any(axis=1), (np.maximum(shocks, 1) * suspects).sum(axis=1), -np.inf)
        # Scatter between all months would explain a burst too, and project it.
        scatter = (best_group > best_single) & (group == GROUPS.index("shock"))
        best = np.maximum(np.maximum(best_single, best_group), best_burst)
        is_burst = suspects.any(axis=1) & (scatter | (best_burst >= best))

        acts = best > 0
        if acts[0] and best[0] >= best[1:].clip(0).sum():
            acts[1:] = False
        else:
            acts[0] = False
        self.bursts |= suspects & (acts & is_burst)[:, None]
        rows = np.flatnonzero(acts & ~is_burst & (best_single >= best_group))
        self.picked[rows, column[rows]] = (
            effects.sizes[column[rows]] ** 2 + evidence.estimate[rows, column[rows]] ** 2
        )
        rows = np.flatnonzero(acts & ~is_burst & (best_single < best_group))
        most = np.array([KINDS[name].most for name in GROUPS])[group[rows]] ** 2
        self.groups[rows, group[rows]] = np.minimum(evidence.group_step[rows, group[rows]], most)
        return bool(acts.any())

    def _suspects(self, posterior: Posterior) -> Bools:
        """Months far above both the usual month and the same month of other years."""
        problem = posterior.problem
        cells, effects, span = problem.cells, problem.effects, problem.cells.axes[MONTH]
        shocks = posterior.values[:, effects.columns["shock"]]
        observed = _with_total(problem.observed[:, span])
        expected = _with_total(posterior.expected[:, span] / np.exp(shocks[1:] + shocks[0]))
        factor = ratio(observed, expected)
        # The bursts have raised the fit, but not its median.
        order = factor.argsort(axis=1)
        weights = np.sqrt(np.take_along_axis(expected, order, axis=1)).cumsum(axis=1)
        middle = np.take_along_axis(order, (weights < weights[:, -1:] / 2).sum(axis=1, keepdims=True), axis=1)
        median = np.minimum(np.take_along_axis(factor, middle, axis=1), 1)
        typical = ratio(
            *(
                (each * (factor <= BURST_FACTOR * np.maximum(median, 0.5))).sum(axis=1, keepdims=True)
                for each in (observed, expected)
            )
        )
        usual = np.maximum(expected * np.minimum(typical, 1), 0.5)

        months = cells.months[: cells.past]
        other_years = ((months[:, None] - months) % 12 == 0) & (months[:, None] != months)
        due = expected @ other_years
        bar = np.where(due > 0.1 * expected, BURST_FACTOR, _FIRST_YEAR_BURST_FACTOR) * usual
        bar = np.maximum(
            bar, BURST_FACTOR * expected * ratio(observed @ other_years, due) * (due > 0.1 * expected)
        )
        suspects = (observed > bar) & (surprise(observed, usual) > _BURST_SURPRISE) & ~self.cleared
        suspects[1:] &= cells.modes > 1
        return suspects

    def _review_bursts(self, posterior: Posterior) -> bool:
        """Clears months that the effects found since have explained, and takes in the edges of the others."""
        if not self.bursts.any():
            return False
        cells, effects = posterior.problem.cells, posterior.problem.effects
        shocks = posterior.values[:, effects.columns["shock"]]
        expected = _by_month(cells, posterior.logs) / np.exp(shocks[1:] + shocks[0])
        observed, expected = (_with_total(x / cells.clustering[:, None]) for x in (cells.by_month, expected))
        raised = surprise(observed, expected) > _EDGE_SURPRISE
        cores = self.bursts & ((observed > BURST_FACTOR * expected) | (raised & _events(cells)))
        beside = np.pad(cores[:, 1:], ((0, 0), (0, 1))) | np.pad(cores[:, :-1], ((0, 0), (1, 0)))
        edges = beside & raised & (observed > _EDGE_FACTOR * expected)
        before, self.bursts = self.bursts, cores | (edges & ~self.cleared)
        self.cleared |= before & ~self.bursts
        return bool((before != self.bursts).any())


def _events(cells: Cells) -> Bools:
    """These months start as bursts. In the fit, one on the oldest units would pass for wear-out."""
    return np.pad(cells.events, ((1, 0), (0, 0)))


def _with_total(by_mode: Floats) -> Floats:
    return np.vstack([by_mode.sum(axis=0), by_mode])
