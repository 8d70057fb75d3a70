"""`signal_causes`: the search of the sales' factors for what sets a signal's claims apart."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.intervals import surprise
from estimators.signals.causes import Rows, search
from estimators.triangle import SOLD
from pipelines.analyses.signals.signal import RECORDS_CAUSE, Row, Scope, Signal, Suspects
from pipelines.analyses.signals.watch import Watch
from pipelines.analyses.wording import months_in_words, times_in_words
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.triangle import batches_of

_TRACED_SHARE = 0.8
_OWN_EXCESS = 3.0  # a log likelihood ratio
_NO_CAUSE = dict.fromkeys(
    (
        *("factor", "value", "first_month", "last_month", "units", "observed", "expected"),
        *("ratio", "ratio_lower", "ratio_upper", "p_value"),
    )
)


def add_causes(
    signal: Signal, fleet: Fleet, watch_of: Callable[[int], Watch], factors: Mapping[str, str]
) -> None:
    """Gives the signal its `causes`, their sentence, and its `suspects`. `factors` has each name's column."""
    columns, kind = signal.columns, signal.columns["kind"]
    if not signal.scopes:
        columns["cause"] = RECORDS_CAUSE
        return
    if not signal.causes:
        signal.causes, columns["cause"] = _searched(signal, fleet, watch_of, factors)
    named = [each for each in signal.causes if each["factor"]]
    if named:
        first, made = named[0], watch_of(signal.scopes[0].product).made
        when = months_in_words(first["first_month"], first["last_month"])
        columns["cause"] = f"Units with {first['factor']} {first['value']}, {made} {when}, " + (
            "are all of the signal's units, and hardly any others have that value."
            if np.isnan(first["p_value"])
            else f"claim {times_in_words(first['ratio'])}, against the others of that time."
        )
    if signal.suspects and signal.suspects[0].factor:
        return
    if kind not in ("burst", "text"):
        months = (columns["first_month"], columns["last_month"]) if kind != "wear_out" else None
        signal.suspects = [Suspects(months=months)]
    # The causes narrow the units at risk only if the signal's other units show no excess of their own.
    rest = columns["observed"] - sum(each["observed"] for each in named)
    at_usual_rate = (
        np.nan_to_num(columns["expected"]) * rest / max(rest + sum(each["expected"] for each in named), 1)
    )
    if named and surprise(rest, max(at_usual_rate, 0.5)) < _OWN_EXCESS:
        signal.suspects = [
            Suspects(x["factor"], x["value"], (x["first_month"], x["last_month"])) for x in named
        ]


def _searched(
    signal: Signal, fleet: Fleet, watch_of: Callable[[int], Watch], factors: Mapping[str, str]
) -> tuple[list[Row], str]:
    """The table's rows, and a sentence for when they name no cause."""
    if not factors:
        return [], "No cause was sought: name the sales columns to search under [alerts] factors."
    parts, months, traced = [], [], np.zeros(2)
    for scope in signal.scopes:
        watch, population = watch_of(scope.product), fleet.products[scope.product]
        if watch.layout.product.batch_by == "sale" and population.units["in_service"].has_nulls():
            return [], "No cause was sought: some units have neither a sale date nor a month of production."
        known = (
            population.claims.select(pl.all_horizontal(pl.col(factors.values()).is_not_null()))
            .to_series()
            .to_numpy()
        )
        traced += known[scope.claims].sum(), len(scope.claims)
        parts.append(_rows(watch, population, signal, scope, list(factors.values()), known))
        months.append(watch.batch_months)
    if traced[0] < _TRACED_SHARE * traced[1]:
        return [], "No cause was sought: too few of the claims can be traced to their units."
    batches = np.unique(np.concatenate(months))
    places = [np.append(np.searchsorted(batches, each), len(batches)) for each in months]
    units, claims = (
        Rows(
            [np.concatenate(each) for each in zip(*(x.values for x in own), strict=True)],
            np.concatenate([place[x.batch] for place, x in zip(places, own, strict=True)]),
            *(np.concatenate([getattr(x, name) for x in own]) for name in ("inside", "outside")),
        )
        for own in zip(*parts, strict=True)
    )
    labels = [fleet.products[0].units[each].dtype.categories for each in factors.values()]  # type: ignore[attr-defined]
    sizes, confidence, names = (
        [len(each) for each in labels],
        fleet.settings.analysis.confidence,
        list(factors),
    )
    causes = search(units, claims, sizes, confidence, widen=signal.columns["kind"] == "batch")
    if causes is None:
        return [], f"No cause was sought: these units are all alike in {_listed(names, 'and')}."
    if not causes:
        return [dict(_NO_CAUSE)], f"No factor explains it: no value of {_listed(names, 'or')} stands out."
    days, rows = (
        watch.calendar.first_days(batches[np.arange(len(batches) + 1).clip(max=len(batches) - 1)]).tolist(),
        [],
    )
    populations = [fleet.products[each.product] for each in signal.scopes]
    for each in causes:
        own = (
            (units.values[each.factor] == each.value)
            & (units.batch >= each.first)
            & (units.batch <= each.last)
        )
        of_products = zip(
            populations, np.split(own, np.cumsum([len(x.units) for x in populations])[:-1]), strict=True
        )
        rows.append(
            {"factor": names[each.factor], "value": labels[each.factor][each.value]}
            | {
                "first_month": days[each.first],
                "last_month": days[each.last],
                "observed": round(each.observed),
            }
            | {"units": float(sum(x.units_by_age(x.units.filter(kept)).sum() for x, kept in of_products))}
            | {"expected": float(each.expected), "ratio": float(each.ratio), "p_value": float(each.p_value)}
            | {"ratio_lower": float(each.lower), "ratio_upper": float(each.upper)}
        )
    return rows, ""


def _rows(
    watch: Watch, population: Population, signal: Signal, scope: Scope, columns: list[str], traced: Bools
) -> tuple[Rows, Rows]:
    """One product's units and claims, inside and outside the signal."""
    effects, units, kind = watch.effects, population.units, signal.columns["kind"]
    months = batches_of(units, watch.layout.product.batch_by, watch.calendar)
    batch = np.where(
        np.isin(months, watch.batch_months), np.searchsorted(watch.batch_months, months), len(scope.batches)
    )
    by_calendar = kind == "burst" or (kind == "text" and not signal.columns["production_month"])
    usual_months = watch.usual_months(scope.modes) & ~(scope.months & by_calendar)
    inside = np.append(scope.batches, by_calendar)
    outside = inside if by_calendar else np.append(~scope.batches, False)

    def counted(months: Bools, batches: Bools) -> Floats:
        in_months = np.append(months, False)[effects.placed.period.clip(max=len(months))]
        among = scope.modes[effects.placed.mode] & in_months & batches[effects.batch]
        return effects.part.claims.count * effects.firsts(among & traced, of_mode=False)

    counts = counted(scope.months, inside), counted(usual_months, outside)
    if kind == "text":
        counts[0][np.setdiff1d(np.flatnonzero(counts[0]), scope.claims)] = 0
    own = np.flatnonzero(counts[0] + counts[1])
    of_units, of_claims = (
        [each.to_physical().to_numpy().astype(np.int64) for each in rows]
        for rows in (units[columns], population.claims[columns][own])
    )
    due = (
        _due(watch, units, scope.modes, scope.months, batch, by_age=kind != "burst") * inside[batch],
        _due(watch, units, scope.modes, usual_months, batch, by_age=True) * outside[batch],
    )
    if len(signal.scopes) > 1:
        # Each product is compared within itself, or a plant would be blamed for its mix of products.
        due = due[0] * ratio(counts[0].sum(), due[0].sum()), due[1] * ratio(counts[1].sum(), due[1].sum())
    return Rows(of_units, batch, *due), Rows(of_claims, effects.batch[own], counts[0][own], counts[1][own])


def _due(watch: Watch, units: pl.DataFrame, modes: Bools, months: Bools, batch: Ints, by_age: bool) -> Floats:
    """For each row of the units, the claims due from those months of failure, up to a constant."""
    effects, grid = watch.effects, watch.layout.grid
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


def _listed(names: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
