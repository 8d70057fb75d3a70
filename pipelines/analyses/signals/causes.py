"""`signal_causes`: the search of the sales' factors for what sets a signal's claims apart."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.signals.causes import Cause, Rows, search
from estimators.triangle import SOLD
from pipelines.analyses.signals.problems import RECORDS_CAUSE, Signal
from pipelines.analyses.signals.watch import Watch
from pipelines.analyses.wording import months_in_words, times_in_words
from pipelines.exposure.population import Population
from pipelines.exposure.triangle import batches_of

_TRACED_SHARE = 0.8
_NO_CAUSE = dict.fromkeys(
    (
        *("factor", "value", "first_month", "last_month", "units", "observed", "expected"),
        *("ratio", "ratio_lower", "ratio_upper", "p_value"),
    )
)


def causes_of(
    watch: Watch, population: Population, signal: Signal, factors: Mapping[str, str]
) -> tuple[list[dict[str, Any]], str]:
    """The table's rows and a sentence. `factors` gives the column of each name."""
    effects, by = watch.effects, watch.layout.product.batch_by
    if signal.columns["kind"] == "records":
        return [], RECORDS_CAUSE
    if not factors:
        return [], "No cause was sought: name the sales columns to search under [alerts] factors."
    units, claims = population.units, population.claims
    traced = claims.select(pl.all_horizontal(pl.col(factors.values()).is_not_null())).to_series().to_numpy()
    if traced[signal.claims].sum() < _TRACED_SHARE * signal.claims.sum():
        return [], "No cause was sought: too few of the claims can be traced to their units."
    if by == "sale" and units["in_service"].has_nulls():
        return [], "No cause was sought: some units have neither a sale date nor a month of production."

    months = batches_of(units, by, watch.calendar)
    batch = np.where(
        np.isin(months, watch.batch_months), np.searchsorted(watch.batch_months, months), len(signal.batches)
    )
    burst = signal.columns["kind"] == "burst"
    usual_months = watch.usual_months(signal.row) & ~(signal.months & burst)
    inside = np.append(signal.batches, burst)
    outside = inside if burst else np.append(~signal.batches, False)
    of_units = Rows(
        [units[each].to_physical().to_numpy().astype(np.int64) for each in factors.values()],
        batch,
        _due(watch, units, signal.row, signal.months, batch, by_age=not burst) * inside[batch],
        _due(watch, units, signal.row, usual_months, batch, by_age=True) * outside[batch],
    )

    def counted(months: Bools, batches: Bools) -> Floats:
        in_months = np.append(months, False)[effects.placed.period.clip(max=len(months))]
        among = watch.modes_of(signal.row)[effects.placed.mode] & in_months & batches[effects.batch]
        return effects.part.claims.count * effects.firsts(among & traced, of_mode=False)

    counts = counted(signal.months, inside), counted(usual_months, outside)
    own = np.flatnonzero(counts[0] + counts[1])
    values = [claims[each].to_physical().gather(own).to_numpy().astype(np.int64) for each in factors.values()]
    labels = [units[each].dtype.categories for each in factors.values()]  # type: ignore[attr-defined]
    causes = search(
        of_units,
        Rows(values, effects.batch[own], counts[0][own], counts[1][own]),
        [len(each) for each in labels],
        population.axes.settings.analysis.confidence,
        widen=signal.columns["kind"] == "batch",
    )
    names = list(factors)
    if causes is None:
        return [], f"No cause was sought: these units are all alike in {_listed(names, 'and')}."
    if not causes:
        return [_NO_CAUSE], f"No factor explains it: no value of {_listed(names, 'or')} stands out."
    rows = [
        _row(watch, population, of_units, each, names[each.factor], labels[each.factor][each.value])
        for each in causes
    ]
    first, when = rows[0], months_in_words(rows[0]["first_month"], rows[0]["last_month"])
    those = f"Units with {first['factor']} {first['value']}, {watch.made} {when},"
    if np.isnan(first["p_value"]):
        return rows, f"{those} are all of the signal's units, and hardly any others have that value."
    return rows, f"{those} claim {times_in_words(first['ratio'])}, against the others of that time."


def _due(watch: Watch, units: pl.DataFrame, row: int, months: Bools, batch: Ints, by_age: bool) -> Floats:
    """For each row of the units, the claims due from those months of failure, up to a constant."""
    effects, grid, modes = watch.effects, watch.layout.grid, watch.modes_of(row)
    timeline, sold = grid.timeline, effects.part.select(status=SOLD)
    by_month = np.repeat(
        effects.calendar_factors(modes) * months, np.diff(timeline.bounds[: timeline.past + 1])
    )
    on_file = np.append(np.zeros(-timeline.reporting.last_report), (by_month * timeline.on_file)[::-1])
    ages = len(on_file)
    per_unit = np.convolve(
        np.repeat(effects.rates_by_age(modes, by_age), np.diff(grid.edges))[:ages], on_file
    )[:ages]

    by_batch, of_group = (
        np.zeros(len(watch.batch_months) + 1),
        grid.batch_of(sold).clip(max=len(watch.batch_months)),
    )
    for each in (each for each in sold.units if each.cover == sold.units[0].cover):
        by_batch += totals(of_group[each.group], each.stays.units * per_unit[each.stays.age], len(by_batch))
    age, count = units["in_service"].fill_null(-1).to_numpy(), units["units"].to_numpy()
    due = per_unit.take(age, mode="clip") * count * (age >= 0)
    # Units with no sale date share what is left of their batch's.
    left = (by_batch - totals(batch, due, len(by_batch))).clip(0)
    return np.asarray(
        due + ratio(left, totals(batch, count * (age < 0), len(by_batch)))[batch] * count * (age < 0)
    )


def _row(
    watch: Watch, population: Population, units: Rows, cause: Cause, factor: str, value: str
) -> dict[str, Any]:
    own = (
        (units.values[cause.factor] == cause.value)
        & (units.batch >= cause.first)
        & (units.batch <= cause.last)
    )
    newest = len(watch.batch_months) - 1
    return {
        "factor": factor,
        "value": value,
        "first_month": watch.batch_day(min(cause.first, newest)),
        "last_month": watch.batch_day(min(cause.last, newest)),
        "units": float(population.units_by_age(population.units.filter(own)).sum()),
        "observed": round(cause.observed),
        "expected": float(cause.expected),
        "ratio": float(cause.ratio),
        "ratio_lower": float(cause.lower),
        "ratio_upper": float(cause.upper),
        "p_value": float(cause.p_value),
    }


def _listed(names: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
