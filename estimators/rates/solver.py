"""Fits terms with mixture priors to any likelihood, and gives the variance of sums of what was fitted.

A row, such as a mode, has a log value at each place of three axes. Laid end to end, those places are its
margins. The last axis goes on into the future, so the likelihood sees only the leading margins.

The objective is the log likelihood plus the log priors of `terms.py`. Each round takes a Newton step under
normal priors. It then replaces each coefficient's mixture by the normal that gives the same posterior second
moment, and moves the narrow variances towards their marginal maximum. Doubt about a jump is a weight, which
changes smoothly with the data and reaches the limits.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.rates.terms import Axes, Prior, Term

Likelihood = Callable[[Floats], tuple[Floats, Floats, float]]
"""From the logs (rows, margins), the score of that shape, the information (rows, margins, margins) and the
log likelihood."""

_KINDS_OF_JUMP = 2
_LONGEST_RISE = 1.5  # of a log in one Newton step
_MOST_STEPS, _ROUGHLY, _CLOSELY = 12, 0.5, 0.03  # Newton steps under one prior, and the moves that end them
# The priors have settled when no narrow log variance moves more, and no jump would add more log likelihood.
_SETTLED_VARIANCE, _SETTLED_GAIN = 0.4, 0.2
_PRIOR_MONTHS = 24  # The stated chance of a step or a shift counts for so many months of history.
_LARGEST_FORESEEN = 0.55  # A jump with a larger standard deviation, such as a recall, is not in the limits.
_LASTING = 0.3  # of the shocks' variance, beyond that of twice their stated standard deviation
_USUAL_STEP, _NEARLY_BEST = 0.6, 0.1
_TINY = 1e-6


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of all terms. Each lies on one axis, so prior covariances are block diagonal."""

    names: tuple[str, ...]
    parts: tuple[list[Floats], ...]  # for each axis and each of its terms: (places, columns)
    term: Ints  # for each column
    seen: int  # the number of margins that the likelihood sees

    @classmethod
    def of(cls, terms: Sequence[Term], axes: Axes) -> "Design":
        """The terms must be in the order of their axes."""
        columns = [term.columns(axes).astype(float) for term in terms]
        columns = [_one_copy(each.tobytes(), each.shape) for each in columns]
        parts = tuple(
            [own for term, own in zip(terms, columns, strict=True) if term.axis == axis] for axis in range(3)
        )
        term = np.repeat(np.arange(len(terms)), [each.shape[1] for each in columns])
        seen = len(parts[0][0]) + len(parts[1][0]) + axes.past
        return cls(tuple(each.name for each in terms), parts, term, seen)

    @property
    def blocks(self) -> list[Floats]:
        """For each axis: (places, columns)."""
        return _blocks(self)

    @cached_property
    def spans(self) -> list[tuple[slice, slice]]:
        """For each axis, its margins and its columns."""
        places, columns = (pairwise(accumulate([x.shape[n] for x in self.blocks], initial=0)) for n in (0, 1))
        return [(slice(*a), slice(*b)) for a, b in zip(places, columns, strict=True)]

    @cached_property
    def unseen(self) -> Bools:
        """The columns that act on the future alone."""
        (_, months), (margins, columns) = self.blocks[1:], self.spans[2]
        return np.append(
            np.zeros(columns.start, dtype=bool), ~months[: self.seen - margins.start].any(axis=0)
        )

    def columns(self, *names: str) -> Bools:
        return np.array([name in names for name in self.names])[self.term]

    def logs(self, coefficients: Floats) -> Floats:
        """From (rows, columns) to (rows, margins)."""
        return np.hstack(
            [coefficients[:, at] @ x.T for x, (_, at) in zip(self.blocks, self.spans, strict=True)]
        )

    def by_column(self, by_margin: Floats) -> Floats:
        """From (..., leading margins) to (..., columns)."""
        parts = [by_margin[..., at] for at, _ in self.spans]
        return np.concatenate(
            [x @ block[: x.shape[-1]] for x, block in zip(parts, self.blocks, strict=True)], -1
        )

    @cached_property
    def seen_spans(self) -> list[tuple[slice, Ints]]:
        """For each axis, the margins that the likelihood sees, and the columns that act on them."""
        return [
            (slice(at.start, min(at.stop, self.seen)), np.flatnonzero(~self.unseen[own]) + own.start)
            for at, own in self.spans
        ]

    def covariances(self, variances: Floats, future: bool = False) -> list[Floats]:
        """From (rows, columns) to the prior covariance on each axis, as (rows, places, places).

        The places are those that the likelihood sees, or with `future` all of them.
        """
        blocks = self.blocks if future else _seen_blocks(self)
        columns: list[Any] = [own for _, own in self.spans] if future else [own for _, own in self.seen_spans]
        return [
            np.tensordot(block * variances[:, own][:, None], block.T, 1)
            for block, own in zip(blocks, columns, strict=True)
        ]

    def diagonal(self, matrices: Sequence[Floats]) -> Floats:
        """From (rows, seen places, seen places) for each axis to each column's quadratic form."""
        found = np.zeros((len(matrices[0]), len(self.term)))
        for own, block, (_, columns) in zip(matrices, _seen_blocks(self), self.seen_spans, strict=True):
            found[:, columns] = np.einsum("rpc,pc->rc", np.tensordot(own, block, 1), block)
        return found


# The columns would be a third of a small product's fit. Most are the same for all products, so one copy of
# each term's is kept, and they are joined only for the few designs in use.
@lru_cache(maxsize=256)
def _one_copy(numbers: bytes, shape: tuple[int, ...]) -> Floats:
    return np.frombuffer(numbers).reshape(shape)


@lru_cache(maxsize=8)
def _blocks(design: Design) -> list[Floats]:
    return [np.hstack(each) for each in design.parts]


@lru_cache(maxsize=8)
def _seen_blocks(design: Design) -> list[Floats]:
    (ages, batches, months), (margins, columns) = design.blocks, design.spans[2]
    return [ages, batches, months[: design.seen - margins.start, ~design.unseen[columns]]]


@dataclass(frozen=True, eq=False)
class Priors:
    """The first row is the part that the rows share, and then come the rows."""

    log_variance: Floats  # (1 + rows, terms): of the narrow normal
    first_log_variance: Floats  # likewise: where the search for it begins
    learnt: Floats  # likewise: the standard deviation of the prior on `log_variance`
    chance: Floats  # (kinds of jump, 1 + rows, columns)
    jump: Floats  # likewise: what a jump adds to the variance
    sharing: Bools  # (rows,): whether the shared part acts on the row
    each_its_own: Bools  # (terms,): otherwise the sharing rows learn one narrow variance together

    @classmethod
    def of(cls, terms: Sequence[Term], design: Design, roles: Sequence[str]) -> "Priors":
        """A row's role names its prior among the fields of `Term`."""
        kinds, row = np.unique(["shared", *roles], return_inverse=True)
        priors: list[list[Prior]] = [[getattr(term, kind) for term in terms] for kind in kinds]
        stated = np.array([[(x.sd, x.first or x.sd, x.learnt) for x in each] for each in priors])[row] + _TINY
        sd, first, learnt = stated.transpose(2, 0, 1)
        none = ((0.0, 0.0),) * _KINDS_OF_JUMP
        jumps = np.array([[(*x.jumps, *none)[:_KINDS_OF_JUMP] for x in each] for each in priors])
        chance, size = np.ascontiguousarray(jumps[:, design.term][row].transpose(3, 2, 0, 1))
        each_its_own = np.array([term.each_its_own for term in terms])
        return cls(
            2 * np.log(sd), 2 * np.log(first), learnt, chance, size**2, np.array(roles) == "own", each_its_own
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """The posterior errors of some targets, each a weighted sum of some rows' logs."""

    own: Floats  # (rows, targets): the variance from each row's own part, given the shared part
    loadings: Floats  # (rows, margins, targets): on the shared part
    pulls: Floats  # (rows, seen, targets): how each target follows the row's data, given the shared part


@dataclass(frozen=True, eq=False)
class Posterior:
    design: Design
    priors: Priors
    coefficients: Floats  # (1 + rows, columns)
    variances: Floats  # likewise: of the normals that stand in for the priors
    jumped: Floats  # likewise: the posterior chance of a jump
    errors: Floats  # likewise: posterior standard deviations
    log_variance: Floats  # (1 + rows, terms), as learnt
    precision: Floats  # (rows, seen, seen): of each row's data, with its own part integrated out
    shared_precision: Floats  # (seen, seen): of all data, with the shared part integrated out too
    evidence: float  # the log marginal likelihood
    early: Floats  # the coefficients before any jump had been admitted

    def logs(self, without: Collection[str] = (), coefficients: Floats | None = None) -> Floats:
        """(rows, margins), leaving out the named terms."""
        coefficients = self.coefficients if coefficients is None else coefficients
        summed = coefficients[1:] + coefficients[0] * self.priors.sharing[:, None]
        return self.design.logs(summed * ~self.design.columns(*without) if without else summed)

    def narrow_variance(self, name: str) -> Floats:
        """(rows,): of the term's shared and own parts together."""
        variance = np.exp(self.log_variance[:, self.design.names.index(name)])
        return np.asarray(variance[1:] + variance[0] * self.priors.sharing)

    @property
    def shared_covariance(self) -> Floats:
        """(margins, margins)."""
        prior = _whole(self.design.covariances(self.variances[:1], future=True))
        across = prior[: self.design.seen]
        return prior - across.T @ self.shared_precision @ across

    def spread(self, slopes: Floats, rows: slice = slice(None)) -> Spread:
        """`slopes` (rows, margins, targets) are the derivatives of the targets by the rows' logs."""
        seen, priors = self.design.seen, self.design.covariances(self.variances[1:][rows], future=True)
        moved = np.hstack([x @ slopes[:, at] for x, (at, _) in zip(priors, self.design.spans, strict=True)])
        pulls = self.precision[rows] @ moved[:, :seen]
        own = np.einsum("rmt,rmt->rt", slopes, moved) - np.einsum("rmt,rmt->rt", moved[:, :seen], pulls)
        loadings = slopes.copy()
        loadings[:, :seen] -= pulls
        return Spread(own.clip(0), loadings * self.priors.sharing[rows, None, None], pulls)

    def future_variance(self, slopes: Floats) -> Floats:
        """From (..., margins, targets): the variance from shared shocks and shifts that are yet to happen."""
        unseen = self.design.unseen
        return np.asarray(self.design.by_column(slopes.mT)[..., unseen] ** 2 @ self.variances[0, unseen])


def solve(
    likelihood: Likelihood, design: Design, priors: Priors, start: Floats | Posterior, rounds: int
) -> Posterior:
    """Starts from rough logs (rows, seen), or goes on from an earlier posterior.

    The priors are updated so many `rounds` at most, and no further once they have settled.
    """
    if isinstance(start, Posterior):
        logs, log_variance, variances = start.logs()[:, : design.seen], start.log_variance, start.variances
    else:
        logs, log_variance = start, priors.first_log_variance
        variances = np.exp(log_variance)[:, design.term] + (priors.chance * priors.jump).sum(axis=0)

    def newton(logs: Floats, tolerance: float) -> _NewtonStep:
        """Repeats the step until no margin with any weight moves by more."""
        for _ in range(_MOST_STEPS):
            score, information, _ = likelihood(logs)
            step = _NewtonStep(design, priors.sharing, variances, logs, score, information)
            if step.move < tolerance:
                break
            change = step.logs - logs
            logs = logs + change / np.maximum(change.max(axis=1, keepdims=True) / _LONGEST_RISE, 1)
        return step

    step = newton(logs, _ROUGHLY)
    early = start.early if isinstance(start, Posterior) else step.coefficients
    mixture = _Mixture(
        design, priors, log_variance, step, start.jumped if isinstance(start, Posterior) else None
    )
    for _ in range(rounds):
        before, (log_variance, variances) = log_variance, mixture.updated()
        step = newton(step.logs, _ROUGHLY)
        mixture = _Mixture(design, priors, log_variance, step, mixture.jumped)
        if np.abs(log_variance - before).max() < _SETTLED_VARIANCE and mixture.gains.max() < _SETTLED_GAIN:
            break
    step = step if step.move < _CLOSELY else newton(step.logs, _CLOSELY)
    away = (log_variance - priors.log_variance) / priors.learnt
    away[1:, ~priors.each_its_own] /= np.sqrt(np.where(priors.sharing, priors.sharing.sum(), 1))[:, None]
    found = Posterior(
        design,
        priors,
        step.coefficients,
        variances,
        mixture.jumped,
        np.sqrt(variances * mixture.kept),
        log_variance,
        step.precision,
        step.shared_precision,
        step.evidence(likelihood) + mixture.evidence - float((away**2).sum()) / 2,
        early,
    )
    return replace(found, variances=np.where(design.unseen, _of_the_future(found), variances))


def _frequency(design: Design, priors: Priors, jumped: Floats) -> Floats:
    """(1 + rows, columns): how often each row's history has stepped or shifted, over the stated chance.

    A quiet history makes a further jump less likely. It is 1 for the other terms, and for a stated fix.
    """
    found, stated = np.ones(jumped.shape), priors.chance.sum(axis=0)
    for columns in (design.columns(name) for name in ("step", "shift")):
        if (past := columns & ~design.unseen).any():
            usual = stated[:, past].min(axis=1, keepdims=True)
            seen = np.where(stated[:, past] > usual, usual, jumped[:, past]).sum(axis=1, keepdims=True)
            learnt = ratio(_PRIOR_MONTHS * usual + seen, (_PRIOR_MONTHS + past.sum()) * usual)
            found[:, columns] = np.where(stated[:, columns] > usual, 1.0, learnt)
    return found


def _of_the_future(posterior: Posterior) -> Floats:
    """Prior variances for the months to come."""
    design, priors = posterior.design, posterior.priors
    jumps = (priors.chance * priors.jump * (priors.jump < _LARGEST_FORESEEN**2)).sum(axis=0)
    jumps = jumps * _frequency(design, priors, posterior.jumped)
    # Odd months come again as often as they have come. The largest count up to the size that is foreseen.
    shocks = design.columns("shock")
    past = shocks & ~design.unseen
    sizes = np.expm1(posterior.coefficients[:, past].clip(-_LARGEST_FORESEEN, _LARGEST_FORESEEN))
    months = (posterior.errors[:, past] ** 2 < 0.99 * posterior.variances[:, past]).sum(axis=1).clip(12)
    usual = np.vecdot(posterior.jumped[:, past], sizes**2) / months
    jumps[:, shocks] = np.maximum(jumps[:, shocks], usual[:, None])
    # A history seldom tells months that vary from a rate that wanders, so some of their variation is to last.
    learnt, stated = (np.exp(each.log_variance)[:, design.term[shocks][:1]] for each in (posterior, priors))
    lasting = _LASTING * (learnt - 4 * stated).clip(0) * np.append(True, priors.sharing)[:, None]
    jumps += lasting * (1.0 * design.columns("shift") - shocks) if shocks.any() else 0
    return np.exp(posterior.log_variance)[:, design.term] + jumps


class _NewtonStep:
    """The posterior under normal priors, with the likelihood taken as normal around `logs`.

    It works in the space of the margins, so its cost does not grow with the number of columns.
    """

    def __init__(
        self,
        design: Design,
        sharing: Bools,
        variances: Floats,
        logs: Floats,
        score: Floats,
        information: Floats,
    ) -> None:
        self.design, self.sharing, self.variances = design, sharing, variances
        # One row and the part that it shares with no other are one normal, which halves the work.
        self.alone = int(sharing.sum()) == 1
        summed = variances[1:] + variances[0] * sharing[:, None] if self.alone else variances[1:]
        self.solved, pull, self.systems = _integrated(
            information, score + np.matvec(information, logs), design.covariances(summed)
        )
        if self.alone:
            shared, self.shared_precision = pull[sharing][0], self.solved[sharing][0]
        else:
            prior, together = _whole(design.covariances(variances[:1])), np.tensordot(sharing, self.solved, 1)
            self.systems.append(np.eye(design.seen) + together @ prior)
            inverse = np.linalg.inv(self.systems[-1])
            shared, self.shared_precision = inverse @ pull[sharing].sum(axis=0), inverse @ together
            self.shared_covariance = prior @ inverse
            pull = pull - self.solved @ (prior @ shared) * sharing[:, None]
        self.pull = design.by_column(np.vstack([shared, pull]))
        self.coefficients = variances * self.pull
        self.logs = design.logs(self.coefficients[1:] + self.coefficients[0] * sharing[:, None])[
            :, : design.seen
        ]
        change, weights = self.logs - logs, np.einsum("rmm->rm", information).clip(max=1)
        self.move = np.abs(change * weights).max() if change.max() < _LONGEST_RISE else np.inf

    @property
    def information(self) -> Floats:
        """(1 + rows, columns): about each coefficient, with all of them integrated out."""
        blocks = []
        for at, _ in self.design.seen_spans:
            own = self.solved[:, at, at]
            if not self.alone:
                through_shared = self.solved[:, at] @ self.shared_covariance @ self.solved[..., at]
                own = own - through_shared * self.sharing[:, None, None]
            blocks.append(np.concatenate([self.shared_precision[None, at, at], own]))
        return self.design.diagonal(blocks).clip(0)

    @property
    def precision(self) -> Floats:
        if not self.alone:
            return self.solved
        prior, found = _whole(self.design.covariances(self.variances[:1])), self.solved.copy()
        own = found[self.sharing]
        found[self.sharing] = np.linalg.solve(np.eye(self.design.seen) - own @ prior, own)
        return found

    def evidence(self, likelihood: Likelihood) -> float:
        """Laplace's approximation of the log marginal likelihood."""
        volume = sum(np.linalg.slogdet(each)[1].sum() for each in self.systems)
        return float(likelihood(self.logs)[2] - ((self.coefficients * self.pull).sum() + volume) / 2)


def _integrated(
    information: Floats, pull: Floats, priors: Sequence[Floats]
) -> tuple[Floats, Floats, list[Floats]]:
    """A normal likelihood's information and pull, once a part with these prior covariances is integrated out.

    With H for the information and K for the prior, both are multiplied by the inverse of I + HK. The axes are
    independent under K, so they are taken in turn, which is several times quicker than one large inverse.
    Each axis is in front when its turn comes, and then moves to the back. The list has each axis's I + HK.
    """
    systems = []
    for prior in priors:
        size = prior.shape[1]
        rest = pull.shape[1] - size
        systems.append(np.eye(size) + information[:, :size, :size] @ prior)
        inverse, across = np.linalg.inv(systems[-1]), information[:, size:, :size] @ prior
        own, own_pull = inverse @ information[:, :size], np.matvec(inverse, pull[:, :size])
        turned = np.empty(information.shape)
        np.subtract(information[:, size:, size:], across @ own[..., size:], out=turned[:, :rest, :rest])
        turned[:, rest:, :rest], turned[:, rest:, rest:] = own[..., size:], own[..., :size]
        turned[:, :rest, rest:] = own[..., size:].mT
        information, pull = turned, np.hstack([pull[:, size:] - np.matvec(across, own_pull), own_pull])
    return information, pull, systems


def _whole(covariances: Sequence[Floats]) -> Floats:
    """One row's covariances on each axis, as one block diagonal matrix."""
    ends = list(accumulate((each.shape[1] for each in covariances), initial=0))
    found = np.zeros((ends[-1], ends[-1]))
    for (own,), (start, end) in zip(covariances, pairwise(ends), strict=True):
        found[start:end, start:end] = own
    return found


class _Mixture:
    """Each coefficient's posterior under its own mixture, given normal priors on all the others."""

    def __init__(
        self, design: Design, priors: Priors, log_variance: Floats, step: _NewtonStep, jumped: Floats | None
    ) -> None:
        self.design, self.priors, self.log_variance, self.old = design, priors, log_variance, step.variances
        information = step.information
        self.kept = np.maximum(1 - self.old * information, _TINY)
        # What the data say about the coefficient once its own prior is taken away.
        self.information, self.pull = information / self.kept, step.pull / self.kept
        self.narrow = np.exp(log_variance)[:, design.term]
        self.each = np.concatenate([self.narrow[None], self.narrow + priors.jump])
        self.posterior = self.each / (1 + self.each * self.information)
        fits = self._log_fit(self.each)
        best = fits.max(axis=0)
        chance = priors.chance * (1 if jumped is None else np.minimum(_frequency(design, priors, jumped), 1))
        chances = np.concatenate([1 - chance.sum(axis=0, keepdims=True), chance])
        weights = chances * np.exp(fits - best) + 1e-300
        self._total = weights.sum(axis=0)
        self.weights, self._best = weights / self._total, best
        self.jumped = self.weights[1:].sum(axis=0)

    def _log_fit(self, variance: Floats) -> Floats:
        gained = variance * self.information
        return np.asarray(self.pull**2 * variance / (1 + gained) - np.log1p(gained)) / 2

    @cached_property
    def gains(self) -> Floats:
        """What each mixture would add to the log marginal likelihood, in place of its stand-in."""
        return np.asarray(np.log(self._total) + self._best - self._log_fit(self.old))

    @property
    def evidence(self) -> float:
        """What they add together. Columns with much to gain explain the same jump, so it counts only once."""
        return float(self.gains.clip(max=1).sum() + self.gains.clip(1).max() - 1)

    def updated(self) -> tuple[Floats, Floats]:
        """The narrow log variances by term, and the stand-ins' variances by column."""
        priors, information, pull = self.priors, self.information, self.pull
        square = (self.weights * (self.posterior + (self.posterior * pull) ** 2)).sum(axis=0)
        matched = 2 * square / (1 + np.sqrt(1 + 4 * pull**2 * square))
        wanted = np.clip(
            matched / np.maximum(1 - matched * information, 1e-9), self.narrow, self.each.max(axis=0)
        )

        members = 1.0 * (self.design.term[:, None] == np.arange(len(self.design.names)))
        freedom = self.weights[0] * self.posterior[0] * information / 2
        score = self.weights[0] * (self.posterior[0] * pull) ** 2 / self.narrow / 2 - freedom
        score, freedom = score @ members, freedom @ members
        together = np.ix_(np.flatnonzero(priors.sharing) + 1, np.flatnonzero(~priors.each_its_own))
        for each in (score, freedom):
            each[together] = each[together].sum(axis=0)
        held = priors.learnt**-2
        move = (score - (self.log_variance - priors.log_variance) * held) / (freedom + held)
        log_variance = self.log_variance + move.clip(-1.5, 1.5)
        narrow = np.exp(log_variance)[:, self.design.term]
        wanted = wanted - self.narrow + narrow
        return log_variance, self.old * (wanted / self.old) ** self._step_lengths(wanted)

    def _step_lengths(self, wanted: Floats) -> Floats:
        """Many columns can each explain one jump. Were they all let in at once, they would all be shut out in
        the next round. So those with most to gain go first, and the others take shorter steps."""
        gain = self.gains.clip(0) * (wanted > self.old)
        most = gain.max(axis=1, keepdims=True)
        most = np.maximum(most, most[0])
        most[0] = most.max()
        lead = np.exp((gain - most) / (1 + _NEARLY_BEST * most))
        return np.where(wanted > self.old, np.where(gain > 1, lead, _USUAL_STEP), _USUAL_STEP)
