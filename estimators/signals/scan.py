"""Searches many sets of units for claims that are too many, at every look, and ranks the explanations.

Within a stratum, such as one product and age, each claim falls on a suspect set with the chance that its
share of the exposure gives. The evidence is a likelihood ratio averaged over sizes of the excess. It is a
martingale while nothing is wrong, so it passes 1 / rate with at most that chance, however often one looks.
Multiplied by prior weights that sum to 1, it spends one rate over all the sets that were searched.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from estimators.arrays import Floats, Ints, ratio
from estimators.rates.effects import EARLIER_BATCHES
from estimators.signals.comparisons import Split
from estimators.signals.replay import LEAST_STEP

_EXCESSES = np.array([1.4, 1.9, 2.8, 4.5, 8, 25])  # factors on the tolerated ratio
_RUNS = (1, 2, 3, 4, 6)  # months
_LEAST_Z = 2.0


def log_evidence(split: Split, tolerated: float | Floats) -> Floats:
    """For an excess over the tolerated ratio. Far too small an excess gets minus infinity, to save time."""
    found, high = np.full(split.observed.shape, -np.inf), split.z > _LEAST_Z
    null = np.broadcast_to(tolerated, high.shape)[high]
    observed, trials, share = split.observed[high], split.trials[high], ratio(split.mean, split.trials)[high]
    excess, odds = _EXCESSES[:, None], null * share / (1 + (null - 1) * share)
    ratios = observed * np.log(excess) - trials * np.log1p((excess - 1) * odds)
    found[high] = special.logsumexp(ratios, axis=0) - np.log(len(_EXCESSES))
    return found


def log_likelihood_ratio(split: Split, factor: float) -> Floats:
    """Of that factor on the suspects' rate, against none."""
    return split.observed * np.log(factor) - split.trials * np.log1p(
        (factor - 1) * ratio(split.mean, split.trials)
    )


@dataclass(frozen=True, eq=False)
class Spans:
    """Runs of months, each of which is compared with the months just before it."""

    first: Ints
    last: Ints
    lasting: np.ndarray  # It is all months from its first on.
    log_prior: Floats

    @classmethod
    def of(cls, months: Ints, runs: bool = True, shortest_step: int = LEAST_STEP) -> "Spans":
        """Over these ascending months. Half of the prior weight is on the steps, if there are `runs` too."""
        newest = int(months.max(initial=0))
        starts = months[1:]
        pairs = [(x, x + n - 1, False) for n in _RUNS * runs for x in starts.tolist() if x + n - 1 <= newest]
        pairs += [(x, newest, True) for x in starts.tolist() if x + shortest_step - 1 <= newest]
        first, last, lasting = np.array(pairs, dtype=np.int64).reshape(-1, 3).T
        return cls(first, last, lasting > 0, -np.log((1 + runs) * np.bincount(lasting)[lasting]))

    def inside(self, months: Ints) -> Floats:
        """(spans, months)."""
        return ((months >= self.first[:, None]) & (months <= self.last[:, None])).astype(float)


def compared_months(first: Ints, last: Ints, months: Ints) -> Floats:
    """(sets, months): 1 in a set's own months and in those before. An improvement then raises no signal."""
    return ((months >= first[..., None] - EARLIER_BATCHES) & (months <= last[..., None])).astype(float)


def shares_of(inside: Floats, compared: Floats, exposure: Floats) -> Floats:
    """From (sets, months) and (months, strata) to (sets, strata). It is 0 where nothing can be compared."""
    shares = ratio((inside * compared) @ exposure, compared @ exposure)
    return shares * (shares < 1 - 1e-6)


def splits(counts: sparse.csr_array, inside: Floats, compared: Floats, shares: Floats) -> Floats:
    """(the fields of `Split`, rows, sets), from the counts (rows, months x strata).

    `observed` is right for a set that holds all or none of each month.
    """
    used = np.unique(counts.indices)
    month, stratum = np.divmod(used, shares.shape[1])
    counts, mean = counts[:, used], compared.T[month] * shares.T[stratum]
    trials = 1.0 * (mean > 0)
    return np.array([counts @ (trials * inside.T[month]), counts @ trials, counts @ mean])


@dataclass(frozen=True)
class Levels:
    """The log posterior odds that a watch and an alert need."""

    watch: float
    alert: float

    @classmethod
    def of(cls, watch_rate: float, false_alarm_rate: float) -> "Levels":
        alert = -float(np.log(false_alarm_rate))
        return cls(min(-float(np.log(watch_rate)), alert) if watch_rate else alert, alert)

    @property
    def screen(self) -> float:
        """Only what has these odds at the last look is followed over the earlier ones."""
        return self.watch - 4

    def first_look(self, log_odds: Floats) -> int | None:
        """Of an alert, or else of the watch that is still on. A watch lapses only well below its level."""
        if (log_odds > self.alert).any():
            return int((log_odds > self.alert).argmax())
        since = int(np.flatnonzero(np.append(True, ~self.holds(log_odds))).max())
        passed = np.flatnonzero(log_odds[since:] > self.watch)
        return since + int(passed[0]) if len(passed) else None

    def holds(self, log_odds: Floats) -> np.ndarray:
        return log_odds > self.watch - np.log(5)
