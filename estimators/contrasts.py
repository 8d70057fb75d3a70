"""Compares each value of a factor with the others, within strata, and shrinks what few claims show.

Values differ by chance and a little in truth. The log ratios have a narrow normal prior, whose spread is
learnt from the factor, mixed with a rare wide one, so that an outlier neither hides itself nor is pulled in.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import special

from estimators.arrays import Bools, Floats, ratio

_OUTLIER_CHANCE, _OUTLIER_SD = 0.02, 0.9
# Among a few values, one bad one makes all others look good. So more count as outliers of the spread.
_OUTLIERS_AMONG_FEW = 0.2
_SPREADS = np.geomspace(0.02, 0.6, 25)
_USUAL_SPREAD, _SPREAD_DOUBT = 0.06, 0.6  # the median and the log standard deviation of its prior
_FEW_VALUES, _MOST_LEARNT_FROM = 5, 3_000
_NEWTON_STEPS, _HALVINGS = 8, 16


@dataclass(frozen=True, eq=False)
class Shares:
    """Sums over the claims of strata that have both the value and others. `p` is its share of a stratum."""

    own: Floats  # of 1 - p, over the value's claims
    others: Floats  # of p, over the other claims
    mean: Floats  # of p, over all claims
    squares: Floats  # of p ** 2, likewise

    def binomial(self, overdispersion: Floats | float = 1.0) -> "Binomial":
        """The one stratum that gives Mantel and Haenszel's ratio, with its variance."""
        share = ratio(self.squares, self.mean).clip(1e-12, 1 - 1e-12)
        own, others = (each.clip(0) / overdispersion for each in (self.own, self.others))
        return Binomial(own / (1 - share), others / share, share)

    def expected(self, observed: Floats) -> Floats:
        """The claims at the rate of the other values; NaN where no stratum has both."""
        found = self.binomial()
        due = found.others * found.share / (1 - found.share)
        return np.where(self.mean > 0, due * np.where(found.own > 0, ratio(observed, found.own), 1), np.nan)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """Of a log ratio, for each of many rows."""

    def rows(self, chosen: np.ndarray | tuple[np.ndarray, ...]) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def at(self, log_ratio: Floats) -> tuple[Floats, Floats, Floats]:
        """The log likelihood less its maximum, the score and the information."""
        raise NotImplementedError

    def guess(self) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Binomial(_Likelihood):
    own: Floats
    others: Floats
    share: Floats  # of the exposure

    def at(self, log_ratio: Floats) -> tuple[Floats, Floats, Floats]:
        claims, odds = self.own + self.others, special.logit(self.share) + log_ratio
        own, others = claims * special.expit(odds), claims * special.expit(-odds)
        misfit = special.rel_entr(self.own, own) + special.rel_entr(self.others, others)
        return -misfit, self.own - own, ratio(own * others, claims)

    def guess(self) -> Floats:
        return np.log((self.own / self.share + 1) / (self.others / (1 - self.share) + 1))

    def cautious(self) -> "Binomial":
        """With half a claim less, which makes a normal tail about as large as the exact one."""
        return replace(self, own=(self.own - 0.5).clip(0), others=self.others + self.own.clip(max=0.5))

    def exact_limits(self, confidence: float) -> tuple[Floats, Floats]:
        """Of the unshrunk ratio, by Jeffreys' prior. There is no upper one if the others have no claim."""
        tails = (1 - confidence) / 2, (1 + confidence) / 2
        lower, upper = (special.betaincinv(self.own + 0.5, self.others + 0.5, each) for each in tails)
        lower, upper = (ratio(each, 1 - each) * (1 - self.share) / self.share for each in (lower, upper))
        return lower * (self.own > 0), np.where(self.others > 0, upper, np.nan)


@dataclass(frozen=True, eq=False)
class Normal(_Likelihood):
    estimate: Floats
    information: Floats

    def at(self, log_ratio: Floats) -> tuple[Floats, Floats, Floats]:
        score = (self.estimate - log_ratio) * self.information
        return -score * (self.estimate - log_ratio) / 2, score, self.information

    def guess(self) -> Floats:
        return self.estimate


@dataclass(frozen=True, eq=False)
class Shrunk:
    """Log ratios, for each row."""

    mean: Floats
    variance: Floats
    lower: Floats
    upper: Floats
    prior_variance: Floats  # of the one normal prior that would shrink the row as much
    p_value: Floats  # of a ratio so high, from a value within the factor's usual spread


def shrunk(data: Binomial | Normal, centre: Floats, doubt: Floats, confidence: float) -> Shrunk:
    """The prior of each row lies around its `centre`, whose own variance is `doubt`."""
    narrow = _spread(data, centre, doubt) ** 2 + doubt
    variances = np.array([narrow, narrow + _OUTLIER_SD**2])
    modes, errors, evidence, _ = np.array([_posterior(data, centre, each) for each in variances]).swapaxes(
        0, 1
    )
    weights = special.softmax(evidence + np.log([[1 - _OUTLIER_CHANCE], [_OUTLIER_CHANCE]]), axis=0)
    mean = (weights * modes).sum(axis=0)

    def quantile(level: float) -> Floats:
        low, high = np.sort(modes + special.ndtri(level) * errors, axis=0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = (weights * special.ndtr((middle - modes) / errors)).sum(axis=0) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.asarray((low + high) / 2)

    mode, _, _, deviance = _posterior(data.cautious() if isinstance(data, Binomial) else data, centre, narrow)
    return Shrunk(
        mean,
        (weights * (errors**2 + (modes - mean) ** 2)).sum(axis=0),
        np.minimum(quantile((1 - confidence) / 2), mean),
        np.maximum(quantile((1 + confidence) / 2), mean),
        (weights * variances).sum(axis=0),
        special.ndtr(-np.sign(mode - centre) * np.sqrt(deviance.clip(0))),
    )


def discoveries(p_values: Floats, rate: float, tests: int) -> Bools:
    """By Benjamini and Hochberg, among so many tests. Those that are not listed are taken to have failed."""
    ordered = np.sort(p_values)
    passing = ordered[ordered <= rate * np.arange(1, len(ordered) + 1) / max(tests, len(ordered), 1)]
    return p_values <= passing.max(initial=-1)


def _posterior(data: _Likelihood, centre: Floats, variance: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Under a normal prior, by Laplace: the mode, its standard error, the log evidence and the deviance."""
    mode = data.guess()
    for _ in range(1 if isinstance(data, Normal) else _NEWTON_STEPS):
        _, score, information = data.at(mode)
        step = (score - (mode - centre) / variance) / (information + 1 / variance)
        mode = mode + (step if isinstance(data, Normal) else step.clip(-1.5, 1.5))
    fit, _, information = data.at(mode)
    deviance, gained = (mode - centre) ** 2 / variance - 2 * fit, 1 + information * variance
    return mode, np.sqrt(variance / gained), -(deviance + np.log(gained)) / 2, deviance


def _spread(data: _Likelihood, centre: Floats, doubt: Floats) -> float:
    """The posterior mean on the log scale. A few values say little of it, and count for even less."""
    best = np.argsort(-data.at(centre)[2], kind="stable")[:_MOST_LEARNT_FROM]
    data, centre, doubt = data.rows(best), centre[best], doubt[best]
    many = len(best) ** 2 / (len(best) ** 2 + _FEW_VALUES**2)
    chance = many * _OUTLIER_CHANCE + (1 - many) * _OUTLIERS_AMONG_FEW
    outlier = _posterior(data, centre, doubt + _OUTLIER_SD**2)[2] + np.log(chance)
    usual = np.array([_posterior(data, centre, doubt + each**2)[2] for each in _SPREADS])
    fits = np.logaddexp(usual + np.log1p(-chance), outlier).sum(axis=1)
    prior = -((np.log(_SPREADS / _USUAL_SPREAD) / _SPREAD_DOUBT) ** 2) / 2
    weights = special.softmax(fits * many + prior)
    return float(np.exp(weights @ np.log(_SPREADS)))
