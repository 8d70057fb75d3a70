"""What a decision on a signal needs: the units at risk, their cost to come, and whether a review holds."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio, totals
from estimators.intervals import surprise
from estimators.rates.effects import QUALITY
from estimators.rates.fit import UNUSUAL
from estimators.rates.limits import Figures, prediction_limits
from estimators.rates.nodes import of_nodes
from estimators.rates.outlook import Layer, Outlook
from estimators.signals.shapes import split_evidence
from estimators.triangle import SOLD
from pipelines.analyses.signals.signal import Row, Scope, Signal
from pipelines.analyses.signals.watch import Watch
from pipelines.config.alerts import Review
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.triangle import batches_of
from pipelines.findings import Finding
from pipelines.progress import counted as shown

# A reviewed problem is clearly worse at this factor on its rate, with this log likelihood ratio.
_WORSE_FACTOR, _WORSE_EVIDENCE = 1.5, 6.0


@dataclass(eq=False)
class _Sums:
    """Over a signal's products, for its units at risk."""

    units: float = 0.0
    claims: float = 0.0  # its own
    cost: float = 0.0  # of those
    fitted: float = 0.0  # the claims on file that the rate model gives its modes
    claims_to_come: float = 0.0  # likewise
    cost_to_come: Figures = field(default_factory=lambda: Figures.none(1, 1))
    of_whole_batches: float = 0.0  # the part of the model's excess that it gives to those units
    courses: list[tuple[Ints, Floats]] = field(default_factory=list)  # see `_course`


def add_actions(
    signals: Sequence[Signal],
    fleet: Fleet,
    watch_of: Callable[[int], Watch],
    factors: Mapping[str, str],
    reviews: Sequence[Review],
) -> None:
    """Fills in the signals' further columns, visiting each product once."""
    by_product, sums = defaultdict[int, list[tuple[Signal, Scope]]](list), {each: _Sums() for each in signals}
    review_of = {each: _review_of(each, reviews) for each in signals}
    for signal in signals:
        for scope in signal.scopes:
            by_product[scope.product].append((signal, scope))
    for product, own in shown(sorted(by_product.items()), "products"):
        watch = watch_of(product)
        shares = np.array(
            [_at_risk(signal, watch, fleet.products[product], factors, sums[signal]) for signal, _ in own]
        )
        effects, layout = watch.effects, watch.layout
        layer = Layer(layout.to_come[SOLD], np.zeros((layout.axes.sizes[2], len(own))), shares.T)
        outlook = Outlook(effects.fit, effects.product, [layer], np.ones(len(own), dtype=bool))
        members = sparse.csr_array(np.array([scope.modes for _, scope in own], dtype=float))
        to_come = {
            each: of_nodes(members, outlook.of_modes(each), outlook.total(each)) for each in outlook.measures
        }
        for number, (signal, scope) in enumerate(own):
            found, cells, claims = sums[signal], layout.on_file, effects.part.claims
            inside = shares[number][cells.batch] * scope.months[cells.period]
            found.fitted += effects.summed(effects.fitted * inside, scope.modes, 1).sum()
            found.claims += claims.count[scope.claims].sum()
            found.cost += watch.cost_of(scope.claims)
            found.claims_to_come += to_come["claims"].value[number, number]
            found.of_whole_batches = float(
                ratio(
                    layout.units[:-2] @ (shares[number, :-2] * scope.batches),
                    layout.units[:-2] @ scope.batches,
                )
            )
            if "cost" in to_come:
                found.cost_to_come.add(
                    Figures(*(x[[number]][:, [number]] for x in vars(to_come["cost"]).values())), slice(1)
                )
            if review := review_of[signal]:
                found.courses.append(_course(watch, scope, inside, review))
    for signal, found in sums.items():
        signal.columns |= _sizes(signal, found, fleet)
        signal.columns |= _status(signal, found, review_of[signal])


def unmatched_review(name: str) -> Finding:
    return Finding(
        "info", "review_unmatched", f"The review of {name} changes nothing: this month has no such signal."
    )


def _review_of(signal: Signal, reviews: Sequence[Review]) -> Review | None:
    """The latest one that names any of its ids."""
    own = [each for each in reviews if each.signal_id in (signal.id, *signal.aliases)]
    return max(reversed(own), key=lambda each: each.date, default=None)


def _at_risk(
    signal: Signal, watch: Watch, population: Population, factors: Mapping[str, str], sums: _Sums
) -> Floats:
    """For each batch, the share of its units that is at risk. It also adds their number to `sums`."""
    units, calendar, layout = population.units, watch.calendar, watch.layout
    months, chosen = batches_of(units, layout.product.batch_by, calendar), np.zeros(len(units), dtype=bool)
    for each in signal.suspects:
        own = (
            np.ones(len(units), dtype=bool)
            if each.factor is None
            else (units[factors[each.factor]] == each.value).to_numpy()
        )
        first, last = map(calendar.month_of, each.months) if each.months else (-np.inf, np.inf)
        chosen |= own & (months >= first) & (months <= last)
    dated, count = np.isin(months, watch.batch_months), units["units"].to_numpy()
    batch = np.where(dated, np.searchsorted(watch.batch_months, months), len(layout.units) - 1)
    sums.units += count @ chosen
    shares = ratio(*(totals(batch, count * each, len(layout.units)) for each in (chosen, 1)))
    # With no suspects, as in a burst, the problem is that of all units.
    return shares if signal.suspects else np.ones(len(shares))


def _sizes(signal: Signal, sums: _Sums, fleet: Fleet) -> Row:
    columns, figures = signal.columns, sums.cost_to_come
    value, found = float(figures.value[0, 0]), Row()
    if signal.modelled:
        # The model spreads the excess over whole batches, though the cause puts it on some of their units.
        moved = np.nan_to_num(columns["excess_cost"]) * (1 - sums.of_whole_batches) * bool(signal.suspects)
        scale, doubt = (
            1 + (moved / value if value > 0 else 0.0),
            float(sums.of_whole_batches < 1) / max(sums.claims, 1),
        )
    else:
        # The model gives the course by age and the prices, and the signal's own claims give the level.
        scale, doubt = sums.claims / max(sums.fitted, 1e-9), 1 / max(sums.claims, 1)
        share = max(1 - columns["expected"] / max(columns["observed"], 1), 0)
        found = {
            "excess_claims": share * scale * sums.claims_to_come,
            "excess_cost_to_date": share * sums.cost,
        }
        found |= {"excess_cost": share * scale * value if fleet.has_costs else None}
        found |= {"units": sums.units if columns["production_month"] else None}
        for cause in signal.causes:
            cause.setdefault("units", sums.units)
    figures = replace(
        figures,
        value=scale * figures.value,
        size=scale * figures.size,
        own_variance=scale**2 * (figures.own_variance + doubt * figures.size**2),
        common_error=scale * figures.common_error,
        chance_variance=scale * figures.chance_variance,
    )
    estimates = np.ravel([figures.value, *prediction_limits(figures, fleet.settings.analysis.confidence)])
    for ending, each in zip(("", "_lower", "_upper"), estimates.tolist(), strict=True):
        found[f"cost_to_come{ending}"] = each if fleet.has_costs and signal.suspects else None
    excess = (columns | found)["excess_cost"] if fleet.has_costs and sums.units else None
    found["units_at_risk"] = round(sums.units) if signal.suspects else None
    return found | {"break_even_cost_per_unit": None if excess is None else excess / sums.units}


def _course(watch: Watch, scope: Scope, inside: Floats, review: Review) -> tuple[Ints, Floats]:
    """The months of the looks from the review on, and (seen and due, earlier and later batches, those looks).

    The claims due are those without the problem. A later batch is one after the last that had shown it.
    """
    effects, cells, looks = watch.effects, watch.layout.on_file, watch.looks
    months = watch.layout.axes.months[:looks]
    start = max(
        int(np.searchsorted(watch.calendar.last_days(months), np.datetime64(review.date), side="right")) - 1,
        0,
    )
    look, batch = watch.look[scope.claims], effects.placed.batch[scope.claims]
    last = batch[look <= start].max(initial=-1)
    seen = counted(
        (2, looks + 1), (1 * (batch > last), look.clip(max=looks)), effects.part.claims.count[scope.claims]
    )
    due = effects.product.due(without=(*QUALITY, "shift", *UNUSUAL)) * inside
    timeline = watch.layout.grid.timeline
    by_period = np.array(
        [effects.summed(due * ((cells.batch > last) == each), scope.modes, 2) for each in (False, True)]
    )
    due = (
        ratio(by_period[:, :looks], timeline.past_means(timeline.on_file)[:looks]) @ watch.history.reported.T
    )
    return months[start:], np.array([seen.cumsum(axis=1)[:, :looks], due])[..., start:]


def _status(signal: Signal, sums: _Sums, review: Review | None) -> Row:
    if not review:
        return {"status": "open", "review_date": None, "review_note": None}
    found: Row = {"status": review.status, "review_date": review.date, "review_note": review.note}
    if not sums.courses:
        return found
    months = np.unique(np.concatenate([each for each, _ in sums.courses]))
    seen, due = np.sum(
        [x[..., (np.searchsorted(own, months, side="right") - 1).clip(0)] for own, x in sums.courses], axis=0
    )
    seen_then, due_then = seen[:, :1].sum(axis=0), due[:, :1].sum(axis=0)
    seen_since, due_since = seen.sum(axis=0) - seen_then, due.sum(axis=0) - due_then
    worse = split_evidence(seen_since, due_since.clip(0), seen_then, due_then) > _WORSE_EVIDENCE
    worse &= seen_since * due_then > _WORSE_FACTOR * seen_then * due_since
    # A problem that was closed has spread if later production has it too. One that is known may go on.
    if review.status == "closed" and signal.columns["production_month"]:
        usual = due[1] * ratio(signal.columns["expected"], due[:, -1].sum())
        worse |= (surprise(seen[1], usual.clip(0.5)) > _WORSE_EVIDENCE) & (
            seen[1] > (_WORSE_FACTOR - 1) * seen[0]
        )
    if worse.any():
        found |= {"status": "reopened", "is_new": not worse[:-1].any()}
    return found
