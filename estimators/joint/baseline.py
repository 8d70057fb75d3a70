"""Each mode's curve on its own scale: the moment estimate as far as the data reach, and a fitted tail beyond.

A position on a mode's scale is the logarithm of its share of that reach, so the tail starts at 0.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, in_blocks, ratio, totals
from estimators.joint.records import ClassExposure
from estimators.places import Places

# The data reach to where this share of the exposure is left. The tail is fitted to some way past that.
_REACH_SHARE, _LEAST_EXPOSED_SHARE = 0.1, 0.01

_MODES_AT_ONCE = 32  # so that their arrays of cells by classes stay in the processor's cache

# Cells are finest where exposure changes fastest. All edges are multiples of the finest width.
_FINEST = 1 / 16
_STRETCHES = [(-14, -9, 5), (-9, -5, 1 / 2), (-5, -2.5, 1 / 4), (-2.5, -1, 1 / 8), (-1, 0.5, _FINEST)]
_STRETCHES += [(0.5, 1.5, 1 / 8), (1.5, 3, 1 / 4), (3, 7.5, 1)]
EDGES = np.concatenate([np.arange(*stretch) for stretch in _STRETCHES]).astype(float)
_WIDTHS, _MIDDLES = np.diff(EDGES), (EDGES[1:] + EDGES[:-1]) / 2
_CELL_OF = np.repeat(np.arange(len(_WIDTHS)), np.rint(_WIDTHS / _FINEST).astype(int))
_CURVATURES = _WIDTHS * _WIDTHS.clip(max=1) ** 2 / 24
_POWERS = np.vander(_MIDDLES, 3, increasing=True)
CELLS, BODY = len(_WIDTHS), int(np.searchsorted(EDGES, 0))
_ONWARDS = np.tri(CELLS)  # a product with it sums each cell and all that follow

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
    cell = _CELL_OF.take(((position - EDGES[0]) * (1 / _FINEST)).astype(np.int64), mode="clip")
    position -= EDGES.take(cell, mode="clip")
    position /= _WIDTHS.take(cell, mode="clip")
    return cell, position


@dataclass(frozen=True, eq=False)
class Axis:
    """The modes' own scales at given betas, and the exposure along them."""

    beta: Floats
    log_reach: Floats
    exposed: Floats  # (modes, cells)

    @classmethod
    def of(cls, exposure: ClassExposure, coverage: Ints, beta: Floats) -> "Axis":
        return in_blocks(
            lambda rows: cls._of(exposure, coverage[rows], beta[rows]), len(beta), _MODES_AT_ONCE
        )

    @classmethod
    def _of(cls, exposure: ClassExposure, coverage: Ints, beta: Floats) -> "Axis":
        log_reach = exposure.reach(coverage, beta, _REACH_SHARE)
        ages = exposure.ages_at(log_reach[:, None] + EDGES, beta)
        exposed = exposure.between(coverage, ages) @ exposure.usage.shares
        faint = exposed < _LEAST_EXPOSED_SHARE * exposed.max(axis=1, keepdims=True)
        faint[:, :BODY] = False
        return cls(beta, log_reach, np.where(faint, 0.0, exposed))

    def of_modes(self, modes: slice) -> "Axis":
        return Axis(self.beta[modes], self.log_reach[modes], self.exposed[modes])

    def exposure_slopes(self, exposure: ClassExposure, coverage: Ints) -> tuple[Floats, Floats]:
        """(modes, cells, classes): of the log exposure in the classes' shares. Also the mean age of the units
        that are exposed, as (modes, cells)."""
        ages, shares = exposure.ages_at(self.log_reach[:, None] + EDGES, self.beta), exposure.usage.shares
        slopes = exposure.between(coverage, ages) * ratio(1.0, self.exposed)[..., None]
        return slopes, (slopes * (ages[:, 1:] + ages[:, :-1])) @ shares / 2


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
        self.places, place = Places.of(
            np.append(mode, mode[self._claim]), np.append(first, cell), modes, CELLS
        )
        self._whole = np.where(last > first, len(self.places), place[: len(mode)])
        self._pieces = place[len(mode) :].copy()

    def sums(self, amounts: Floats) -> Floats:
        """(modes, cells)"""
        return self.places.dense(self.at_places(amounts))

    def at_places(self, amounts: Floats) -> Floats:
        """The same sums at only the `places`."""
        whole = totals(self._whole, amounts, len(self.places) + 1)[:-1]
        return whole + totals(self._pieces, amounts[self._claim] * self._share, len(self.places))


@dataclass(frozen=True, eq=False)
class TailForm:
    """What the modes of a product settle together, since they borrow from each other."""

    straight_power: Floats  # (modes,): of a fit with no bend
    form: Floats  # (modes, 2): power and bend
    covariance: Floats  # (modes, 2, 2)
    borrowed_sd: Floats  # (2,)

    def of_modes(self, modes: slice) -> "TailForm":
        return TailForm(
            self.straight_power[modes], self.form[modes], self.covariance[modes], self.borrowed_sd
        )


@dataclass(frozen=True, eq=False)
class _TailSlopes:
    per_unit: Floats  # (modes, 1, cells): 1 / exposure
    mass_slopes: Floats  # (modes, cells of the tail, 3): of its mass in its level, power and bend
    count_slopes: Floats  # (modes, 3, cells): of the three coefficients in the cells' amounts
    prior_slopes: Floats  # (modes, 3, 2): of the same in the power and bend that are borrowed


@dataclass(frozen=True, eq=False)
class Slopes:
    """Of some weighted sums of a baseline's values."""

    amounts: Floats  # (modes, sums, cells): in each cell's amount
    own_form: Floats  # (modes, sums, draws): errors of the tail's form that are independent between modes
    shared_form: Floats  # and those that are not


class Curve:
    """Each mode's values at the edges, to be read between them."""

    def __init__(self, values: Floats) -> None:
        self.values, self._starts, self._rises = values, values[:, :-1].copy(), np.diff(values, axis=1)
        # Within a cell the curve bends as a power would.
        self._bows = np.log(ratio(values[:, 1:], self._starts).clip(1, np.e**2)) / 2

    def read(self, cell: Ints, fraction: Floats) -> tuple[Floats, Floats]:
        """The values at places that are (modes, ...), and each one's weight on its cell's upper edge."""
        place = cell + np.arange(0, self._rises.size, CELLS).reshape(-1, *[1] * (cell.ndim - 1))
        weight = fraction - 1
        weight *= self._bows.take(place, mode="clip")
        weight += 1
        weight *= fraction
        value = self._rises.take(place, mode="clip")
        value *= weight
        value += self._starts.take(place, mode="clip")
        return value, weight


class Observed:
    """Some modes' amounts in the cells of their scales, and the part of them to which the tails are fitted.

    The arrays are (modes, cells).
    """

    def __init__(self, exposed: Floats, amounts: Floats, squares: Floats, first_claims: bool) -> None:
        self.amounts, self.squares = amounts * (exposed > 0), squares * (exposed > 0)
        mass = ratio(amounts, exposed)
        self.moment = mass.cumsum(axis=1)
        self.unfailed = np.maximum(1 - self.moment + mass / 2, 0.02) if first_claims else np.ones(mass.shape)
        gross = np.maximum(self.amounts, 0)
        self.claim_size = ratio(self.squares.sum(axis=1), gross.sum(axis=1))[:, None]
        counts = ratio(gross, self.claim_size)
        later = _from_here_on(counts) - counts
        self.window = (_MIDDLES > _WINDOW_START) & (later < _WINDOW_SHARE * counts.sum(axis=1, keepdims=True))
        self.window |= later < _WINDOW_CLAIMS
        self.counts, self.at_risk = counts * self.window, exposed * self.unfailed * self.window


class Baseline(Curve):
    """The mean amount per unit along each mode's scale or, of first claims, the share of units failed.

    `tail` is from `fit_tails` if these are only some of a product's modes.
    """

    def __init__(
        self, axis: Axis, amounts: Floats, squares: Floats, first_claims: bool, tail: TailForm | None = None
    ) -> None:
        self.axis, self.first_claims = axis, first_claims
        self._seen = seen = Observed(axis.exposed, amounts, squares, first_claims)
        self.amounts, self.squares = seen.amounts, seen.squares
        self._tail = tail or fit_tails(seen.counts[None], seen.at_risk[None])[0]
        self._bends = _bends(self._tail.straight_power)
        shape = _shape(self._tail.form, self._bends)
        self._net = np.maximum((seen.amounts * seen.window).sum(axis=1), 0)
        # The hazard, or the mean amount, that the tail gives each cell.
        self._mass = shape * ratio(self._net, np.vecdot(shape, seen.at_risk))[:, None]
        self._expected = shape * seen.at_risk
        body, further = seen.moment[:, :BODY], self._mass[:, BODY:].cumsum(axis=1)
        if first_claims:
            body = np.minimum(body, 1 - 1e-9)
            further = -np.expm1(-np.minimum(further, 20)) * (1 - body[:, -1:])
        super().__init__(np.hstack([np.zeros((len(body), 1)), body, body[:, -1:] + further]))
        self._tail_slopes: _TailSlopes | None = None

    def slopes(self, cell: Ints, weight: Floats, factor: Floats) -> Slopes:
        """Of the values read, times `factor`, summed over the last axis of (modes, sums, classes)."""
        modes, sums, _ = cell.shape
        place = (cell + np.arange(0, modes * sums * (CELLS + 1), CELLS + 1).reshape(modes, sums, 1)).ravel()
        upper, size = weight * factor, modes * sums * (CELLS + 1)
        on_edges = totals(place, (factor - upper).ravel(), size)[1:]
        on_edges += totals(place, upper.ravel(), size)[:-1]
        on_edges = np.append(on_edges, 0.0).reshape(modes, sums, -1)
        body, beyond = on_edges[..., :BODY], on_edges[..., BODY:-1]
        tail = self._tail_slopes = self._tail_slopes or self._slopes_of_tail()
        if self.first_claims:
            beyond = beyond * (1 - self.values[:, None, BODY + 1 :])
        on_tail = _product(beyond, _ONWARDS[BODY:, BODY:])
        body[..., -1] += on_tail[..., 0] / (1 - self.values[:, BODY, None] if self.first_claims else 1)
        on_terms = on_tail @ tail.mass_slopes
        on_amounts = _product(body, _ONWARDS[:BODY]) * tail.per_unit
        on_amounts += on_terms @ tail.count_slopes
        prior, unseen = on_terms @ tail.prior_slopes, on_terms[..., 2:] * _UNSEEN_BEND
        return Slopes(
            on_amounts,
            np.concatenate([prior * _MODE_SD * _REAL_SPREAD, unseen], axis=-1),
            np.concatenate([prior * self._tail.borrowed_sd, unseen / 2], axis=-1),
        )

    def one_claim(self) -> Floats:
        """(modes, edges): the value that one claim so far would stand for, given the tail's power."""
        shape = np.exp(self._tail.straight_power[:, None].clip(0.5, 4) * EDGES)
        expected = (np.diff(shape, axis=1) * self.axis.exposed).cumsum(axis=1)
        each = np.where(expected > 0, ratio(shape[:, 1:], expected), 1.0)
        return np.hstack([each[:, :1], each])

    def _slopes_of_tail(self) -> _TailSlopes:
        seen, covariance = self._seen, self._tail.covariance
        terms = np.stack(np.broadcast_arrays(1.0, _MIDDLES, self._bends), axis=-1)
        # Power's and bend's terms on average, as (modes, 1, 2), among the claims that the fit expects.
        mean = ratio(self._expected, self._expected.sum(axis=1, keepdims=True))[:, None] @ terms[..., 1:]
        window = seen.window.astype(float)
        form_slopes = covariance @ ((terms[..., 1:] - mean).mT * ratio(window, seen.claim_size)[:, None])
        level_slopes = ratio(window, self._net[:, None])[:, None] - mean @ form_slopes
        pull = covariance / _MODE_SD**2
        count_slopes, per_unit = (
            np.hstack([level_slopes, form_slopes]),
            ratio(1.0, self.axis.exposed)[:, None],
        )
        if self.first_claims:
            # More early failures leave fewer units at risk, which raises the later hazard.
            at_risk = count_slopes * (self.amounts / seen.unfailed)[:, None]
            count_slopes += (_product(at_risk, _ONWARDS) - at_risk / 2) * per_unit
        mass_slopes = (self._mass[..., None] * terms)[:, BODY:]
        return _TailSlopes(per_unit, mass_slopes, count_slopes, np.hstack([-mean @ pull, pull]))


def _product(values: Floats, matrix: Floats) -> Floats:
    """`values @ matrix` in a single call, however many axes the values have."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


def _from_here_on(values: Floats) -> Floats:
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def _bends(straight_power: Floats) -> Floats:
    """(..., cells): what the bend multiplies."""
    distance = np.abs(straight_power[..., None].clip(*_BEND_POWERS) * _MIDDLES) / _BEND_SPAN
    return 2 * _BEND_SPAN**2 * (distance + np.expm1(-distance))


def _shape(form: Floats, bends: Floats | None) -> Floats:
    """(..., cells): the hazard but for its level, from the power and bend as (..., 2)."""
    exponent = form[..., :1] * _MIDDLES
    if bends is not None:
        exponent += form[..., 1:] * bends
    shape = np.exp(exponent.clip(-200, 200, out=exponent), out=exponent)
    # This turns the value at a cell's middle into its mean.
    shape *= _WIDTHS + form[..., :1] ** 2 * _CURVATURES
    return shape


def fit_tails(counts: Floats, at_risk: Floats) -> list[TailForm]:
    """Penalised quasi-Poisson regressions, from those arrays of `Observed` as (fits, modes, cells).

    The modes of each fit borrow power and bend from each other. The fits are only worked on together.
    """
    straight, *_ = _fit_forms(counts, at_risk, None, np.tile(_USUAL, (*counts.shape[:2], 1)))
    _, *bent = _fit_forms(counts, at_risk, _bends(straight[..., 0]), straight)
    return [TailForm(*each) for each in zip(straight[..., 0], *bent, strict=True)]


def _fit_forms(
    counts: Floats, at_risk: Floats, bends: Floats | None, form: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Newton's method, with the level profiled out. Each fit stops when all of its modes have settled.

    Returns the forms (fits, modes, 2) after the last step and before it, their covariances, and the errors
    (fits, 2) of what is borrowed.
    """
    total, precision = counts.sum(axis=-1), _MODE_SD**-2
    seen = np.stack([counts @ _MIDDLES, 0 * total if bends is None else np.vecdot(counts, bends)], axis=-1)
    for _ in range(25):
        mean, spread = _term_moments(_shape(form, bends) * at_risk, bends)
        information = total[..., None, None] * spread
        evidence = seen - total[..., None] * mean + _times(information, form)
        covariance = _inverse(information + np.diag(precision))
        # The mean power and bend of the modes, and their covariance.
        discount = precision[:, None] * covariance
        common = _inverse(np.einsum("fmij,fmjk->fik", discount, information) + np.diag(_PRODUCT_SD**-2))
        centre = _times(common, _times(discount, evidence).sum(axis=1) + _USUAL / _PRODUCT_SD**2)
        step = _times(covariance, evidence + centre[:, None] * precision) - form
        reach = np.abs(step / _MODE_SD)
        step /= np.maximum(np.maximum(reach[..., :1], reach[..., 1:]), 1)
        moved = (form + step).clip([-3, -0.5], [10, 0.5])
        settled = np.abs(moved - form).max(axis=(1, 2), initial=0) < 1e-4
        before, form = form, np.where(settled[:, None, None], form, moved)
        if settled.all():
            break
    return form, before, covariance, np.sqrt(np.diagonal(common, axis1=1, axis2=2))


def _term_moments(expected: Floats, bends: Floats | None) -> tuple[Floats, Floats]:
    """The mean (..., 2) and covariance (..., 2, 2) of the terms of power and bend among expected claims."""
    sums = np.zeros((*expected.shape[:-1], 6))  # of 1, m, m * m, b, b * m and b * b: the middles and bends
    sums[..., :3] = expected @ _POWERS
    if bends is not None:
        bent = expected * bends
        sums[..., 3:5], sums[..., 5] = bent @ _POWERS[:, :2], np.vecdot(bent, bends)
    means = sums * ratio(1.0, sums[..., :1])
    mean = means[..., [1, 3]]
    return mean, means[..., [[2, 4], [4, 5]]] - mean[..., None] * mean[..., None, :]


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Of (..., 2, 2) and (..., 2). Written out, it is far quicker than a call for each matrix."""
    return matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:]


def _inverse(matrices: Floats) -> Floats:
    """Of (..., 2, 2), likewise."""
    determinant = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    return matrices[..., ::-1, ::-1].mT * [[1, -1], [-1, 1]] / determinant[..., None, None]
