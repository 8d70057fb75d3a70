"""The fleet of one month: its populations, their exposure, and the groups that results are given for."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from estimators.usage import UsageRates
from pipelines.config.analysis import DAYS_PER_MONTH, DAYS_PER_YEAR, ExposureSettings
from pipelines.exposure.axes import SCALES, Axes, round_up, strata_by_age, usage_edges
from pipelines.exposure.claim_columns import on_axes, with_history, with_ticks, with_usual_costs
from pipelines.exposure.delays import (
    OWN_CASES,
    Lag,
    SaleDelayModel,
    estimate_lag,
    in_service,
    sale_delay_model,
)
from pipelines.exposure.known import Known
from pipelines.exposure.population import Population
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.exposure.terms import Terms, terms_of
from pipelines.labels import ALL, UNSPECIFIED, setting_for


@dataclass(frozen=True, eq=False)
class Fleet:
    as_of: date
    settings: ExposureSettings
    axes: Axes
    products: list[Population]  # one per product; "(unspecified)" when the sales name none
    groups: list[Group]  # the first is everything pooled
    lag: Lag  # of all claims together
    sale_delay: SaleDelayModel | None
    has_costs: bool
    costs_filled: int  # claims that took the mean cost
    unsplit: list[str]  # segment columns that cannot be used, because some claims have no segment

    def whole_groups(self) -> list[Group]:
        """The pooled group and each named product, without segments."""
        return [group for group in self.groups if group.segment == ALL]

    def risk_sets(self, segments: bool = True) -> Iterator[RiskSet]:
        for group in self.groups if segments else self.whole_groups():
            yield from filter(None, map(group.risk_set, SCALES))


def build_fleet(known: Known, settings: ExposureSettings) -> Fleet:
    units = with_ticks(known.units, known.as_of, settings.monthly)
    claims = with_history(with_usual_costs(known.claims), known.as_of, settings.monthly)
    units_of = {str(key[0]): frame for key, frame in units.partition_by("product", as_dict=True).items()}
    terms = {product: terms_of(product, settings) for product in sorted(units_of)}
    usage = _usage_rates(known.survey, list(terms), settings)
    axes = _axes(known.as_of, units, claims, terms, usage, settings)
    claims = on_axes(claims, axes)
    claims_of = claims.partition_by("product", as_dict=True)

    length = len(axes.stratum_of_age)
    fleet_lag = estimate_lag(ALL, claims, settings, known.as_of, length)
    fleet_sale_delay = (
        sale_delay_model(ALL, units, claims, fleet_lag, None) if units["in_service"].has_nulls() else None
    )

    def population(
        product: str,
        segment: str,
        units: pl.DataFrame,
        claims: pl.DataFrame,
        lag: Lag,
        sale_delay: SaleDelayModel | None,
    ) -> Population:
        if len(terms) > 1 or segment != ALL:
            source = repr((product, segment))
            if claims["lag"].count() >= OWN_CASES:
                lag = estimate_lag(source, claims, settings, known.as_of, length)
            sale_delay = (
                sale_delay_model(source, units, claims, lag, sale_delay)
                if units["in_service"].has_nulls()
                else None
            )
        service = in_service(units, lag, sale_delay, terms[product].age_limit, axes)
        return Population(
            product, segment, terms[product], usage[product], lag, sale_delay, units, claims, service, axes
        )

    products = [
        population(
            product,
            ALL,
            units_of[product],
            claims_of.get((product,), claims.clear()),
            fleet_lag,
            fleet_sale_delay,
        )
        for product in terms
    ]
    segments, unsplit = [], []
    for index, name in enumerate(settings.analysis.segments):
        column = f"segment_{index}"
        keys = ["product", column]
        if len(claims.select(keys).unique().join(units.select(keys).unique(), keys, how="anti")):
            unsplit.append(name)
            continue
        for whole in products:
            parts = whole.units.partition_by(column, as_dict=True)
            part_claims = whole.claims.partition_by(column, as_dict=True)
            for key in sorted(parts):
                own = part_claims.get(key, claims.clear())
                segments.append(
                    population(
                        whole.product, f"{name}={key[0]}", parts[key], own, whole.lag, whole.sale_delay
                    )
                )

    costed = known.claims["cost"].count()
    filled = len(claims) - costed if costed else 0
    groups = _groups(products, segments)
    return Fleet(
        known.as_of,
        settings,
        axes,
        products,
        groups,
        fleet_lag,
        fleet_sale_delay,
        costed > 0,
        filled,
        unsplit,
    )


def _groups(products: list[Population], segments: list[Population]) -> list[Group]:
    modes = {each.product: set(each.claims["mode"].unique()) for each in products}
    modes[ALL] = set().union(*modes.values())
    members: dict[tuple[str, str], list[Population]] = defaultdict(list)
    for population in products + segments:
        members[ALL, population.segment].append(population)
        if [each.product for each in products] != [UNSPECIFIED]:
            members[population.product, population.segment].append(population)
    named = modes[ALL] != {UNSPECIFIED}
    groups = {
        key: Group(*key, [ALL, *sorted(modes[key[0]])] if named else [ALL], populations)
        for key, populations in members.items()
    }
    parts = [group for (product, segment), group in groups.items() if product != ALL and segment == ALL]
    groups[ALL, ALL] = replace(groups[ALL, ALL], parts=parts)
    return list(groups.values())


def _usage_rates(
    survey: pl.DataFrame, products: list[str], settings: ExposureSettings
) -> dict[str, UsageRates | None]:
    days = DAYS_PER_MONTH if settings.monthly else 1.0
    if settings.usage:
        stated = {
            product: setting_for(product, settings.usage.products) or settings.usage for product in products
        }
        return {
            product: UsageRates.stated(own.distribution, own.mean_per_year, own.sd_per_year).scaled(
                days / DAYS_PER_YEAR
            )
            for product, own in stated.items()
        }
    surveys = {
        product: UsageRates.surveyed(
            f"survey:{product!r}", (rows["usage"] / rows["age_days"]).to_numpy() * days
        )
        for (product,), rows in survey.partition_by("product", as_dict=True).items()
        if len(rows) > 1  # one reading says nothing about the spread
    }
    return {product: surveys.get(product) or surveys.get(None) for product in products}


def _axes(
    as_of: date,
    units: pl.DataFrame,
    claims: pl.DataFrame,
    terms: dict[str, Terms],
    usage: dict[str, UsageRates | None],
    settings: ExposureSettings,
) -> Axes:
    undated = pl.col("in_service").is_null().any()
    since = pl.when(undated).then(pl.max_horizontal("in_service", "produced")).otherwise("in_service")
    oldest = max(frame.select(since.max().fill_null(0)).item() for frame in (units, claims))
    # Sale delays are counted on the same axis, also for the dated claimants.
    if units["in_service"].has_nulls():
        oldest = max(oldest, claims.select(pl.col("produced").max().fill_null(0)).item())
    last_age = max(min(each.age_limit or oldest, oldest) for each in terms.values())
    heavy_use = [float(rates.quantile(0.9)) * max(last_age, 1) for rates in usage.values() if rates]
    heaviest = [float(rates.rates[-1]) * max(last_age, 1) for rates in usage.values() if rates]
    # No exposure lies beyond the heaviest user, so a mistyped reading there must not stretch the axis.
    read = pl.col("usage").filter(pl.col("usage") <= max(heaviest, default=np.inf))
    top = max([*heavy_use, claims.select(read.quantile(0.999).fill_null(0)).item(), 1e-9])
    top = float(f"{np.ceil(top / round_up(top / 20)) * round_up(top / 20):.12g}")
    edges = usage_edges(
        [each.usage_limit for each in terms.values()], top, settings.analysis.usage_grid or ()
    )
    return Axes(settings, *strata_by_age(as_of, oldest + 1, settings), last_age + 1, edges, top)
