"""Which scale drives a failure: the one on which light and heavy users have the same curve."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from estimators.arrays import Floats, blocks, ratio
from estimators.exposure import Exposure
from estimators.noise import whole_effects

Driver = Literal["usage", "age", "both", "unclear"]

MIN_CLAIMS = 30
SIGNIFICANCE = 0.01
# A large fleet makes any departure significant. Below this share of the two trends, it does not matter.
NEGLIGIBLE_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class UsageClass:
    log_rate: float
    counts: Floats  # (rows, points)
    exposure: Exposure


@dataclass(frozen=True, eq=False)
class Trend:
    slope: Floats  # of the log claim rate on the log usage rate
    p_value: Floats


def class_trend(populations: Iterable[tuple[list[int], Sequence[UsageClass]]], rows: int) -> Trend:
    """Score test that claims at each point fall on the classes in proportion to their exposure.

    Only points that several classes reach carry information. Populations are compared within themselves, and
    each comes with the places of its rows.
    """
    score, information, effects = np.zeros(rows), np.zeros(rows), dict[str, Floats]()
    for places, classes in populations:
        inverse = ratio(1.0, np.sum([each.exposure.total for each in classes], axis=0))
        centre = sum(each.log_rate * each.exposure.total for each in classes) * inverse
        for block in blocks(len(places)):
            at = np.array(places[block])
            mass = sum(each.counts[block] for each in classes) * inverse
            for each in classes:
                distance = each.log_rate - centre
                score[at] += each.counts[block] @ np.where(inverse > 0, distance, 0)
                information[at] += mass @ (each.exposure.total * distance**2)
                weights = (mass * distance)[:, None]
                for source in each.exposure.noise:
                    own = whole_effects(source, weights)[:, 0]
                    if source.source not in effects:
                        effects[source.source] = np.zeros((rows, own.shape[1]))
                    effects[source.source][at] += own
    noise = sum(np.vecdot(each, each) for each in effects.values())
    information = np.where(information > 1e-9, information, 0.0)
    z = ratio(np.abs(score), np.sqrt((information + noise) * (information > 0)))
    return Trend(ratio(score, information), 2 * special.ndtr(-z))


def drivers(on_age: Trend, on_usage: Trend, claims: Floats) -> list[Driver]:
    """Classes that differ at equal age show that usage matters; at equal usage, that age does."""
    usage_share = ratio(np.abs(on_age.slope), np.abs(on_age.slope) + np.abs(on_usage.slope))
    usage = (on_age.p_value < SIGNIFICANCE) & (usage_share > NEGLIGIBLE_SHARE) & (claims >= MIN_CLAIMS)
    age = (on_usage.p_value < SIGNIFICANCE) & (usage_share < 1 - NEGLIGIBLE_SHARE) & (claims >= MIN_CLAIMS)
    names: tuple[Driver, ...] = ("unclear", "usage", "age", "both")
    return [names[index] for index in usage + 2 * age]
