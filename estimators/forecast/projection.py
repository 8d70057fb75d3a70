"""Claims to come as rates times future exposure, and how much each claim on file moves them."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats, ratio
from estimators.forecast.rate_model import fit_rate_model
from estimators.forecast.usage_limit import Inside

# An age counts as observed once this share of the exposure that it will ever have is on file.
OBSERVED_SHARE = 0.05
# Where more units than this seem to have failed, some must have failed twice.
_MOST_FAILED = 0.9


@dataclass(frozen=True, eq=False)
class Experience:
    """What is on file, by age cell."""

    ages: Floats  # (cells,): the middles
    widths: Floats  # (cells,)
    exposure: Floats  # (cells,)
    counts: Floats  # (modes, cells)
    once: Bools  # (modes,): no unit has had it twice
    mixed: Bools  # (modes,): stands for causes of failure that were not told apart


@dataclass(frozen=True, eq=False)
class Projection:
    """Of the number of claims. A target is a sum of future exposure, such as one month's."""

    own_rate: Floats  # (modes, cells): claims over exposure
    observed: Bools  # (cells,): where own_rate is used
    modelled_rate: Floats  # (modes, cells): 0 where observed
    direct: Floats  # (cells, targets): what one more claim adds through own_rate
    through_model: Floats  # (modes, cells, targets): what it adds through the model
    model_variance: Floats  # (modes, targets): from the model's priors and from the usage limit


def observed_cells(exposure: Floats, to_come: Floats) -> Bools:
    return (exposure > 0) & (exposure >= OBSERVED_SHARE * (exposure + to_come))


def project(past: Experience, targets: Floats, observed: Bools, inside: Inside | None) -> Projection:
    """`targets` is (targets, cells)."""
    own_rate = ratio(past.counts, past.exposure)
    direct = ratio(targets * observed, past.exposure).T
    beyond = targets * ~observed
    if not (beyond.any() and past.counts.any()):
        nothing = np.zeros((*own_rate.shape, len(targets)))
        return Projection(own_rate, observed, np.zeros(own_rate.shape), direct, nothing, nothing[:, 0])

    # A mode that strikes a unit only once uses up the fleet, so its model is one of the hazard.
    mass = own_rate * past.widths * observed
    once = (past.once & (mass.sum(axis=1) < _MOST_FAILED))[:, None]
    unfailed = 1 - once * (mass.cumsum(axis=1) - mass / 2)
    covered = inside.share if inside else np.ones(own_rate.shape)
    at_risk = past.exposure * covered * unfailed
    oldest = past.ages[observed if observed.any() else past.exposure > 0].max()
    model = fit_rate_model(past.counts, at_risk, past.ages, oldest, past.mixed)
    hazard = model.rate * covered * ~observed
    spent = once * hazard * past.widths
    rate = (
        hazard * unfailed * np.exp(spent - spent.cumsum(axis=1)) * np.where(spent > 0, _mean_decay(spent), 1)
    )

    # The derivative of each target by each cell's log hazard: its own claims, less those it forestalls.
    claims = rate[:, :, None] * beyond.T
    later = claims[:, ::-1].cumsum(axis=1)[:, ::-1] - claims / 2
    slopes = claims - spent[:, :, None] * later
    by_parameter = model.covariance @ (model.design.transpose(0, 2, 1) @ slopes)
    through_model = model.design @ by_parameter
    variance = (by_parameter**2).sum(axis=1)
    if inside:
        refitted = slopes - (model.rate * at_risk)[:, :, None] * through_model
        variance += np.einsum("mc,mct->mt", inside.log_error, refitted) ** 2
    return Projection(own_rate, observed, rate, direct, through_model, variance)


def _mean_decay(spent: Floats) -> Floats:
    """The mean of exp(-x) from 0 to `spent`."""
    return ratio(-np.expm1(-spent), spent)
