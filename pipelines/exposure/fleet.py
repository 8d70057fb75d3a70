"""The fleet of one month: its populations, their exposure, and the groups that results are given for."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from estimators.changing_lag import OWN_CASES
from estimators.usage import UsageRates
from pipelines.config.analysis import ExposureSettings
from pipelines.config.terms import stated_terms
from pipelines.exposure.axes import Axes, round_up, strata_by_age, usage_edges
from pipelines.exposure.claim_columns import (
    of_each_product,
    on_axes,
    with_history,
    with_ticks,
    with_usual_costs,
)
from pipelines.exposure.claim_rows import ClaimIds
from pipelines.exposure.cohorts import Scope, has_dates, leaving_of
from pipelines.exposure.delays import Lag, SaleDelayModel, estimate_lag, sale_delay_model
from pipelines.exposure.hierarchies import Tree
from pipelines.exposure.known import FileAmounts, Known
from pipelines.exposure.payments import Payments
from pipelines.exposure.population import Population
from pipelines.exposure.risk_set import Group, claimed_modes
from pipelines.exposure.stops import Searches, stops_of
from pipelines.exposure.terms import limits_of, modes_by_terms, own_end
from pipelines.exposure.usage import UsagePattern, usage_patterns
from pipelines.exposure.write_offs import WriteOffs, with_write_offs
from pipelines.labels import ALL, UNSPECIFIED
from pipelines.progress import counted

Key = tuple[str, str]  # product and segment
_TABULATED_PRODUCTS = 40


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
    write_offs: WriteOffs
    usage: dict[str, UsagePattern | None]  # by product
    claim_ids: ClaimIds
    claim_days: pl.DataFrame  # see `Known`
    product_tree: Tree
    mode_tree: Tree
    payments: Payments
    file_amounts: FileAmounts

    def whole_groups(self) -> list[Group]:
        """The pooled group and each named product, without segments."""
        return [group for group in self.groups if group.segment == ALL]

    def shared_sources(self) -> set[str]:
        """The names of the surveys, lags and sale delays whose errors several products may have in common."""
        surveys = Counter(each.usage.source for each in self.products if each.usage)
        timings = Counter(source for each in self.products for source in each.service.shifts)
        return {source for source, products in (surveys + timings).items() if products > 1}


def build_fleet(known: Known, settings: ExposureSettings) -> Fleet:
    """The claims of `known` must be `by_product_and_unit`."""
    units, write_offs = with_write_offs(known.units, known.claims, known.as_of, settings)
    units = with_ticks(units, known.as_of, settings.monthly)
    claims = with_history(with_usual_costs(known.claims), known.as_of, settings.monthly)
    units_of = {str(key[0]): frame for key, frame in units.partition_by("product", as_dict=True).items()}
    patterns = usage_patterns(known.survey, dict(sorted(units_of.items())), settings)
    usage = {product: pattern.steady if pattern else None for product, pattern in patterns.items()}
    axes = _axes(known.as_of, units, claims, usage, settings)
    claims = on_axes(claims, axes).with_columns(limits_of(claims, settings, claims["mode"])["usage_limit"])
    claims_of = of_each_product(claims)
    searches = Searches.in_fleet(claims_of.values())
    mode_sets = modes_by_terms(sorted(claims["mode"].unique()), units, settings)
    categories = claims["mode"].dtype.categories  # type: ignore[attr-defined]
    mode_codes = {mode: code for code, mode in enumerate(categories.to_list())}

    length = len(axes.stratum_of_age)
    fleet_lag = estimate_lag(ALL, claims, settings, known.as_of, length)
    fleet_sale_delay = (
        sale_delay_model(ALL, units, claims, fleet_lag, None) if units["in_service"].has_nulls() else None
    )

    def with_own_delays(population: Population) -> Population:
        source, lag = repr((population.product, population.segment)), population.lag
        units, claims, sale_delay = population.units, population.claims, None
        if claims["lag"].count() >= OWN_CASES:
            lag = estimate_lag(source, claims, settings, known.as_of, length)
        if units["in_service"].has_nulls():
            sale_delay = sale_delay_model(source, units, claims, lag, population.sale_delay)
        return replace(population, lag=lag, sale_delay=sale_delay)

    def whole_product(name: str) -> Population:
        units, own = units_of[name], claims_of.get(name, claims.clear())
        own_modes = own["mode"].unique().to_list()
        claimed = [modes for modes in mode_sets if not modes.isdisjoint(own_modes)]
        scope = Scope(tuple(map(min, claimed or mode_sets))) if mode_sets else Scope()
        product = Population(
            *(name, ALL, usage[name], fleet_lag, fleet_sale_delay, units, own, axes),
            scope=scope,
            leaving=leaving_of(units, scope, axes),
            mode_codes=mode_codes,
            tabulated=len(usage) <= _TABULATED_PRODUCTS,
            mode_sets=mode_sets if len(mode_sets) > 1 else (),
        )
        product = with_own_delays(product) if len(units_of) > 1 else product
        return replace(product, stops=stops) if (stops := stops_of(product, claims, searches)) else product

    products = [whole_product(name) for name in counted(usage, "products")]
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
                segment = replace(whole, segment=f"{name}={key[0]}", units=parts[key], claims=own)
                segment = replace(segment, leaving=leaving_of(segment.units, segment.scope, axes))
                segments.append(with_own_delays(segment))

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
        write_offs,
        patterns,
        known.ids,
        known.claim_days,
        known.product_tree,
        known.mode_tree,
        known.payments,
        known.file_amounts,
    )


def _groups(products: list[Population], segments: list[Population]) -> list[Group]:
    modes = {each.product: claimed_modes([each]) for each in products}
    modes[ALL] = set().union(*modes.values())
    members: dict[Key, list[Population]] = defaultdict(list)
    for population in products + segments:
        members[ALL, population.segment].append(population)
        if [each.product for each in products] != [UNSPECIFIED]:
            members[population.product, population.segment].append(population)
    named = modes[ALL] != {UNSPECIFIED}
    mode_sets = products[0].mode_sets
    covers: list[dict[Key, Group]] = []
    for cover in mode_sets:
        groups = {}
        for key, populations in members.items():
            own, views = sorted(modes[key[0]] & cover), [each.cover_of(min(cover)) for each in populations]
            groups[key] = Group(*key, [ALL, *own], views, shown=own)
        covers.append(groups)
    groups = {}
    for key, populations in members.items():
        rows = [ALL, *sorted(modes[key[0]])] if named else [ALL]
        groups[key] = Group(*key, rows, [each.common for each in populations])
        if claimed := [each[key] for each in covers if each[key].shown]:
            groups[key] = replace(groups[key], shown=[ALL], covers=claimed, wholes=populations)
    return list(groups.values())


def _axes(
    as_of: date,
    units: pl.DataFrame,
    claims: pl.DataFrame,
    usage: dict[str, UsageRates | None],
    settings: ExposureSettings,
) -> Axes:
    undated = pl.col("in_service").is_null().any()
    since = pl.when(undated).then(pl.max_horizontal("in_service", "produced")).otherwise("in_service")
    oldest = max(frame.select(since.max().fill_null(0)).item() for frame in (units, claims))
    # Sale delays are counted on the same axis, also for the dated claimants.
    if units["in_service"].has_nulls():
        oldest = max(oldest, claims.select(pl.col("produced").max().fill_null(0)).item())
    terms = [each for product in usage for each in stated_terms(product, settings)]
    longest = max(each.age_limit or oldest for each in terms)
    if has_dates(units, "warranty_end_date"):
        longest = max(
            longest, *(each.select(own_end(settings.monthly).max()).item() or 0 for each in (units, claims))
        )
    last_age = min(longest, oldest)
    heavy_use = [float(rates.quantile(0.9)) * max(last_age, 1) for rates in usage.values() if rates]
    heaviest = [float(rates.rates[-1]) * max(last_age, 1) for rates in usage.values() if rates]
    # No exposure lies beyond the heaviest user, so a mistyped reading there must not stretch the axis.
    read = pl.col("usage").filter(pl.col("usage") <= max(heaviest, default=np.inf))
    top = max([*heavy_use, claims.select(read.quantile(0.999).fill_null(0)).item(), 1e-9])
    top = float(f"{np.ceil(top / round_up(top / 20)) * round_up(top / 20):.12g}")
    edges = usage_edges([each.usage_limit for each in terms], top, settings.analysis.usage_grid or ())
    return Axes(as_of, settings, *strata_by_age(as_of, oldest + 1, settings), last_age + 1, edges, top)
