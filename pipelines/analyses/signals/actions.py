"""What a decision on a signal needs: the units at risk, their cost to come, and the state of its review."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from estimators.arrays import Bools, Floats, ratio, totals
from estimators.rates.effects import QUALITY
from estimators.rates.fit import UNUSUAL
from estimators.rates.limits import Figures, prediction_limits
from estimators.rates.nodes import of_nodes
from estimators.rates.outlook import Layer, Outlook
from estimators.signals.course import projected
from estimators.triangle import SOLD
from pipelines.analyses.signals.reviews import SinceReview, review_of, status_columns
from pipelines.analyses.signals.signal import Row, Scope, Signal
from pipelines.analyses.signals.watch import Watch
from pipelines.config.alerts import Review
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.triangle import batches_of
from pipelines.progress import counted

_WITHOUT_A_PROBLEM = (*QUALITY, "shift", *UNUSUAL)


@dataclass(frozen=True, eq=False)
class _AtRisk:
    """One product's units at risk from one signal."""

    units: float
    share: float  # of the units of the signal's batches
    cost: float  # of the signal's claims on file
    ages: Floats  # the middle of each cell, in months
    # (3, ages): the signal's claims, and the claims on file and to come that the model has with no problem.
    by_age: Floats
    claims_to_come: float  # by the model, with all that it has found
    cost_to_come: Figures  # likewise, (1, 1)
    since_review: SinceReview | None


def add_actions(
    signals: Sequence[Signal],
    fleet: Fleet,
    watch_of: Callable[[int], Watch],
    factors: Mapping[str, str],
    reviews: Sequence[Review],
) -> None:
    """Fills in the signals' further columns, visiting each product once."""
    by_product = defaultdict[int, list[tuple[Signal, Scope]]](list)
    for signal in signals:
        for scope in signal.scopes:
            by_product[scope.product].append((signal, scope))
    parts = defaultdict[Signal, list[_AtRisk]](list)
    for product, own in counted(sorted(by_product.items()), "products"):
        found = _at_risk(own, watch_of(product), fleet.products[product], factors, reviews)
        for (signal, _), part in zip(own, found, strict=True):
            parts[signal].append(part)
    for signal in signals:
        since = [each.since_review for each in parts[signal] if each.since_review]
        signal.columns |= _costs(signal, parts[signal], fleet)
        signal.columns |= status_columns(signal, review_of(signal, reviews), since)


def _at_risk(
    signals: Sequence[tuple[Signal, Scope]],
    watch: Watch,
    population: Population,
    factors: Mapping[str, str],
    reviews: Sequence[Review],
) -> list[_AtRisk]:
    effects, layout, claims = watch.effects, watch.layout, watch.effects.part.claims
    months = batches_of(population.units, layout.product.batch_by, watch.calendar)
    dated, count = np.isin(months, watch.batch_months), population.units["units"].to_numpy()
    batch = np.where(dated, np.searchsorted(watch.batch_months, months), len(layout.units) - 1)

    def suspected(signal: Signal) -> Bools:
        """For each row of the units. With no suspects, as in a burst, the problem is that of all units."""
        chosen = np.full(len(count), not signal.suspects)
        for each in signal.suspects:
            first, last = map(watch.calendar.month_of, each.months) if each.months else (-np.inf, np.inf)
            has_value = (
                (population.units[factors[each.factor]] == each.value).to_numpy() if each.factor else True
            )
            chosen |= has_value & (months >= first) & (months <= last)
        return chosen

    units = np.array([totals(batch, count * suspected(each), len(layout.units)) for each, _ in signals])
    shares, on_file, ahead = (
        ratio(units, totals(batch, count, len(layout.units))),
        layout.on_file,
        layout.to_come[SOLD],
    )
    layer = Layer(ahead, np.zeros((layout.axes.sizes[2], len(signals))), shares.T)
    outlook = Outlook(effects.fit, effects.product, [layer], np.ones(len(signals), dtype=bool))
    members = sparse.csr_array(np.array([scope.modes for _, scope in signals], dtype=float))
    figures = {
        each: of_nodes(members, outlook.of_modes(each), outlook.total(each)) for each in outlook.measures
    }
    costs = figures.get("cost", Figures.none(len(signals), len(signals)))
    usual_on_file, usual_ahead = (effects.product.due(each, _WITHOUT_A_PROBLEM) for each in (None, ahead))
    found = []
    for number, ((signal, scope), share) in enumerate(zip(signals, shares, strict=True)):
        usual, review = (
            usual_on_file * share[on_file.batch] * scope.months[on_file.period],
            review_of(signal, reviews),
        )
        by_age = [
            totals(effects.placed.age[scope.claims], claims.count[scope.claims], len(layout.axes.ages)),
            effects.summed(usual, scope.modes, 0),
            effects.summed(usual_ahead * share[ahead.batch], scope.modes, 0, ahead),
        ]
        found.append(
            _AtRisk(
                float(units[number].sum()),
                float(
                    ratio(layout.units[:-2] @ (share[:-2] * scope.batches), layout.units[:-2] @ scope.batches)
                ),
                watch.cost_of(scope.claims),
                layout.axes.ages,
                np.array(by_age),
                float(figures["claims"].value[number, number]),
                Figures(*(each[[number]][:, [number]] for each in vars(costs).values())),
                SinceReview.of(watch, scope, usual, review) if review else None,
            )
        )
    return found


def _costs(signal: Signal, parts: Sequence[_AtRisk], fleet: Fleet) -> Row:
    names = ("cost_to_come", "cost_to_come_lower", "cost_to_come_upper")
    found: Row = dict.fromkeys(("units_at_risk", "break_even_cost_per_unit", *names))
    if not signal.suspects:
        return found
    figures, units, columns = Figures.none(1, 1), sum(each.units for each in parts), signal.columns
    ages = max((each.ages for each in parts), key=len)
    by_age = np.zeros((3, len(ages)))
    for each in parts:
        figures.add(each.cost_to_come, slice(1))
        by_age[:, : len(each.ages)] += each.by_age
    (seen, on_file, to_come), cost = by_age, float(figures.value[0, 0])
    if signal.modelled:
        # The model spreads the excess over whole batches, though a cause puts it on some of their units.
        moved = np.nan_to_num(columns["excess_cost"]) * (1 - parts[0].share)
        scale, doubt = 1 + float(ratio(moved, np.array(cost))), float(parts[0].share < 1) / max(seen.sum(), 1)
    else:
        # The signal's own claims give their number, and the model gives their price.
        expected = columns["expected"] * signal.repeats
        ahead = projected(ages, seen, on_file, to_come, expected)
        per_claim = float(ratio(1.0, np.array(sum(each.claims_to_come for each in parts))))
        scale, doubt = (ahead.usual + ahead.excess) * per_claim, ahead.log_variance
        paid = sum(each.cost for each in parts) * max(1 - expected / max(seen.sum(), 1), 0)
        found |= {"excess_claims": ahead.excess, "excess_cost_to_date": paid}
        found |= {"excess_cost": ahead.excess * per_claim * cost if fleet.has_costs else None}
        found |= {"units": units if columns["production_month"] else None}
        for cause in signal.causes:
            cause.setdefault("units", units)
    if fleet.has_costs and units:
        figures = replace(
            figures,
            value=scale * figures.value,
            size=scale * figures.size,
            own_variance=scale**2 * (figures.own_variance + doubt * figures.size**2),
            common_error=scale * figures.common_error,
            chance_variance=scale * figures.chance_variance,
        )
        estimates = np.ravel([figures.value, *prediction_limits(figures, fleet.settings.analysis.confidence)])
        found |= dict(zip(names, estimates.tolist(), strict=True))
        found["break_even_cost_per_unit"] = (columns | found)["excess_cost"] / units
    return found | {"units_at_risk": round(units)}
