"""Which scale drives a failure: the one on which light and heavy users have the same curve."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from estimators.arrays import Floats, Ints, blocks, ratio
from estimators.counts import Counts
from estimators.exposure import Exposure

Driver = Literal["usage", "age", "both", "unclear"]

MIN_CLAIMS = 30
SIGNIFICANCE = 0.01
# A large fleet makes any departure significant. Below this share of the two trends, it does not matter.
NEGLIGIBLE_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class UsageClass:
    log_rate: float
    counts: Counts
    exposure: Exposure


@dataclass(frozen=True, eq=False)
class Trend:
    slope: Floats  # of the log claim rate on the log usage rate
    p_value: Floats


@dataclass(frozen=True, eq=False)
class TrendScore:
    """Of the test that claims at each point fall on the classes in proportion to their exposure.

    The arrays are (rows,). Populations are compared within themselves, and their scores then add up.
    """

    score: Floats
    information: Floats
    noise: Floats  # the variance from the errors of the exposure that no other population has
    shared: dict[str, Floats]  # (rows, draws) by source: the effects of the other errors

    @classmethod
    def none(cls, rows: int) -> "TrendScore":
        return cls(np.zeros(rows), np.zeros(rows), np.zeros(rows), {})

    def add(self, part: "TrendScore", rows: Ints) -> None:
        """Adds a population's rows to these `rows`, in place."""
        self.score[rows] += part.score
        self.information[rows] += part.information
        self.noise[rows] += part.noise
        for source, effects in part.shared.items():
            if source not in self.shared:
                self.shared[source] = np.zeros((len(self.score), effects.shape[1]))
            self.shared[source][rows] += effects

    def trend(self) -> Trend:
        noise = sum((np.vecdot(each, each) for each in self.shared.values()), start=self.noise)
        information = np.where(self.information > 1e-9, self.information, 0.0)
        z = ratio(np.abs(self.score), np.sqrt((information + noise) * (information > 0)))
        return Trend(ratio(self.score, information), 2 * special.ndtr(-z))


def trend_score(classes: Sequence[UsageClass], shared: Collection[str]) -> TrendScore:
    """Of one population. `shared` names the sources of error that others have too.

    Only points that several classes reach carry information.
    """
    inverse = ratio(1.0, np.sum([each.exposure.total for each in classes], axis=0))
    centre = sum(each.log_rate * each.exposure.total for each in classes) * inverse
    every = Counts.summed([each.counts for each in classes])
    places, mass = every.places, every.claims * inverse.take(every.places.point)
    found = TrendScore.none(places.rows)
    for each in classes:
        distance, own = np.where(inverse > 0, each.log_rate - centre, 0), each.counts.places
        found.score[:] += own.sums(each.counts.claims * distance.take(own.point))
        found.information[:] += places.sums(mass * (each.exposure.total * distance**2).take(places.point))
    for rows in blocks(places.rows):
        (block, at), effects = places.of_rows(rows), dict[str, Floats]()
        for each in classes:
            weights = block.matrix(mass[at] * (each.log_rate - centre).take(block.point))
            for noise in each.exposure.noise:
                effects[noise.source] = effects.get(noise.source, 0.0) + noise.effects(weights)
        alone = sum(np.vecdot(each, each) for source, each in effects.items() if source not in shared)
        none, kept = np.zeros(block.rows), {source: effects[source] for source in effects if source in shared}
        found.add(TrendScore(none, none, none + alone, kept), np.arange(rows.start, rows.stop))
    return found


def drivers(on_age: Trend, on_usage: Trend, claims: Floats) -> list[Driver]:
    """Classes that differ at equal age show that usage matters; at equal usage, that age does."""
    usage_share = ratio(np.abs(on_age.slope), np.abs(on_age.slope) + np.abs(on_usage.slope))
    usage = (on_age.p_value < SIGNIFICANCE) & (usage_share > NEGLIGIBLE_SHARE) & (claims >= MIN_CLAIMS)
    age = (on_usage.p_value < SIGNIFICANCE) & (usage_share < 1 - NEGLIGIBLE_SHARE) & (claims >= MIN_CLAIMS)
    names: tuple[Driver, ...] = ("unclear", "usage", "age", "both")
    return [names[index] for index in usage + 2 * age]
