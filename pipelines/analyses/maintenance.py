"""`maintenance` and `spares`: when to replace a part and how many to hold, from its fit on its own scale."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import polars as pl

from estimators.arrays import Floats, ratio
from estimators.lifetime import replacement
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.fitting import Fit
from estimators.lifetime.replacement import Policy
from estimators.lifetime.spares import Demand, repeat_factor, stock
from estimators.lifetime.wald import extremes
from estimators.stays import Stays
from pipelines.analyses.forecast.levels import failures_within
from pipelines.analyses.forecast.model import Rates
from pipelines.analyses.joint.scales import FleetScales, own_scales, wrong_scales
from pipelines.analyses.models.fitted import Fitted, Model, fit_risk_set
from pipelines.analyses.models.life_axis import Convention, last_observed
from pipelines.analyses.tables import Columns, Part, texts
from pipelines.config.maintenance import Maintenance, Spares
from pipelines.config.models import Models
from pipelines.exposure.axes import SCALES
from pipelines.exposure.cohorts import NEVER
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL, folded, setting_for
from pipelines.progress import counted

POLICIES = ("failure", "age", "block", "minimal_repair")
COVERS = ("inside", "outside", "all")
# Within this much AIC the data hardly tell two fits apart, and the choice should not flip each month.
CLOSE_AIC = 4.0


@dataclass(frozen=True, eq=False)
class ModeLife:
    """One product's mode, on its own scale."""

    fitted: Fitted
    row: int

    @property
    def mode(self) -> str:
        return self.fitted.risk_set.modes[self.row]

    @cached_property
    def models(self) -> list[Model]:
        """Those that fit about as well as the best, in the config's order. The first is used."""
        made = [model for model in self.fitted.models if self.row in model.rows]
        made = [model for model in made if self.reliable(model)] or made
        best = min((model.fit(self.row).aic for model in made), default=0)
        return [model for model in made if model.fit(self.row).aic <= best + CLOSE_AIC]

    @cached_property
    def fit(self) -> Fit:
        return self.models[0].fit(self.row)

    @property
    def rivals(self) -> list[Distribution]:
        return [model.fit(self.row).distribution for model in self.models[1:]]

    @property
    def confidence(self) -> float:
        return self.fitted.risk_set.axes.settings.analysis.confidence

    def reliable(self, model: Model) -> bool:
        return bool(self.fitted.reliable(model)[model.rows == self.row][0])

    def rows(self, estimate: Callable[[], tuple[Columns, list[list[str]]]], **labels: object) -> Columns:
        """`estimate` gives columns, and for each row the sentences of its note."""
        risk_set = self.fitted.risk_set
        labels |= {"product": risk_set.product, "mode": self.mode, "scale": risk_set.scale, "reliable": False}
        if not self.models:
            why = self.fitted.models[0].failures[self.row].reason
            return labels | {"note": f"No life could be fitted: {why}."}
        labels["distribution"], reliable = self.fit.family.name, self.reliable(self.models[0])
        try:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                columns, notes = estimate()
        except (ValueError, ArithmeticError):
            return labels | {"note": "The fit is too uncertain, or too extreme, to compute this from."}
        why = "it has few claims, or does not describe them"
        if self.fitted.wrong_scale[self.row]:
            why = "neither age nor usage alone drives the mode"
        doubt = [] if reliable else [f"The fit is unreliable: {why}."]
        return (
            labels
            | columns
            | {"reliable": reliable, "note": texts(" ".join(n + doubt) or None for n in notes)}
        )


def maintenance_tables(
    fleet: Fleet,
    scales: FleetScales,
    book: Book,
    rates: Rates,
    models: Models,
    maintenance: Mapping[str, Maintenance],
    spares: Spares | None,
) -> Iterator[Part]:
    modes = fleet.groups[0].modes[1:] or [ALL]
    stocked = (spares.modes or modes) if spares else []
    claimed, named = set(map(folded, modes)), set(map(folded, stocked))
    for section, names in (("maintenance", maintenance), ("spares", stocked)):
        for name in (name for name in names if folded(name) not in claimed):
            advice = (
                f'The claims name no modes, so write "{ALL}".' if modes == [ALL] else "Check the spelling."
            )
            yield Finding(
                "warning", "unknown_mode", f'[{section}] names "{name}", which no claim has yet. {advice}'
            )
    in_stock = {mode for mode in modes if folded(mode) in named}
    wanted = in_stock | {mode for mode in modes if setting_for(mode, maintenance)}
    # The modes of one risk set come together, and share its units.
    demand_of = lru_cache(1)(_demand)
    confidence, codes = (
        fleet.settings.analysis.confidence,
        {x: n for n, x in enumerate([ALL, *book.triangle.modes])},
    )
    covered = failures_within(book, rates.fit, spares.lead_time_days, confidence) if spares else {}
    for life in counted(_lives(fleet, scales, models, wanted) if wanted else (), "modes"):
        if isinstance(life, Finding):
            yield life
            continue
        if costs := setting_for(life.mode, maintenance):
            yield "maintenance", _policy_rows(life, costs)
        if spares and life.mode in in_stock:
            level = covered[life.fitted.risk_set.product]
            inside = level.estimates[0][:, level.codes == codes[life.mode]][:, 0]
            yield "spares", _spare_rows(life, spares, inside, demand_of)


def _lives(
    fleet: Fleet, scales: FleetScales, models: Models, wanted: set[str]
) -> Iterator[ModeLife | Finding]:
    own, wrong = own_scales(fleet, scales), wrong_scales(fleet, scales)
    convention, products = Convention.of(fleet, models), fleet.whole_groups()
    models = models if models.distributions else Models(monthly_convention=models.monthly_convention)
    for group in (cover for product in products[1:] or products for cover in product.with_covers()):
        for scale in SCALES:
            shown = group.modes if group.shown is None else group.shown
            modes = [
                mode for mode in shown if mode in wanted and own.get((group.product, mode), "age") == scale
            ]
            if modes and (risk_set := group.risk_set(scale)):
                rows = [risk_set.row_of[mode] for mode in modes]
                fitted = fit_risk_set(risk_set, convention, models, wrong, only=np.unique(rows))
                yield from (ModeLife(fitted, row) for row in rows)
            elif modes:
                message = (
                    "There are no replacement intervals or spares, since no life can be fitted. Under a "
                    "usage limit that needs a survey, or rates under [usage]."
                )
                yield Finding("warning", "no_life", message, group.product)


def _policies(life: Distribution, costs: Maintenance) -> list[Policy]:
    """Each is set against replacing on failure, and becomes that where it saves nothing."""
    unplanned = replacement.failure_replacement(life, costs.failure_cost)
    policies = [unplanned]
    for best in (replacement.age_replacement, replacement.block_replacement, replacement.minimal_repair):
        policy = best(life, costs.planned_cost, costs.failure_cost)
        pays = policy.interval and policy.cost_rate < unplanned.cost_rate
        policies.append(policy if pays else replace(unplanned, note=policy.note or policies[-1].note))
    return policies


def _policy_rows(life: ModeLife, costs: Maintenance) -> Columns:
    risk_set = life.fitted.risk_set
    unit, usage = risk_set.axes.unit(risk_set.scale), risk_set.populations[0].usage
    per_tick = float(usage.rates @ usage.shares) if usage and risk_set.scale == "usage" else 1.0
    per_day = per_tick / risk_set.axes.days_per_tick

    def figures(distribution: Distribution) -> Floats:
        return np.array(
            [(p.interval or np.inf, p.cost_rate, p.saving) for p in _policies(distribution, costs)]
        ).T

    def estimate() -> tuple[Columns, list[list[str]]]:
        distribution = life.fit.distribution
        policies = _policies(distribution, costs)
        limits = np.array(extremes(life.fit, figures, life.confidence))  # (value and limits, figure, policy)
        notes = [[policy.note] if policy.note else [] for policy in policies]
        for at in np.flatnonzero(np.isfinite(limits[0, 0]) & np.isinf(limits[2, 0])):
            notes[at].append(
                "The data do not show that planned replacement pays. By the fit it would save "
                f"{policies[at].saving:.1%} at {policies[at].interval:,.0f} {unit}, but it may save nothing."
            )
            policies[at], limits[:, :, at] = policies[0], limits[:, :, 0]
        for rival in life.rivals:
            other = figures(rival)[0]
            for at in np.flatnonzero(
                np.isfinite(limits[0, 0]) & ((other < limits[1, 0]) | (other > limits[2, 0]))
            ):
                gives = f"{other[at]:,.0f} {unit}" if np.isfinite(other[at]) else "no interval"
                notes[at].append(f"The {rival.family.name} fits about as well, and gives {gives}.")
        reach = np.where(np.isfinite(limits[0, 0]), limits[0, 0], distribution.mean)
        columns = {
            name + end: limits[side, figure]
            for figure, name in enumerate(("interval", "cost_rate", "saving"))
            for side, end in enumerate(("", "_lower", "_upper"))
        } | {"extrapolated": reach > last_observed(risk_set)}
        if costs.repair_days is not None:
            downtimes = costs.repair_days * per_day, costs.planned_days * per_day
            columns["availability"] = np.array([policy.availability(*downtimes) for policy in policies])
        return columns, notes

    unknown = _nulls("interval", "cost_rate", "saving") | dict.fromkeys(("availability", "extrapolated"))
    return unknown | life.rows(estimate, policy=texts(POLICIES), unit=unit)


def _demand(fitted: Fitted, lead_time_days: float) -> Demand:
    risk_set = fitted.risk_set
    cover, lead = risk_set.populations[0], lead_time_days / risk_set.axes.days_per_tick
    within_lead = np.minimum(lead - np.arange(np.ceil(lead)), 1)
    ages = np.arange(len(risk_set.axes.stratum_of_age) + len(within_lead) + 1)

    def passing(stays: Stays) -> Floats:
        return within_lead @ stays.by_time(ages, 1, len(within_lead))

    stays = cover.stays()
    endless = [replace(each, last=np.where(each.removed, each.last, NEVER)) for each in stays]
    return Demand.of(
        fitted.convention.life("age", ages[:-1].astype(float)),
        np.sum([passing(each) for each in endless], axis=0),
        [(passing(each), cohort.usage_limit) for each, cohort in zip(stays, cover.cohorts, strict=True)],
        cover.usage,
        risk_set.scale == "usage",
    )


def _spare_rows(
    life: ModeLife, spares: Spares, inside: Floats, demand_of: Callable[[Fitted, float], Demand]
) -> Columns:
    """`inside` is the rate model's demand within cover, with its limits. The fitted life gives the rest."""
    risk_set, cells = life.fitted.risk_set, life.fitted.cells
    claims = risk_set.populations[0].claims.filter(pl.lit(life.mode == ALL) | (pl.col("mode") == life.mode))
    first = float(claims.filter("first_of_mode")["quantity"].sum())

    def estimate() -> tuple[Columns, list[list[str]]]:
        distribution, demand = life.fit.distribution, demand_of(life.fitted, spares.lead_time_days)
        repeats = float(claims["quantity"].sum()) - first
        factor = repeat_factor(distribution, cells.edges, cells.exposed, first, repeats)
        by_life = factor * np.array(extremes(life.fit, demand.expected, life.confidence))
        outside = by_life[:, 1]
        both = inside[0] + outside[0] + np.hypot(inside - inside[0], outside - outside[0]) * (0, -1, 1)
        expected, lower, upper = np.column_stack([inside, outside, both])
        raised = (
            f"Repaired units come back sooner than new parts would, so demand is raised by {factor - 1:.0%}."
        )
        notes = [[raised] if factor > 1.005 and each != COVERS[0] else [] for each in COVERS]
        for rival in life.rivals:
            other = np.array([inside[0], beyond := factor * demand.expected(rival)[1], inside[0] + beyond])
            for at in np.flatnonzero((other < lower) | (other > upper)):
                notes[at].append(f"The {rival.family.name} fits about as well, and expects {other[at]:,.1f}.")
        observed = factor * demand.expected(distribution, last_observed(risk_set))
        held = [
            stock(*each, life.confidence, spares.service_level)
            for each in zip(expected, lower, upper, strict=True)
        ]
        return {
            "demand": expected,
            "demand_lower": lower,
            "demand_upper": upper,
            "stock": np.array(held),
            "extrapolated_share": ratio(by_life[0] - observed, by_life[0]).clip(0, 1),
        }, notes

    unknown = _nulls("demand") | dict.fromkeys(("stock", "extrapolated_share"))
    return unknown | life.rows(
        estimate,
        cover=texts(COVERS),
        lead_time_days=spares.lead_time_days,
        service_level=spares.service_level,
    )


def _nulls(*figures: str) -> Columns:
    return dict.fromkeys(
        ["distribution", *(name + end for name in figures for end in ("", "_lower", "_upper"))]
    )
