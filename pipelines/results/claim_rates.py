"""`claim_rates`: mean claims and cost per unit, repeat claims included."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints, totals
from estimators.exposure import ratio, running_sums
from estimators.intervals import mean_limits, no_event_bound
from estimators.mean_function import Amounts, mean_function
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.group import Sample
from pipelines.exposure.tally import Entries
from pipelines.results.rows import Tables, gathered, grid_rows, least_exposure, well_exposed


def claim_rate_tables(fleet: Fleet) -> Tables:
    parts = (("claim_rates", rate_rows(sample, basis, fleet.has_costs)) for sample, basis in _samples(fleet))
    return {name: frame.fill_nan(None) for name, frame in gathered(parts).items()}


def _samples(fleet: Fleet) -> Iterator[tuple[Sample, str]]:
    for group in fleet.groups:
        if covered := group.covered():
            yield covered, "covered"
    yield from ((sample, "unlimited") for sample in fleet.samples())


def rate_rows(sample: Sample, basis: str, has_costs: bool) -> pl.DataFrame:
    rows, exposure, ends = len(sample.modes), sample.exposure, sample.ends
    confidence = sample.axes.config.analysis.confidence
    entries = sample.entries(first_only=False)
    claim, amounts = _by_unit(sample, entries)
    number = mean_function(amounts, rows, exposure, ends)
    lower, upper = mean_limits(number.value, number.se, confidence)
    least = least_exposure(exposure, sample)
    none_yet = no_event_bound(np.where(least > 0, least, exposure.total[ends - 1]), confidence)
    upper = np.where(number.value > 0, upper, none_yet)
    seen = totals(amounts.row * len(exposure.total) + amounts.point, amounts.claims, number.mass.size)
    columns: dict[str, np.ndarray] = {
        "claims": running_sums(seen.reshape(number.mass.shape), ends).astype(np.int64),
        "exposure": exposure.total[ends - 1],
        "claims_per_unit": number.value,
        "claims_per_unit_se": number.se,
        "claims_per_unit_lower": lower,
        "claims_per_unit_upper": upper,
        "reliable": well_exposed(exposure, sample),
    }
    if has_costs:
        costs = sample.column("cost")[claim]
        cost = mean_function(replace(amounts, each=amounts.each * costs), rows, exposure, ends)
        credited = np.bincount(amounts.row[costs < 0], minlength=rows)[:, None] > 0
        low, high = _cost_limits(cost.value, cost.se, credited, confidence)
        # Before a row's first claim, its cost is bounded by the bound on claims at the group's mean cost.
        usual = np.maximum(ratio(cost.value[:, -1:], number.value[:, -1:]), 0)
        usual = np.where(usual > 0, usual, usual[0] if usual[0] > 0 else np.nan)
        high = np.where(number.value > 0, high, none_yet * usual)
        columns |= {"cost_per_unit": cost.value, "cost_per_unit_se": cost.se}
        columns |= {"cost_per_unit_lower": low, "cost_per_unit_upper": high}
    return grid_rows(sample, entries.estimable, basis=basis, **columns)


def _cost_limits(value: Floats, se: Floats, credited: np.ndarray, confidence: float) -> Floats:
    """Costs are skewed, so their limits are taken on the log scale unless credits could reach zero."""
    signed = np.array(mean_limits(value, se, confidence, signed=True))
    return np.where(credited & (signed[0] <= 0), signed, mean_limits(value, se, confidence))


def _by_unit(sample: Sample, entries: Entries) -> tuple[Ints, Amounts]:
    """Puts the claims of one unit and row next to each other, in order along the axis, in place."""
    claim, row, point, weight = entries.claim, entries.row, entries.point, entries.weight
    earlier = np.zeros(len(claim), dtype=np.int64)
    repeats = np.flatnonzero(sample.column("repeats")[claim])
    if len(repeats):
        unit = np.cumsum(sample.column("first"))[claim[repeats]]
        owner = row[repeats] * (unit.max() + 1) + unit
        within = np.argsort(owner * len(sample.exposure.total) + point[repeats], kind="stable")
        moved = repeats[within]
        for each in (claim, row, point, weight):
            each[repeats] = each[moved]
        starts = np.where(np.diff(owner[within], prepend=-1) != 0, np.arange(len(repeats)), 0)
        earlier[repeats] = np.arange(len(repeats)) - np.maximum.accumulate(starts)
    quantity = sample.column("quantity")[claim].astype(float)
    return claim, Amounts(row, sample.column("stratum")[claim], point, weight, quantity, earlier)
