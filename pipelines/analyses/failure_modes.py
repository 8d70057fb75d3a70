"""`cumulative_incidence` and `mode_pairs`: modes that compete, and modes that come together."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from estimators.arrays import Ints
from estimators.claim_list import ClaimList
from estimators.counts import Counts
from estimators.intervals import probability_limits
from estimators.mode_pairs import both_failed
from estimators.moment import moment_curves
from pipelines.analyses.rows import by_group, curve_columns, grid_rows, labels_of, least_exposure
from pipelines.analyses.tables import Columns, Part
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.findings import Finding
from pipelines.labels import folded

_PAIR_GRID_POINTS = 6


def failure_mode_tables(fleet: Fleet) -> Iterator[Part]:
    return chain(_unknown_modes(fleet), by_group(fleet.whole_groups(), _of_group))


def _of_group(group: Group) -> Iterator[Part]:
    for risk_set in group.risk_sets(covers=False):
        if len(risk_set.modes) > 1:
            yield "cumulative_incidence", _incidence_rows(risk_set)
            yield from (("mode_pairs", _pair_rows(risk_set, *pair)) for pair in _pairs(risk_set))


def _incidence_rows(risk_set: RiskSet) -> Columns:
    pieces, estimable = risk_set.pieces(firsts=True)
    counts = Counts.summed([risk_set.count(listed) for piece in pieces for listed in _first_failures(piece)])
    estimate = moment_curves(counts, risk_set.exposure, risk_set.ends)
    columns = curve_columns(estimate, counts, risk_set.exposure, risk_set)
    # Which mode comes first is in doubt once the claims of any have stopped.
    columns["reliable"] &= risk_set.trusted[0]
    # These rows are all its own, also where the modes' curves come from other risk sets.
    return grid_rows(replace(risk_set, shown=None), estimable, **columns)


def _first_failures(risk_set: RiskSet) -> tuple[ClaimList, ClaimList]:
    """Each unit's first failure, in row 0 and by mode. Modes that fail on the same day share it equally."""
    first, age = risk_set.column("first"), risk_set.column("age")
    leader = np.maximum.accumulate(first * np.arange(len(first)))
    any_mode, firsts = risk_set.listed(*next(risk_set.placings(firsts=True)))
    entry_of = np.full(len(leader), -1)
    entry_of[firsts] = np.arange(len(firsts))
    tied = np.flatnonzero(risk_set.column("first_of_mode") & (age == age[leader]) & (entry_of[leader] >= 0))
    entry = entry_of[leader[tied]]
    return any_mode, replace(
        any_mode,
        row=risk_set.mode_rows()[tied],
        point=any_mode.point[entry],
        stratum=any_mode.stratum[entry],
        quantity=any_mode.quantity[entry] / np.bincount(entry)[entry],
        weight=None if any_mode.weight is None else any_mode.weight[entry],
    )


def _pairs(risk_set: RiskSet) -> list[tuple[int, int]]:
    if any(each.claims["unit"].has_nulls() for each in risk_set.populations):
        return []
    stated = risk_set.axes.settings.analysis.mode_pairs
    counts, estimable = risk_set.first_claims.counts, risk_set.first_claims.estimable
    if stated is None:
        commonest = 1 + np.argsort(-counts.places.sums(counts.seen)[1:], kind="stable")[:2]
        pairs = [(int(commonest[0]), int(commonest[1]))] if len(commonest) == 2 else []
    else:
        rows = {folded(mode): row for row, mode in enumerate(risk_set.modes) if row}
        pairs = [(rows.get(folded(a), 0), rows.get(folded(b), 0)) for a, b in stated]
    return [pair for pair in dict.fromkeys(pairs) if all(pair) and estimable[list(pair)].all()]


def _both(population: Population, risk_set: RiskSet, row_a: int, row_b: int) -> Ints:
    """Of the units that claimed for both modes: the ages and the points on the axis, as (2, modes, units)."""
    repeats, unit = population.repeats
    rows, first = risk_set.row_of_mode[population.column("mode")[repeats]], population.column("first_of_mode")
    of_a, of_b = (np.flatnonzero(first[repeats] & (rows == row)) for row in (row_a, row_b))
    _, in_a, in_b = np.intersect1d(unit[of_a], unit[of_b], assume_unique=True, return_indices=True)
    both = repeats[np.array([of_a[in_a], of_b[in_b]])]
    return np.array([population.column("age")[both], population.points(risk_set.scale)[both]])


def _pair_rows(risk_set: RiskSet, row_a: int, row_b: int) -> Columns:
    ages, points = np.concatenate(
        [_both(each, risk_set, row_a, row_b) for each in risk_set.populations], axis=2
    )

    chosen = np.unique(np.linspace(len(risk_set.ends) - 1, 0, _PAIR_GRID_POINTS).round().astype(int))
    index_a, index_b = (each.ravel() for each in np.meshgrid(chosen, chosen, indexing="ij"))
    ends = risk_set.ends[np.array([index_a, index_b])]
    both = both_failed(ages, points, ends, risk_set.exposure)
    exposed = least_exposure(risk_set.exposure, risk_set)[np.maximum(index_a, index_b)]
    lower, upper = probability_limits(both.cdf, both.se, exposed, risk_set.axes.settings.analysis.confidence)
    alone = np.minimum(risk_set.moment.value, 1)
    return {
        **labels_of(risk_set),
        "mode_a": risk_set.modes[row_a],
        "mode_b": risk_set.modes[row_b],
        "t_a": risk_set.t[index_a],
        "t_b": risk_set.t[index_b],
        "claims": both.units,
        "cdf": both.cdf,
        "se": both.se,
        "lower": lower,
        "upper": upper,
        "cdf_if_independent": alone[row_a, index_a] * alone[row_b, index_b],
    }


def _unknown_modes(fleet: Fleet) -> Iterator[Finding]:
    seen = {folded(mode) for mode in fleet.groups[0].modes}
    for pair in fleet.settings.analysis.mode_pairs or []:
        for mode in pair:
            if folded(mode) not in seen:
                yield Finding(
                    "warning", "unknown_mode", f'mode_pairs names "{mode}", which no claim has yet.'
                )
