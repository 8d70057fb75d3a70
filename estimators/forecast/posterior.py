"""Penalised Poisson likelihood for all modes of a product at once, and Laplace's approximation of its error.

Row 0 of the parameters is shared by all modes, and each further row is one mode's own. Modes meet only in
row 0, so the information is block diagonal with a border, and no large matrix is ever inverted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.forecast.cells import Cells, Expected
from estimators.forecast.effects import Effects

_BLOCK_MODES = 32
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
        cells = self.cells
        age, batch, month = (np.exp(logs[modes, axis].clip(max=_LARGEST_LOG)) for axis in cells.axes)
        age *= cells.share[modes] / cells.clustering[modes, None]
        return Expected.of(cells.exposure[cells.cover[modes[0]]], age, batch, month * ~self.bursts[modes])

    def logs(self, values: Floats) -> Floats:
        return (values[1:] + values[0]) @ self.effects.design.T


@dataclass(frozen=True, eq=False)
class Block:
    """Modes of one cover with about as many columns each. The spare columns are all zeros."""

    modes: Ints
    columns: Ints  # (modes, own)
    design: Floats  # (modes, own, margins with the future months)
    crossed: Floats  # (modes, own, margins): the design times the information of the margins
    covariance: Floats  # (modes, own, own), if the shared row were known
    curve_precision: Floats

    @cached_property
    def gain(self) -> Floats:
        """How each parameter follows an offset in the margins."""
        return self.covariance @ self.crossed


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

    def response(self, offsets: Floats) -> tuple[list[Floats], Floats]:
        """How the estimates fall if the exposure is higher by (modes, margins, draws) on the log scale:
        each block's columns with row 0 held, and row 0 in units of `shared_root`."""
        own, left = [], np.zeros(offsets.shape[1:])
        for block in self.blocks:
            own.append(block.gain @ offsets[block.modes])
            change = self.problem.expected(self.logs, block.modes).change(offsets[block.modes])
            left += (change - block.crossed.mT @ own[-1]).sum(axis=0)
        return own, self.shared_root[: len(left)].T @ left


def maximise(problem: Problem, values: Floats, tolerance: float) -> Posterior:
    """Newton's method from `values`."""
    values = values * _in_use(problem)
    for _ in range(_MOST_STEPS):
        posterior = _step(problem, values)
        if posterior.remaining < tolerance:
            break
        values = posterior.values
    return posterior


def _in_use(problem: Problem) -> Bools:
    used = problem.variance > 0
    used[1:, : problem.effects.curve] = True
    return used


def _step(problem: Problem, values: Floats) -> Posterior:
    effects, size = problem.effects, problem.observed.shape[1]
    logs, expected = problem.logs(values), np.zeros(problem.observed.shape)
    shared_information, shared_score = np.zeros((size, size)), np.zeros(size)
    blocks, gradients, sums = [], [], []
    for modes, columns, used in _groups(problem):
        fitted = problem.expected(logs, modes)
        information, expected[modes] = fitted.information(), fitted.margins
        score = problem.observed[modes] - fitted.margins
        design = effects.design.T[columns] * used[..., None]
        precision, mean = _prior(problem, modes, columns, used)
        crossed = design[..., :size] @ information
        covariance = np.linalg.inv(crossed @ design[..., :size].mT + precision).astype(float, copy=False)
        block = Block(
            modes, columns, design, crossed, covariance, precision[:, : effects.curve, : effects.curve]
        )
        away = values[modes[:, None] + 1, columns] * used - mean
        gradient = np.matvec(design[..., :size], score) - np.matvec(precision, away)
        gain = block.gain.reshape(-1, size)
        shared_information += information.sum(axis=0) - crossed.reshape(-1, size).T @ gain
        shared_score += score.sum(axis=0) - gradient.ravel() @ gain
        blocks.append(block)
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
    for block, gradient, fitted in zip(blocks, gradients, sums, strict=True):
        alone = np.matvec(block.covariance, gradient)
        steps = alone - block.gain @ (damping * moved)
        rises = np.vecmat(steps, block.design[..., :size]) + damping * moved
        own_damping = _damping(problem, rises, fitted.margins)
        steps *= own_damping[:, None]
        np.add.at(values, (block.modes[:, None] + 1, block.columns), steps)
        score[block.modes] -= (
            np.vecmat(steps, block.crossed) + fitted.change(damping * moved[:, None])[..., 0]
        )
        # A full step is off only by the curvature of the exponential.
        missed = 3 * np.vecdot(fitted.margins, rises**4).max() / 4
        remaining = max(remaining, float(missed) if min(damping, own_damping.min()) == 1 else np.inf)
    return Posterior(problem, values, blocks, expected, score, shared_information, scaled @ root, remaining)


def _groups(problem: Problem) -> Iterator[tuple[Ints, Ints, Bools]]:
    used = _in_use(problem)[1:]
    counts = used.sum(axis=1)
    keys = problem.cells.cover * 100 + (counts - problem.effects.curve + 8) // 16
    for key in np.unique(keys):
        alike = np.flatnonzero(keys == key)
        for start in range(0, len(alike), _BLOCK_MODES):
            modes = alike[start : start + _BLOCK_MODES]
            columns = np.argsort(~used[modes], axis=1, kind="stable")[:, : counts[modes].max()]
            yield modes, columns, used[modes[:, None], columns]


def _prior(problem: Problem, modes: Ints, columns: Ints, used: Bools) -> tuple[Floats, Floats]:
    """The precision and the mean of a block's columns."""
    curve = problem.effects.curve
    variance = problem.variance[modes[:, None] + 1, columns]
    precision = np.eye(columns.shape[1]) / np.where(used & (variance > 0), variance, 1.0)[:, None]
    precision[:, :curve, :curve] = np.linalg.inv(
        problem.prior.covariance[modes] + np.eye(curve) * variance[:, None, :curve]
    )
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
