"""Penalised Poisson likelihood for all modes of a product at once, and Laplace's approximation of its error.

Row 0 of the parameters is shared by all modes, and each further row is one mode's own. Modes meet only in
row 0, so the information is block diagonal with a border, and no large matrix is ever inverted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.forecast.cells import Cells, Expected, ExpectedByAge
from estimators.forecast.effects import Effects

_BLOCK_MODES = 32
_LEAST_PLAIN_MODES = 6  # fewer are not worth a block of their own
_LARGEST_RISE = 2.0  # of a log rate in one step; only a rise can overshoot
_LARGEST_LOG = 60.0
_MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class CurvePrior:
    """Of the leading columns of each mode, on top of the variances of single columns."""

    mean: Floats  # (modes, curve)
    covariance: Floats  # (modes, curve, curve)
    borrowed: Floats | None = None  # the part of the covariance that other products share


@dataclass(frozen=True, eq=False)
class Problem:
    cells: Cells
    effects: Effects
    prior: CurvePrior
    variance: Floats  # (1 + modes, columns); 0 switches a column off
    bursts: Bools  # (modes, past months): left out
    observed: Floats  # (modes, margins): outside the bursts, in visits rather than claims

    def expected(self, logs: Floats, modes: Ints) -> Expected:
        """For modes of one cover, given the logs of all modes' factors."""
        return Expected.of(self.cells.exposure[self.cells.cover[modes[0]]], *self._factors(logs, modes))

    def expected_by_age(self, logs: Floats, modes: Ints) -> ExpectedByAge:
        """The same, for modes that have no effects or bursts of their own."""
        age, batch, month = self._factors(logs, modes)
        exposure = self.cells.exposure[self.cells.cover[modes[0]]]
        return ExpectedByAge(exposure * np.outer(batch[0], month[0])[..., None], age)

    def _factors(self, logs: Floats, modes: Ints) -> tuple[Floats, Floats, Floats]:
        cells = self.cells
        age, batch, month = (np.exp(logs[modes, axis].clip(max=_LARGEST_LOG)) for axis in cells.axes)
        return age * cells.share[modes] / cells.clustering[modes, None], batch, month * ~self.bursts[modes]

    @cached_property
    def curve_precision(self) -> Floats:
        """(modes, curve, curve), of the prior."""
        identity = np.eye(self.effects.curve)
        covariance = self.prior.covariance + identity * self.variance[1:, None, : len(identity)]
        if self.prior.borrowed is None:  # then it is diagonal
            return identity / np.einsum("mii->mi", covariance)[:, None]
        return np.linalg.inv(covariance).astype(float, copy=False)

    @cached_property
    def groups(self) -> list["_Group"]:
        used = _in_use(self)[1:]
        counts = used.sum(axis=1)
        plain = (counts == self.effects.curve) & (self.bursts == self.bursts.all(axis=0)).all(axis=1)
        plain &= np.bincount(self.cells.cover, plain)[self.cells.cover] >= _LEAST_PLAIN_MODES
        keys = self.cells.cover * 100 + np.where(plain, 99, (counts - self.effects.curve + 8) // 16)
        groups = []
        for key in np.unique(keys):
            alike = np.flatnonzero(keys == key)
            size = _BLOCK_MODES * (4 if plain[alike[0]] else 1)
            for start in range(0, len(alike), size):
                modes = alike[start : start + size]
                columns = np.argsort(~used[modes], axis=1, kind="stable")[:, : counts[modes].max()].copy()
                groups.append(_Group(modes, columns, used[modes[:, None], columns], plain[modes[0]]))
        return groups

    def logs(self, values: Floats) -> Floats:
        return (values[1:] + values[0]) @ self.effects.design.T


@dataclass(frozen=True, eq=False)
class _Group:
    """Modes of one cover with about as many columns each."""

    modes: Ints
    columns: Ints  # (modes, own)
    used: Bools  # the others are spare
    plain: bool  # the modes have only their age curves

    def design(self, effects: Effects) -> Floats:
        """(modes, own, margins with the future months). The spare columns are all zeros."""
        if self.plain:
            curve = effects.design.T[: effects.curve].copy()
            return np.broadcast_to(curve, (len(self.modes), *curve.shape))
        return effects.design.T[self.columns] * self.used[..., None]


@dataclass(frozen=True, eq=False)
class Block:
    """Some modes' part of the posterior."""

    modes: Ints
    design: Floats  # (modes, own, margins with the future months)
    crossed: Floats  # (modes, own, margins): the design times the information of the margins
    covariance: Floats  # (modes, own, own), if the shared row were known


@dataclass(frozen=True, eq=False)
class Posterior:
    problem: Problem
    values: Floats  # (1 + modes, columns)
    blocks: list[Block]
    expected: Floats  # (modes, margins)
    score: Floats  # (modes, margins): observed less expected after the step, to first order
    shared_information: Floats  # (margins, margins), allowing for the modes' own columns
    shared_root: Floats  # (margins with the future months, shared): independent errors of row 0's effects
    remaining: float  # about twice the log posterior that is left to gain, in the mode where it is most

    @cached_property
    def logs(self) -> Floats:
        """(modes, margins with the future months)."""
        return self.problem.logs(self.values)

    def response(self, offsets_of: Callable[[Ints], Floats]) -> tuple[list[Floats], Floats]:
        """How the estimates fall if some modes' exposure is higher by (modes, margins, draws) on the log
        scale: each block's columns with row 0 held, and row 0 in units of `shared_root`."""
        own, left = [], []
        for block in self.blocks:
            offsets = offsets_of(block.modes)
            own.append(block.covariance @ (block.crossed @ offsets))
            change = self.problem.expected(self.logs, block.modes).change(offsets)
            left.append((change - block.crossed.mT @ own[-1]).sum(axis=0))
        return own, self.shared_root[: len(left[0])].T @ np.sum(left, axis=0)


def maximise(problem: Problem, values: Floats, tolerance: float) -> Posterior:
    """Newton's method from `values`."""
    values = values * _in_use(problem)
    for _ in range(_MOST_STEPS - 1):
        posterior = _step(problem, values)
        if posterior.remaining < tolerance:
            return posterior
        values = posterior.values
        del posterior  # its blocks are large, and the next step makes its own
    return _step(problem, values)


def _in_use(problem: Problem) -> Bools:
    used = problem.variance > 0
    used[1:, : problem.effects.curve] = True
    return used


def _step(problem: Problem, values: Floats) -> Posterior:
    effects, size = problem.effects, problem.observed.shape[1]
    logs, expected = problem.logs(values), np.zeros(problem.observed.shape)
    shared_information, shared_score = np.zeros((size, size)), np.zeros(size)
    blocks, gradients, sums = [], [], []
    for group in problem.groups:
        modes, design = group.modes, group.design(effects)
        fitted = (problem.expected_by_age if group.plain else problem.expected)(logs, modes)
        expected[modes], score = fitted.margins, problem.observed[modes] - fitted.margins
        precision, mean = _prior(problem, group)
        crossed = fitted.crossed(design[..., :size])
        covariance = np.linalg.inv(crossed @ design[..., :size].mT + precision).astype(float, copy=False)
        away = values[modes[:, None] + 1, group.columns] * group.used - mean
        gradient = np.matvec(design[..., :size], score) - np.matvec(precision, away)
        blocks.append(Block(modes, design, crossed, covariance))
        gain = (covariance @ crossed).reshape(-1, size)
        shared_information += fitted.information() - crossed.reshape(-1, size).T @ gain
        shared_score += score.sum(axis=0) - gradient.ravel() @ gain
        gradients.append(gradient)
        sums.append(fitted)

    shared = np.flatnonzero(problem.variance[0])
    scales = np.sqrt(problem.variance[0, shared])
    scaled = effects.design[:, shared] * scales
    root = _inverse_root(scaled[:size].T @ shared_information @ scaled[:size] + np.eye(len(shared)))
    whitened = root.T @ (scaled[:size].T @ shared_score - values[0, shared] / scales)
    values, remaining = values.copy(), 0.0
    step = scales * (root @ whitened)
    moved = effects.design[:size, shared] @ step
    damping = _damping(problem, moved[None], expected.sum(axis=0, keepdims=True))[0]
    values[0, shared] += damping * step
    score = problem.observed - expected
    for group, block, gradient, fitted in zip(problem.groups, blocks, gradients, sums, strict=True):
        steps = np.matvec(block.covariance, gradient - block.crossed @ (damping * moved))
        rises = np.vecmat(steps, block.design[..., :size]) + damping * moved
        own_damping = _damping(problem, rises, fitted.margins)
        steps *= own_damping[:, None]
        np.add.at(values, (block.modes[:, None] + 1, group.columns), steps)
        score[block.modes] -= np.vecmat(steps, block.crossed) + fitted.moved(damping * moved)
        # A full step is off only by the curvature of the exponential.
        missed = 3 * np.vecdot(fitted.margins, np.square(rises * rises)).max() / 4
        remaining = max(remaining, float(missed) if min(damping, own_damping.min()) == 1 else np.inf)
    return Posterior(problem, values, blocks, expected, score, shared_information, scaled @ root, remaining)


def _prior(problem: Problem, group: _Group) -> tuple[Floats, Floats]:
    """The precision and the mean of its columns."""
    curve, modes, columns = problem.effects.curve, group.modes, group.columns
    variance = problem.variance[modes[:, None] + 1, columns]
    precision = np.eye(columns.shape[1]) / np.where(group.used & (variance > 0), variance, 1.0)[:, None]
    precision[:, :curve, :curve] = problem.curve_precision[modes]
    mean = np.zeros(columns.shape)
    mean[:, :curve] = problem.prior.mean[modes]
    return precision, mean


def _inverse_root(matrix: Floats) -> Floats:
    """R with R R' the inverse of a matrix that is the identity plus an information."""
    try:
        return np.linalg.inv(np.linalg.cholesky(matrix)).T
    except np.linalg.LinAlgError:
        # Rounding can make a huge information slightly negative in some direction.
        sizes, directions = np.linalg.eigh(matrix)
        return directions / np.sqrt(np.maximum(sizes, 1))


def _damping(problem: Problem, moved: Floats, expected: Floats) -> Floats:
    seen = np.where(expected > 0, moved, -np.inf)
    rise = sum(seen[:, axis].max(axis=1) for axis in problem.cells.axes)
    return 1 / np.maximum(rise / _LARGEST_RISE, 1)
