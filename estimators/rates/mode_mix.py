"""Each mode's share of a product's claims at each age. Rare modes split one fit by these shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, ratio, totals

# A product with fewer claims may yet show the modes that half of the other products have.
_FEW_CLAIMS = 200
_TILT_SD = 0.4  # of the prior on a mode's power of age, against its product's
_YOUNGEST = 0.5  # months; the ages below would have too much leverage
_TILT_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class ModeMix:
    """Arrays have an entry for each of one product's modes."""

    modes: Ints  # ascending, as the triangle numbers them
    claims: Floats
    share: Floats  # of the claims, shrunk towards that in other products
    tilt: Floats  # the mode's power of age, less the product's
    share_variance: Floats  # relative
    tilt_variance: Floats
    by_age: Floats  # (cells,): the shares of the product's claims

    def rates(self, ages: Floats, members: Bools) -> Floats:
        """(members, cells): the rates of some modes, against a reference that has their mean tilt."""
        share, tilt = self.share[members], self.tilt[members]
        powers = np.exp((tilt - ratio(share @ tilt, share.sum()))[:, None] * tilt_age(ages))
        return powers * (ratio(share, share.sum()) / (powers @ self.by_age[: len(ages)]))[:, None]


def tilt_age(ages: Floats) -> Floats:
    return np.log(np.maximum(ages, _YOUNGEST) / 8)


def mode_mixes(
    claims: Sequence[tuple[Ints, Ints, Floats]], ages: Floats, modes: int, likes: Mapping[int, int]
) -> list[ModeMix]:
    """From each product's claims, as their modes, cells of age and counts.

    `likes` names, for some products, the one other product whose modes they are expected to have.
    """
    x, own = tilt_age(ages), [np.unique(mode) for mode, _, _ in claims]
    having, claimed = np.bincount(np.concatenate(own), minlength=modes), sum(len(each) > 0 for each in own)
    usual = np.flatnonzero(having >= max((claimed - 1) / 2, 1))
    usual = usual if len(usual) else np.arange(modes)
    by_age = np.array([totals(cell, count, len(ages)) for _, cell, count in claims])
    by_age += (by_age.sum(axis=0) + (ages == ages[0])) / (by_age.sum() + 1)
    by_age /= by_age.sum(axis=1, keepdims=True)
    pairs, counts, sums = [], [], np.zeros(modes)
    for number, (mode, cell, count) in enumerate(claims):
        expected = own[likes[number]] if number in likes and len(own[likes[number]]) else usual
        pairs.append(np.union1d(own[number], expected) if count.sum() < _FEW_CLAIMS else own[number])
        counts.append(counted((len(pairs[-1]),), (np.searchsorted(pairs[-1], mode),), count))
        sums += totals(mode, count * x[cell], modes)

    tilt, mode, count = np.zeros(modes), np.concatenate(pairs), np.concatenate(counts)
    for _ in range(_TILT_ROUNDS):
        powers = np.exp(tilt[:, None] * x)
        moments = [
            powers[each] @ (shares[:, None] * x[:, None] ** np.arange(3))
            for each, shares in zip(pairs, by_age, strict=True)
        ]
        size, first, second = np.concatenate(moments).T
        information = totals(mode, count * (second / size - (first / size) ** 2), modes) + _TILT_SD**-2
        score = sums - totals(mode, count * first / size, modes) - tilt / _TILT_SD**2
        tilt = tilt + (score / information).clip(-0.7, 0.7)

    product = np.repeat(np.arange(len(pairs)), [len(each) for each in pairs])
    share, variance = _shrunken_shares(product, mode, count, size, likes)
    return [
        ModeMix(
            mode[at], count[at], share[at], tilt[mode[at]], variance[at], 1 / information[mode[at]], shares
        )
        for at, shares in zip(
            np.split(np.arange(len(mode)), np.flatnonzero(np.diff(product)) + 1), by_age, strict=True
        )
    ]


def _shrunken_shares(
    product: Ints, mode: Ints, count: Floats, size: Floats, likes: Mapping[int, int]
) -> tuple[Floats, Floats]:
    """For each pair of product and mode, by a gamma prior around the mode's share in the other products.

    `size` says how far the ages of the product's claims favour the mode.
    """
    claims = totals(product, count, 0)[product]
    lent, due = (totals(mode, each, 0)[mode] - each for each in (count, claims * size))
    for number, like in likes.items():
        own, theirs = product == number, product == like
        for found, each in ((lent, count), (due, claims * size)):
            found[own] = totals(mode[theirs], each[theirs], mode.max() + 1)[mode[own]]
    lends = lent > 0.5
    prior = np.where(lends, ratio(lent, due) * size, 1 / np.bincount(product)[product])
    prior /= totals(product, prior, 0)[product]
    expected, variance = prior * claims, np.zeros(len(mode))
    for kind in (lends, ~lends):
        # The relative variance between pairs, by moments in which each pair has about the same say.
        weight = kind / (expected + 1) ** 2
        excess = weight @ ((count - expected) ** 2 - count)
        variance[kind] = np.clip((excess + 0.5) / (weight @ expected**2 + 1), 0.02, 3)
    share = prior * (1 + variance * count) / (1 + variance * expected)
    return share / totals(product, share, 0)[product], variance / (1 + variance * count)
