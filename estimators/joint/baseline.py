"""Each mode's curve on its own scale: the moment estimate as far as the data reach, and a fitted tail beyond.

A position on a mode's scale is the logarithm of its share of that reach, so the tail starts at 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Ints, in_blocks, ratio, totals
from estimators.joint.records import ClassExposure

# The data reach to where this share of the exposure is left. The tail is fitted to some way past that.
_REACH_SHARE, _LEAST_EXPOSED_SHARE = 0.1, 0.01

# Cells are finest where exposure changes fastest. All edges are multiples of the finest width.
_FINEST = 1 / 16
_STRETCHES = [(-14, -9, 5), (-9, -5, 1 / 2), (-5, -2.5, 1 / 4), (-2.5, -1, 1 / 8), (-1, 0.5, _FINEST)]
_STRETCHES += [(0.5, 1.5, 1 / 8), (1.5, 3, 1 / 4), (3, 7.5, 1)]
EDGES = np.concatenate([np.arange(*stretch) for stretch in _STRETCHES]).astype(float)
_WIDTHS, _MIDDLES = np.diff(EDGES), (EDGES[1:] + EDGES[:-1]) / 2
_CELL_OF = np.repeat(np.arange(len(_WIDTHS)), np.rint(_WIDTHS / _FINEST).astype(int))
_CURVATURES = _WIDTHS * _WIDTHS.clip(max=1) ** 2 / 24
CELLS, BODY = len(_WIDTHS), int(np.searchsorted(EDGES, 0))

# The tail's log hazard is level + power * position + bend * (about the square of power * position). The bend
# is 0 for a Weibull life, near -0.05 for a gamma, -0.12 for a lognormal, and above 0 for a bathtub.
# For power and bend: what is usual, how far a product's mean may be from that, and a mode from its product's.
_USUAL, _PRODUCT_SD, _MODE_SD = np.array([1.3, 0.0]), np.array([0.7, 0.07]), np.array([1.2, 0.08])
# Those are wide, to keep bias small. The limits take modes to differ by this share of them.
_REAL_SPREAD = 0.6
# A bathtub bends sharply where its power is still low, so a low power does not hold the bend near 0.
_BEND_POWERS = 2.5, 5.0
# The bend levels off over this much of power * position, so that far out the hazard is a power again.
_BEND_SPAN = 8.0
# The bend may change where no data show it, however many claims there are.
_UNSEEN_BEND = 0.01
# The tail is fitted from this position on, to at most this share of the claims, but to at least so many.
_WINDOW_START, _WINDOW_SHARE, _WINDOW_CLAIMS = -1.75, 0.92, 60


def locate(position: Floats) -> tuple[Ints, Floats]:
    """The cell of each position, and how far into it that lies, from 0 to 1."""
    position = position.clip(EDGES[0], EDGES[-1] - 1e-9)
    cell = _CELL_OF.take(((position - EDGES[0]) / _FINEST).astype(np.int64))
    return cell, (position - EDGES.take(cell)) / _WIDTHS.take(cell)


@dataclass(frozen=True, eq=False)
class Axis:
    """The modes' own scales at given betas, and the exposure along them."""

    beta: Floats
    log_reach: Floats
    exposed: Floats  # (modes, cells)
    mean_age: Floats  # (modes, cells), of the units exposed
    class_slopes: Floats  # (modes, cells, classes or 0): of the log exposure in the classes' shares

    @classmethod
    def of(cls, exposure: ClassExposure, coverage: Ints, beta: Floats, with_slopes: bool = True) -> "Axis":
        return in_blocks(lambda rows: cls._of(exposure, coverage[rows], beta[rows], with_slopes), len(beta))

    @classmethod
    def _of(cls, exposure: ClassExposure, coverage: Ints, beta: Floats, with_slopes: bool) -> "Axis":
        log_reach = exposure.reach(coverage, beta, _REACH_SHARE)
        ages, shares = exposure.ages_at(log_reach[:, None] + EDGES, beta), exposure.usage.shares
        by_class = exposure.between(coverage, ages)
        exposed = by_class @ shares
        mean_age = ratio((by_class * (ages[:, 1:] + ages[:, :-1])) @ shares / 2, exposed)
        faint = exposed < _LEAST_EXPOSED_SHARE * exposed.max(axis=1, keepdims=True)
        faint[:, :BODY] = False
        exposed[faint] = 0
        slopes = ratio(by_class, exposed[..., None]) if with_slopes else np.zeros((*exposed.shape, 0))
        return cls(beta, log_reach, exposed, mean_age, slopes)


class Placement:
    """Shares each claim among the cells that its tick of age spans, which for a month can be several."""

    def __init__(self, mode: Ints, start: Floats, end: Floats, modes: int) -> None:
        start, end = (each.clip(EDGES[0], EDGES[-1] - 1e-3) for each in (start, end))
        start, end = np.minimum(start, end), np.maximum(start, end) + 1e-6
        first, last = (_CELL_OF.take(((each - EDGES[0]) / _FINEST).astype(np.int64)) for each in (start, end))
        split = np.flatnonzero(last > first)
        pieces = (last - first)[split] + 1
        self._claim = split.repeat(pieces)
        cell = first[self._claim] + np.arange(pieces.sum()) - (pieces.cumsum() - pieces).repeat(pieces)
        start, end = start[self._claim], end[self._claim]
        self._share = (np.minimum(end, EDGES[cell + 1]) - np.maximum(start, EDGES[cell])) / (end - start)
        self._size, self._pieces = modes * CELLS, mode[self._claim] * CELLS + cell
        self._whole = np.where(last > first, self._size, mode * CELLS + first)

    def sums(self, amounts: Floats) -> Floats:
        """(modes, cells)"""
        whole = totals(self._whole, amounts, self._size + 1)[:-1]
        return (whole + totals(self._pieces, amounts[self._claim] * self._share, self._size)).reshape(
            -1, CELLS
        )


@dataclass(frozen=True, eq=False)
class _Tail:
    mass: Floats  # (modes, cells): the hazard, or the mean amount, that the fit gives each cell
    terms: Floats  # (modes, cells, 3): what level, power and bend multiply
    power: Floats
    count_slopes: Floats  # (modes, 3, cells): of the three coefficients in the cells' amounts
    prior_slopes: Floats  # (modes, 3, 2): of the same in the power and bend that are borrowed
    borrowed_sd: Floats  # (2,)


@dataclass(frozen=True, eq=False)
class Slopes:
    """Of some weighted sums of a baseline's values."""

    amounts: Floats  # (modes, sums, cells): in each cell's amount
    own_form: Floats  # (modes, sums, draws): errors of the tail's form that are independent between modes
    shared_form: Floats  # and those that are not


class Curve:
    """Each mode's values at the edges, to be read between them."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    def read(self, cell: Ints, fraction: Floats) -> tuple[Floats, Floats]:
        """The values at places that are (modes, ...), and each one's weight on its cell's upper edge."""
        place = cell + np.arange(0, self._rises.size, CELLS).reshape(-1, *[1] * (cell.ndim - 1))
        weight = fraction * (1 - self._bows.take(place) * (1 - fraction))
        return self._starts.take(place) + weight * self._rises.take(place), weight

    @cached_property
    def _starts(self) -> Floats:
        return self.values[:, :-1].copy()

    @cached_property
    def _rises(self) -> Floats:
        return np.diff(self.values, axis=1)

    @cached_property
    def _bows(self) -> Floats:
        """Within a cell the curve bends as a power would."""
        return np.log(ratio(self.values[:, 1:], self._starts).clip(1, np.e**2)) / 2


class Baseline(Curve):
    """The mean amount per unit along each mode's scale or, of first claims, the share of units failed."""

    def __init__(self, axis: Axis, amounts: Floats, squares: Floats, first_claims: bool) -> None:
        self.axis, self.first_claims = axis, first_claims
        self.amounts, self.squares = amounts * (axis.exposed > 0), squares * (axis.exposed > 0)
        mass = ratio(amounts, axis.exposed)
        moment = mass.cumsum(axis=1)
        self._unfailed = np.maximum(1 - moment + mass / 2, 0.02) if first_claims else np.ones(mass.shape)
        self._tail = _fit_tail(self.amounts, self.squares, axis.exposed * self._unfailed)
        body, further = moment[:, :BODY], self._tail.mass[:, BODY:].cumsum(axis=1)
        if first_claims:
            body = np.minimum(body, 1 - 1e-9)
            further = -np.expm1(-np.minimum(further, 20)) * (1 - body[:, -1:])
        super().__init__(np.hstack([np.zeros((len(mass), 1)), body, body[:, -1:] + further]))

    def slopes(self, cell: Ints, weight: Floats, factor: Floats) -> Slopes:
        """Of the values read, times `factor`, summed over the last axis of (modes, sums, classes)."""
        modes, sums, _ = cell.shape
        place = (cell + np.arange(0, modes * sums * (CELLS + 1), CELLS + 1).reshape(modes, sums, 1)).ravel()
        upper, size = weight * factor, modes * sums * (CELLS + 1)
        on_edges = totals(place, (factor - upper).ravel(), size) + totals(place + 1, upper.ravel(), size)
        on_edges = on_edges.reshape(modes, sums, -1)[..., 1:]
        body, beyond, tail = on_edges[..., :BODY], on_edges[..., BODY:], self._tail
        if self.first_claims:
            beyond *= 1 - self.values[:, None, BODY + 1 :]
        on_tail = _from_here_on(beyond)
        body[..., -1] += on_tail[..., 0] / (1 - self.values[:, BODY, None] if self.first_claims else 1)
        on_terms = (on_tail * tail.mass[:, None, BODY:]) @ tail.terms[:, BODY:]
        through_tail = on_terms @ tail.count_slopes
        on_mass = np.zeros(through_tail.shape)
        if self.first_claims:
            # More early failures leave fewer units at risk, which raises the later hazard.
            at_risk = through_tail * (self.amounts / self._unfailed)[:, None]
            on_mass = _from_here_on(at_risk) - at_risk / 2
        on_mass[..., :BODY] += _from_here_on(body)
        prior, unseen = on_terms @ tail.prior_slopes, on_terms[..., 2:] * _UNSEEN_BEND
        return Slopes(
            on_mass * ratio(1.0, self.axis.exposed)[:, None] + through_tail,
            np.concatenate([prior * _MODE_SD * _REAL_SPREAD, unseen], axis=-1),
            np.concatenate([prior * tail.borrowed_sd, unseen / 2], axis=-1),
        )

    @cached_property
    def one_claim(self) -> Floats:
        """(modes, edges): the value that one claim so far would stand for, given the tail's power."""
        shape = np.exp(self._tail.power[:, None].clip(0.5, 4) * EDGES)
        expected = (np.diff(shape, axis=1) * self.axis.exposed).cumsum(axis=1)
        each = np.where(expected > 0, ratio(shape[:, 1:], expected), 1.0)
        return np.hstack([each[:, :1], each])


def _from_here_on(values: Floats) -> Floats:
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def _fit_tail(amounts: Floats, squares: Floats, at_risk: Floats) -> _Tail:
    """Penalised quasi-Poisson regression, for all modes at once. They borrow power and bend."""
    gross = np.maximum(amounts, 0)
    claim_size = ratio(squares.sum(axis=1), gross.sum(axis=1))[:, None]
    counts = ratio(gross, claim_size)
    later = _from_here_on(counts) - counts
    window = (_MIDDLES > _WINDOW_START) & (later < _WINDOW_SHARE * counts.sum(axis=1, keepdims=True))
    window |= later < _WINDOW_CLAIMS
    counts, at_risk = counts * window, at_risk * window
    terms = np.zeros((*counts.shape, 3))
    terms[..., 0], terms[..., 1] = 1, _MIDDLES
    straight = _fit_form(counts, at_risk, terms[..., 1:], np.tile(_USUAL, (len(counts), 1)))
    distance = np.abs(straight.form[:, :1].clip(*_BEND_POWERS) * _MIDDLES) / _BEND_SPAN
    terms[..., 2] = 2 * _BEND_SPAN**2 * (distance + np.expm1(-distance))
    fit = _fit_form(counts, at_risk, terms[..., 1:], straight.form)

    net = np.maximum((amounts * window).sum(axis=1), 0)
    centred = (terms[..., 1:] - fit.mean_terms).transpose(0, 2, 1)
    form_slopes = fit.covariance @ (centred * ratio(window * 1.0, claim_size)[:, None])
    level_slopes = ratio(window * 1.0, net[:, None])[:, None] - fit.mean_terms @ form_slopes
    pull = fit.covariance / _MODE_SD**2
    return _Tail(
        fit.shape * ratio(net, (fit.shape * at_risk).sum(axis=1))[:, None],
        terms,
        straight.form[:, 0],
        np.concatenate([level_slopes, form_slopes], axis=1),
        np.concatenate([-fit.mean_terms @ pull, pull], axis=1),
        fit.borrowed_sd,
    )


@dataclass(frozen=True, eq=False)
class _Form:
    form: Floats  # (modes, 2): power and bend
    covariance: Floats
    shape: Floats  # (modes, cells): the hazard but for its level
    mean_terms: Floats  # (modes, 1, 2), among the claims that the fit expects
    borrowed_sd: Floats


def _fit_form(counts: Floats, at_risk: Floats, terms: Floats, form: Floats) -> _Form:
    """Newton's method, with the level profiled out."""
    total, seen = counts.sum(axis=1)[:, None, None], counts[:, None] @ terms
    terms = terms.transpose(2, 0, 1).copy()
    for _ in range(25):
        # The last factor turns the value at a cell's middle into its mean.
        shape = np.exp((terms[0] * form[:, :1] + terms[1] * form[:, 1:]).clip(-200, 200))
        shape *= _WIDTHS + form[:, :1] ** 2 * _CURVATURES
        share = shape * at_risk
        share *= ratio(1.0, share.sum(axis=1, keepdims=True))
        centres = np.vecdot(terms, share)
        away, mean = terms - centres[..., None], centres.T[:, None]
        information = total * np.vecdot((away * share)[:, None], away).T
        evidence = (seen - total * mean + form[:, None] @ information)[:, 0]
        covariance = np.linalg.inv(information + np.diag(_MODE_SD**-2))
        centre, centre_sd = _common_form(evidence, information, covariance)
        step = (covariance @ (evidence + centre / _MODE_SD**2)[..., None])[..., 0] - form
        step /= np.maximum(np.abs(step / _MODE_SD).max(axis=1, keepdims=True), 1)
        moved = (form + step).clip([-3, -0.5], [10, 0.5])
        if np.abs(moved - form).max(initial=0) < 1e-4:
            break
        form = moved
    return _Form(form, covariance, shape, mean, centre_sd)


def _common_form(evidence: Floats, information: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The mean power and bend of the modes, and their errors. `evidence` is information @ estimate."""
    discount = _MODE_SD[:, None] ** -2 * covariance
    spread = np.linalg.inv((discount @ information).sum(axis=0) + np.diag(_PRODUCT_SD**-2))
    centre = spread @ ((discount @ evidence[..., None]).sum(axis=0)[:, 0] + _USUAL / _PRODUCT_SD**2)
    return centre, np.sqrt(np.diag(spread))
