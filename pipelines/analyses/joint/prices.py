"""`term_prices`: claims and cost per unit under other age and usage limits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product as pairs_of

import numpy as np

from estimators.arrays import Floats, ratio
from estimators.intervals import mean_limits, no_event_bound
from estimators.joint.figures import Figures, Pool
from pipelines.analyses.joint.curves import places, trusted
from pipelines.analyses.joint.scales import FleetScales, joint_model, label_of
from pipelines.analyses.tables import Columns, Labels, Part
from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.config.pricing import Pricing
from pipelines.config.terms import terms_of
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.findings import Finding
from pipelines.labels import ALL
from pipelines.progress import counted

Limits = tuple[float, float]  # in months and in usage; infinite for none
_NO_LIMITS = np.inf, np.inf


@dataclass(frozen=True, eq=False)
class _Grid:
    current: Limits
    current_ticks: float
    limits: list[Limits]


def price_tables(fleet: Fleet, scales: FleetScales, pricing: Pricing) -> Iterator[Part]:
    grids = {each: _grid(fleet, each, pricing) for each in fleet.products}
    modes, first = fleet.groups[0].modes, grids[fleet.products[0]]
    # All products together are priced under the terms that each of them is.
    common = [pair for pair in first.limits if all(pair in grid.limits for grid in grids.values())]
    sources, row_of = fleet.shared_sources(), {mode: row for row, mode in enumerate(modes)}
    pools = [Pool(len(modes), len(common), sources) for _ in range(3 if fleet.has_costs else 1)]
    for product, grid in counted(grids.items(), "products"):
        label = label_of(fleet, product)
        yield from _reasons(product, label, pricing)
        if not grid.limits:
            continue
        model, own_modes = joint_model(product, scales, fleet.has_costs)
        months, usages = np.array([grid.current, *grid.limits], dtype=float).T
        ticks = np.rint(months * DAYS_PER_MONTH / fleet.axes.days_per_tick)
        # The whole ages up to a limit reach half a tick further on average.
        ages = np.where(months == grid.current[0], grid.current_ticks, ticks) + 0.5
        if grid.current == _NO_LIMITS:
            ages[0] = 0.5
        measures = model.prices(ages, usages, sources)
        rows = places(own_modes, row_of)
        if product.claims.is_empty():
            rows[1:] = -1
        if label != ALL:
            kept = np.flatnonzero(rows >= 0)
            yield "term_prices", _rows(fleet, label, own_modes, kept, grid.limits, [grid.current], measures)
        for pool, figures in zip(pools, measures, strict=True):
            shared = figures.at(np.array([grid.limits.index(pair) for pair in common], dtype=np.int64))
            pool.add(shared, float(product.service.units.sum()), rows)
    if common:
        currents, measures = list({grid.current for grid in grids.values()}), [pool.mean() for pool in pools]
        yield "term_prices", _rows(fleet, ALL, modes, np.arange(len(modes)), common, currents, measures)


def _grid(fleet: Fleet, product: Population, pricing: Pricing) -> _Grid:
    terms = terms_of(product.product, fleet.settings)
    months, usage = np.inf, terms.usage_limit or np.inf
    if terms.age_limit:
        months = round(terms.age_limit * fleet.axes.days_per_tick / DAYS_PER_MONTH, 2)
        # 730 days are 24 months, to whoever asks what 36 would cost.
        months = round(months) if months > 0.5 and abs(months - round(months)) < 0.04 else months
    multiples = {0.5, 1.0, 1.5, 2.0}
    if months in (36, 48, 60):
        multiples = {0.5} | {each / months for each in range(24, 121, 12) if 0.5 <= each / months <= 2}
    ages: Sequence[float] = pricing.age_limits_months or [round(months * each, 2) for each in multiples]
    usages = pricing.usage_limits or [float(f"{usage * each:.5g}") for each in multiples - {1.0}]
    limits = list(
        pairs_of(sorted({months, *ages}), sorted({usage, *usages}) if product.has("usage") else [np.inf])
    )
    if _limited_blindly(product) or not product.service.total.any():
        limits = []
    return _Grid((months, usage), terms.age_limit or np.inf, [pair for pair in limits if pair != _NO_LIMITS])


def _limited_blindly(product: Population) -> bool:
    """Whether a usage limit cuts off claims, and nothing shows which ones."""
    return not product.has("usage") and any(each.usage_limited for each in product.covers)


def _reasons(product: Population, label: str, pricing: Pricing) -> Iterator[Finding]:
    if product.has("usage") or not (_limited_blindly(product) or pricing.usage_limits):
        return
    lacking = "Other terms cannot be priced" if _limited_blindly(product) else "Usage limits cannot be priced"
    why = (
        "no claim has a usage reading, so it is not known whether age or usage drives the failures. "
        "Map usage under [claims.columns]."
        if product.usage
        else "it is not known how fast units are used. Add a [survey], or state a distribution under [usage]."
    )
    yield Finding("info", "no_term_prices", f"{lacking}: {why}", label)


def _rows(
    fleet: Fleet,
    product: str,
    modes: list[str],
    rows: np.ndarray,
    limits: list[Limits],
    currents: list[Limits],
    measures: list[Figures],
) -> Columns:
    confidence, (claims, *costs) = fleet.settings.analysis.confidence, measures
    none_yet = no_event_bound(1 / np.maximum(claims.one_claim, 1e-300), confidence)
    lower, upper = mean_limits(claims.value, claims.se, confidence)
    values: dict[str, Floats | None] = {"claims_per_unit": claims.value, "claims_per_unit_lower": lower}
    values["claims_per_unit_upper"] = np.maximum(upper, none_yet)
    values |= {
        f"{name}_per_unit{end}": None for name in ("cost", "extra_cost") for end in ("", "_lower", "_upper")
    }
    if costs:
        cost, extra = costs
        # Costs are skewed, so their limits are taken on the log scale unless credits have cancelled them.
        signed = np.array(mean_limits(cost.value, cost.se, confidence, signed=True))
        lower, upper = np.where(cost.value > 0, mean_limits(cost.value, cost.se, confidence), signed)
        usual = ratio(cost.value.sum(axis=1), claims.value.sum(axis=1))[:, None]
        usual = np.where(usual != 0, usual, usual[0] or np.nan)
        values |= {"cost_per_unit": cost.value, "cost_per_unit_lower": lower}
        values["cost_per_unit_upper"] = np.maximum(upper, none_yet * usual)
        if _NO_LIMITS not in currents:
            # A longer age and a shorter usage may cost more or less, so only there can the limits span 0.
            ages, usages = (np.sign(np.nan_to_num(np.array(limits)) - np.nan_to_num(currents[0]))).T
            one_way = (ages * usages >= 0) & (len(currents) == 1) & (extra.value != 0)
            skewed = np.sort(
                np.sign(extra.value) * mean_limits(np.abs(extra.value), extra.se, confidence), axis=0
            )
            lower, upper = np.where(
                one_way, skewed, mean_limits(extra.value, extra.se, confidence, signed=True)
            )
            values |= {"extra_cost_per_unit": extra.value}
            values |= {"extra_cost_per_unit_lower": lower, "extra_cost_per_unit_upper": upper}
    main = costs[0] if costs else claims
    values |= {"extrapolated_share": main.extrapolated_share, "reliable": trusted(main)}
    months, usages = np.array(limits, dtype=float).T
    return {
        "product": product,
        "mode": Labels(modes, rows.repeat(len(limits))),
        "age_limit_months": np.tile(months, len(rows)),
        "usage_limit": np.tile(usages, len(rows)),
        "is_current": np.tile([[pair] == currents for pair in limits], len(rows)),
        **{name: None if each is None else each[rows].ravel() for name, each in values.items()},
    }
