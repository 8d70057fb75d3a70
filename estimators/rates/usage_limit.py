"""How much of a mode's claim rate is left at each age, as units pass the usage limit.

A mode that is driven by usage falls on the heavy users, who leave first. So each mode has a power p: a unit's
claim rate is proportional to its usage rate to the power p. The claims' own readings give p.
"""

from dataclasses import dataclass

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, in_blocks
from estimators.right_truncation import reverse_product_limit
from estimators.usage import UsageRates

MIN_READINGS = 30
_POWER_SD = 1.0  # of the prior
_RATE_STEPS = 200
_SURVEY_DRAWS = 8
_FENCE = 1.5  # times the 99th percentile of the rates


@dataclass(frozen=True, eq=False)
class Readings:
    """Claims that have a usage reading."""

    mode: Ints
    cell: Ints
    rate: Floats  # usage per tick
    claims: Floats


@dataclass(frozen=True, eq=False)
class Inside:
    share: Floats  # (modes, cells)
    log_error: Floats  # the change in log(share) for one standard deviation of the power
    survey_errors: Floats  # (modes, cells, draws): the same for the sampling of the usage rates


def share_inside(
    readings: Readings, usage: UsageRates | None, limit: float | Floats, ages: Floats, modes: int
) -> Inside | None:
    """None when neither a survey nor enough readings say how fast units are used."""
    fastest = limit / ages
    if usage:
        return _tilted(readings, usage.rates, usage.shares, fastest, modes, 1.0, usage.respondents or np.inf)
    if readings.claims.sum() < MIN_READINGS:
        return None
    # Claimants are no sample of the fleet, but they are one of the claims, which is what is forecast.
    return _tilted(readings, *_claimants_rates(readings, fastest), fastest, modes, 0.0, readings.claims.sum())


def _claimants_rates(readings: Readings, fastest: Floats) -> tuple[Floats, Floats]:
    """A claim is seen only if its rate kept it within the limit: right truncation, as with a lag."""
    steps = np.unique(np.quantile(readings.rate, (np.arange(_RATE_STEPS) + 0.5) / _RATE_STEPS))
    between = (steps[1:] + steps[:-1]) / 2
    seen = np.searchsorted(between, readings.rate)
    truncation = np.maximum(np.searchsorted(between, fastest)[readings.cell], seen)
    cdf = reverse_product_limit(
        *(counted(steps.shape, (x,), readings.claims) for x in (seen, truncation))
    ).cdf
    return steps[: len(cdf)], np.diff(cdf, prepend=0.0)


def _tilted(
    readings: Readings,
    rates: Floats,
    shares: Floats,
    fastest: Floats,
    modes: int,
    usual_power: float,
    sample: float,
) -> Inside:
    # Someone may be slower than anyone seen, so no age is ruled out.
    rates, shares = np.append(0.0, rates), np.append(0.5 / max(len(rates), _RATE_STEPS), shares)
    low, high = np.interp([0.01, 0.99], shares.cumsum(), rates).tolist()
    high = max(_FENCE * high, 1e-9)

    def logs(rate: Floats) -> Floats:
        """Clipped, so that an idle unit or a mistyped reading has no more say than any other."""
        return np.log(np.clip(rate / high, max(low / high, 0.01), 1.0))

    x, last_inside = logs(rates), np.searchsorted(rates, fastest, side="right") - 1
    counts = counted((modes, len(fastest)), (readings.mode, readings.cell), readings.claims)
    seen = counted((modes,), (readings.mode,), readings.claims * logs(readings.rate))
    power, is_inside = np.full(modes, usual_power), np.arange(len(x))[:, None] <= last_inside
    moments = np.hstack([is_inside * x[:, None] ** k for k in range(3)])

    def weights_at(power: Floats) -> Floats:
        return shares * np.exp(power[:, None] * x)

    def moments_at(power: Floats) -> Floats:
        return in_blocks(lambda rows: weights_at(power[rows]) @ moments, modes)

    for _ in range(50):
        inside, first, second = np.split(moments_at(power), 3, axis=1)
        mean = first / inside
        information = (counts * (second / inside - mean**2)).sum(axis=1) + _POWER_SD**-2
        score = seen - (counts * mean).sum(axis=1) - (power - usual_power) / _POWER_SD**2
        before, power = power, np.clip(power + np.clip(score / information, -1, 1), -6, 8)
        if np.abs(power - before).max() < 1e-3:
            break

    # Each band of rates could have drawn more respondents. The power would then make up for some of that.
    cuts = np.searchsorted(shares.cumsum(), np.linspace(0, 1, _SURVEY_DRAWS + 1)[1:-1])
    ends = np.concatenate([[0], cuts, [len(x)]])
    respondents = np.maximum(np.diff(np.append(0.0, shares.cumsum())[ends]), 1e-9) * sample

    def of_modes(rows: slice) -> Inside:
        weights, own_mean, known = weights_at(before[rows]), mean[rows], information[rows, None]
        total = weights.sum(axis=1, keepdims=True)
        by_power = own_mean - (weights @ x)[:, None] / total
        running = [np.pad((weights * x**k).cumsum(axis=1), ((0, 0), (1, 0))) for k in range(2)]
        band, band_first = (
            np.diff(each[:, np.minimum(ends, last_inside[:, None] + 1)]) / inside[rows, :, None]
            for each in running
        )
        power_moves = -np.vecmat(counts[rows], band_first - band * own_mean[..., None]) / known
        moves = (
            band
            - (np.diff(running[0][:, ends]) / total)[:, None]
            + by_power[..., None] * power_moves[:, None]
        )
        return Inside(inside[rows] / total, by_power / np.sqrt(known), moves / np.sqrt(respondents))

    return in_blocks(of_modes, modes)
