"""The figures of any set of one product's modes, such as an assembly, from each mode's and the total's."""

import numpy as np
from scipy import sparse

from estimators.arrays import Floats, ratio
from estimators.rates.limits import Figures


def of_nodes(members: sparse.csr_array, modes: Figures, total: Figures) -> Figures:
    """`members` (nodes, modes) is 1 where a node holds a mode. `total` is of all modes, (1, targets).

    Any two modes are taken to err together by the one correlation that gives the total its variance. So a
    node with one mode has that mode's figures, and a node with all of them has the total's.
    """

    def variance(of_modes: Floats, of_total: Floats) -> Floats:
        apart, together = members @ of_modes, (members @ np.sqrt(of_modes)) ** 2
        all_apart, all_together = of_modes.sum(axis=0), np.sqrt(of_modes).sum(axis=0) ** 2
        correlation = ratio(of_total - all_apart, all_together - all_apart * (1 + 1e-12)).clip(max=1)
        # Modes that split one row err against each other, but never cancel entirely.
        return np.asarray(
            np.maximum(apart + correlation * (together - apart), apart * (together > apart) / 4)
        )

    def largest(values: Floats) -> Floats:
        found = np.zeros((members.shape[0], values.shape[1]))
        np.maximum.at(found, members.tocoo().row, values[members.tocoo().col])
        return found

    found = (
        members @ modes.value,
        members @ modes.size,
        variance(modes.own_variance, total.own_variance),
        np.sqrt(variance(modes.common_error**2, total.common_error**2)),
        variance(modes.chance_variance, total.chance_variance),
        largest(modes.one_more),
        largest(modes.one_more_variance),
    )
    whole = (np.diff(members.indptr) == members.shape[1])[:, None]
    return Figures(
        *(np.where(whole, own, each) for own, each in zip(vars(total).values(), found, strict=True))
    )
