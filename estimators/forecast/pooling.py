"""The sum of several products' predictions. Errors that they share add before they are squared."""

from collections import defaultdict

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.forecast.limits import Spread
from estimators.forecast.to_come import Prediction


def spread_of(prediction: Prediction) -> Spread:
    return Spread(
        prediction.size, prediction.estimation_variance, prediction.chance_variance, prediction.one_more
    )


def folded_rows(rows: Floats, into: Ints) -> Floats:
    """Adds each of the last rows to the one that `into` gives for it."""
    if not len(into):
        return rows
    kept = rows[: -len(into)].copy()
    kept[into] += rows[-len(into) :]
    return kept


def folded(part: Prediction, into: Ints) -> Prediction:
    """With `folded_rows`. Each row but the total takes its two parts' own errors as independent."""

    def each_of(terms: dict[str, Floats]) -> dict[str, Floats]:
        return {name: folded_rows(rows, into) for name, rows in terms.items()}

    return Prediction(
        folded_rows(part.value, into),
        folded_rows(part.size, into),
        part.one_more[:, : len(part.value) - len(into)],
        each_of(part.estimation),
        each_of(part.chance),
        each_of(part.shared),
        each_of(part.overlaps),
        *(folded_rows(rows, into) for rows in (part.borrowed, part.shocks, part.by_age)),
    )


class Pool:
    """Takes one product at a time, so that no more than one need be kept."""

    def __init__(self, rows: int, targets: int, scatter: float, shared_sources: set[str]) -> None:
        self._scatter, self._sources, self._rows = scatter, shared_sources, rows
        self._sums: dict[str, Floats] = defaultdict(lambda: np.zeros((rows, targets)))
        self._shared: dict[str, Floats] = {}
        self._one_more = np.zeros((2, rows, targets))

    def add(self, part: Prediction, places: Ints) -> None:
        """`places` gives the pooled row of each of the part's rows."""
        estimation = sum(part.estimation.values())
        for source, errors in (part.shared | part.overlaps).items():
            if between := source in self._sources or source in part.overlaps:
                self._shared.setdefault(source, np.zeros((self._rows, *errors.shape[1:])))[places] += errors
            estimation = estimation + (errors**2).sum(axis=1) * ((source in part.shared) - between)
        terms = {
            "value": part.value,
            "size": part.size,
            "estimation": estimation,
            "chance": part.chance_variance,
            "borrowed": part.borrowed,
            "borrowed squares": part.borrowed**2,
            "shocks": part.shocks,
            "shock squares": part.shocks**2,
        }
        for name, values in terms.items():
            self._sums[name][places] += values
        # A product with next to no exposure must not set the limits of all.
        weights = part.size + 1e-9 * part.one_more[0]
        self._one_more[:, places] += part.one_more * weights
        self._sums["weights"][places] += weights

    def total(self) -> tuple[Floats, Spread]:
        sums = self._sums
        borrowed = sums["borrowed"] ** 2 - sums["borrowed squares"]
        borrowed[0] = borrowed[1:].sum(axis=0)
        estimation = (
            sums["estimation"] + borrowed + sum((errors**2).sum(axis=1) for errors in self._shared.values())
        )
        chance = sums["chance"] + self._scatter * (sums["shocks"] ** 2 - sums["shock squares"])
        estimation = np.maximum(estimation, 0)
        one_more = ratio(self._one_more, sums["weights"])
        return sums["value"], Spread(sums["size"], estimation, chance, one_more)
