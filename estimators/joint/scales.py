"""Each mode's beta: the scale on which claimants are used like the units that were exposed with them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Floats, Ints, ratio, totals
from estimators.joint.records import Claims, ClassExposure

# The estimating equation is worked out at these betas, for all modes at once, and interpolated.
BETAS = np.linspace(-1, 2, 13)
_CELLS = 128
_LEAST_EXPOSED_SHARE = 0.02
# Before any claim: a product's modes lie around 0.5, give or take 0.3, and each within 0.5 of the others.
_USUAL_BETA, _PRODUCT_SD, _MODE_SD = 0.5, 0.3, 0.5
# The equation's slope is the mode's shape. A few claims say little about that, so a usual one counts too.
_USUAL_SHAPE, _USUAL_SHAPE_CLAIMS = 1.3, 5


@dataclass(frozen=True, eq=False)
class Scales:
    beta: Floats  # (modes,)
    claims: Floats  # that beta rests on
    own_variance: Floats  # independent between the modes
    class_slopes: Floats  # (modes, classes): of beta in the shares of the usage classes
    borrowed: Floats  # the weight of the other modes
    borrowed_sd: float  # of what is borrowed
    se: Floats
    claimants_excess: Floats  # their mean log usage rate, less that of the units exposed at the same age
    excess_se: Floats

    @property
    def step(self) -> Floats:
        """Slopes in beta are taken across its error, since the curve of a few claims is jagged in it."""
        return self.se.clip(0.1, 0.5)

    @classmethod
    def of_age(cls, modes: int, classes: int) -> "Scales":
        none = np.zeros(modes)
        return cls(none, none, none, np.zeros((modes, classes)), none, 0.0, none, none, none)


@dataclass(frozen=True, eq=False)
class _Equation:
    """(modes, betas)"""

    score: Floats
    variance: Floats
    claims: Floats
    class_slopes: Floats  # (modes, betas, classes)


def fit_scales(
    claims: Claims, weights: Floats, exposure: ClassExposure, coverage: Ints, youngest: int
) -> Scales:
    """From first claims of age `youngest` or more: an earlier reading says little about a unit's rate."""
    usage, modes = exposure.usage, len(coverage)
    equation = _equation(claims, weights, exposure, coverage, youngest)
    beta, precision = np.full(modes, _USUAL_BETA), np.full(modes, _MODE_SD**-2)
    for _ in range(15):
        score, variance, counted = (
            _at(each, beta) for each in (equation.score, equation.variance, equation.claims)
        )
        slope = _falling_slope(equation.score, beta, np.maximum(precision**-0.5, 0.2))
        usual = _USUAL_SHAPE_CLAIMS / (_USUAL_SHAPE_CLAIMS + counted)
        slope = np.maximum(slope + usual * (_USUAL_SHAPE * variance - slope), 0.1 * variance)
        gain = ratio(slope, variance)
        information = gain * slope
        evidence = information * beta + gain * score
        centre, centre_sd = _common_mean(evidence, information, _MODE_SD, _USUAL_BETA, _PRODUCT_SD)
        precision = information + _MODE_SD**-2
        step = (evidence + centre / _MODE_SD**2) / precision - beta
        beta = np.clip(beta + 0.7 * np.clip(step, -0.5, 0.5), BETAS[0], BETAS[-1])

    class_slopes = _at(equation.class_slopes, beta) * (gain / precision)[:, None]
    borrowed = _MODE_SD**-2 / precision

    def from_survey(slopes: Floats) -> Floats:
        return (usage.respondent_effects(slopes) ** 2).sum(axis=1) * usage.sampling_error**2

    se = np.sqrt(1 / precision + (borrowed * centre_sd) ** 2 + from_survey(class_slopes))
    on_age = int(np.flatnonzero(BETAS == 0)[0])
    excess_sd = np.sqrt(equation.variance[:, on_age] + from_survey(equation.class_slopes[:, on_age]))
    excess, excess_se = (
        ratio(each, equation.claims[:, on_age]) for each in (equation.score[:, on_age], excess_sd)
    )
    read = totals(claims.mode, claims.quantity * (weights > 0) * claims.has_reading, modes)
    return Scales(beta, read, 1 / precision, class_slopes, borrowed, centre_sd, se, excess, excess_se)


def _common_mean(
    evidence: Floats, information: Floats, spread: float, usual: float, usual_sd: float
) -> tuple[float, float]:
    """The mean of values that scatter by `spread`, and its error. `evidence`: estimate * information."""
    discount = 1 / (1 + spread**2 * information)
    precision = discount @ information + usual_sd**-2
    return float((discount @ evidence + usual / usual_sd**2) / precision), float(precision**-0.5)


def survey_excess(scales: Scales, significance: float = 0.001, least: float = 0.05) -> float | None:
    """The least factor by which the survey overstates usage, if it seems to.

    Use rarely protects a part, so a mode's claimants should be used no less than other units of their age.
    One mode that does suffer from standing idle is no evidence, where another still follows usage in full.
    """
    judged = scales.claims >= 30
    if not judged.any():
        return None
    z = -special.ndtri(significance / judged.sum())
    excess, se = scales.claimants_excess[judged], scales.excess_se[judged]
    lighter = (excess < -z * se) & (excess < -least)
    if not lighter.any() or (lighter.sum() == 1 and (scales.beta - scales.se)[judged].max() > 0.9):
        return None
    return float(np.exp(-np.average(excess[lighter], weights=se[lighter] ** -2)))


def _equation(
    claims: Claims, weights: Floats, exposure: ClassExposure, coverage: Ints, youngest: int
) -> _Equation:
    """The sum over claims of their log rate, less its mean among the units exposed at that point."""
    usage, modes, coverages = exposure.usage, len(coverage), np.arange(len(exposure.units))
    used = np.flatnonzero((weights > 0) & claims.has_reading & (claims.age >= youngest))
    mode, time, amount = claims.mode[used], claims.time[used], (claims.quantity * weights)[used]
    log_rate = usage.log_rate_of(claims.usage[used], time)
    # Any function of the rate would do. A bounded one gives an idle unit or a mistyped reading little say.
    bounds = np.interp([0.01, 0.99], np.cumsum(usage.shares) - usage.shares / 2, usage.log_rates)
    of_class, of_claim = usage.log_rates.clip(*bounds), amount * log_rate.clip(*bounds)
    inflation = ratio(totals(mode, amount * weights[used], modes), totals(mode, amount, modes))
    span = np.array([[youngest - 0.5], [max(exposure.ticks, youngest + 1)]])

    score, variance, counted = np.zeros((3, modes, len(BETAS)))
    class_slopes = np.zeros((modes, len(BETAS), len(usage.rates)))
    for index, beta in enumerate(BETAS):
        corners = usage.log_scale(span, usage.log_rates, beta)
        edges, width = np.linspace(corners.min(), corners.max(), _CELLS + 1, retstep=True)
        ages = exposure.ages_at(edges[None], np.array([beta])).repeat(len(coverages), axis=0)
        by_class = exposure.between(coverages, ages, youngest - 0.5)
        exposed = by_class @ usage.shares
        kept = exposed > _LEAST_EXPOSED_SHARE * exposed.max(axis=1, keepdims=True)
        relative = ratio(by_class, (exposed * kept)[..., None])
        deviation = of_class - (relative @ (usage.shares * of_class))[..., None]

        cell = ((usage.log_scale(time, log_rate, beta) - edges[0]) / width + 1).clip(0, _CELLS + 1)
        place = mode * (_CELLS + 2) + cell.astype(np.int64)
        counts, sums = (
            totals(place, each, modes * (_CELLS + 2)).reshape(modes, -1)[:, 1:-1] * kept[coverage]
            for each in (amount, of_claim)
        )
        counted[:, index] = counts.sum(axis=1)
        score[:, index] = (sums - counts * (relative @ (usage.shares * of_class))[coverage]).sum(axis=1)
        variance[:, index] = (counts * ((relative * deviation**2) @ usage.shares)[coverage]).sum(axis=1)
        for each in coverages:
            class_slopes[coverage == each, index] = -counts[coverage == each] @ (relative * deviation)[each]
    variance = np.where(variance > 1e-9, variance * inflation[:, None], 0.0)
    return _Equation(score, variance, counted, class_slopes)


def _at(values: Floats, beta: Floats) -> Floats:
    """Interpolates (modes, betas, ...) at each mode's own beta."""
    weights = np.maximum(1 - np.abs(BETAS - beta[:, None]) / (BETAS[1] - BETAS[0]), 0)
    return np.einsum("mb,mb...->m...", weights, values)


def _falling_slope(score: Floats, beta: Floats, width: Floats) -> Floats:
    """Over the betas that are plausible for each mode, since the equation of a few claims is jagged."""
    kernel = special.softmax(-(((BETAS - beta[:, None]) / width[:, None]) ** 2) / 2, axis=1)
    offset = BETAS - (kernel @ BETAS)[:, None]
    return -(kernel * offset * score).sum(axis=1) / (kernel * offset**2).sum(axis=1)
