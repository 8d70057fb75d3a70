"""`mode_scales`: fits the joint model to a population, and says which scale drives each of its modes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats
from estimators.in_service import InService
from estimators.intervals import z_score
from estimators.joint.model import JointModel, Records, fit_joint
from estimators.joint.records import Claims, Coverage
from estimators.joint.scales import Scales, survey_excess
from estimators.joint.usage import FleetUsage
from pipelines.analyses.tables import Part, texts
from pipelines.exposure.axes import SCALES, Scale
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.usage import STATE_SERVICE
from pipelines.findings import Finding
from pipelines.labels import ALL, UNSPECIFIED
from pipelines.progress import counted

# A scale is wrong for a mode whose beta is this far from it, and by this many standard errors. It is wrong
# for several modes together if such modes have this share of their claims.
_FAR, _ERRORS, _CLAIM_SHARE = 0.15, 2.58, 0.15
_YOUNGEST_DAYS, _YOUNGEST_MONTHS = 14, 2


@dataclass(frozen=True, eq=False)
class ProductScales:
    modes: list[str]
    usage: FleetUsage
    fitted: list[Scales]  # for the usage, and then for its alternatives

    @property
    def beta(self) -> Floats:
        return self.fitted[0].beta

    @property
    def se(self) -> Floats:
        return np.sqrt(self.fitted[0].se ** 2 + sum((each.beta - self.beta) ** 2 for each in self.fitted))

    def departs_from(self, scale: Scale) -> Bools:
        distance = self.beta if scale == "age" else 1 - self.beta
        return distance > np.maximum(_FAR, _ERRORS * self.se)


FleetScales = Mapping[str, ProductScales]
"""The fit `scales`, by product."""


def fit_scales(fleet: Fleet) -> FleetScales:
    """Without usage rates or without readings, every mode's scale is age."""
    return {each.product: _product_scales(fleet, each) for each in counted(fleet.products, "products")}


def _product_scales(fleet: Fleet, product: Population) -> ProductScales:
    modes = sorted(product.claims["mode"].unique()) or [UNSPECIFIED]
    pattern = fleet.usage[product.product]
    usage = pattern.by_age if pattern else FleetUsage.unknown()
    if product.has("usage"):
        fitted = fit_joint(_records(product, modes, False), usage).all_scales
    else:
        fitted = [Scales.of_age(len(modes), len(each.rates)) for each in (usage, *usage.alternatives)]
    return ProductScales(modes, usage, fitted)


def joint_model(
    population: Population, fitted: FleetScales, with_costs: bool = False
) -> tuple[JointModel, list[str]]:
    """And the labels of its rows. A segment has its product's scales, since it has no survey of its own."""
    scales = fitted[population.product]
    records = _records(population, scales.modes, with_costs)
    return fit_joint(records, scales.usage, scales.fitted), [ALL, *scales.modes]


def label_of(fleet: Fleet, population: Population) -> str:
    """Sales that name no product have results only for all products."""
    return ALL if [each.product for each in fleet.products] == [UNSPECIFIED] else population.product


def named_modes(fleet: Fleet) -> bool:
    return fleet.groups[0].modes != [ALL]


def own_scales(fleet: Fleet, fitted: FleetScales) -> dict[tuple[str, str], Scale]:
    """By product and mode, whichever of age and usage is nearer to the scale that drives it."""
    claims = _claims_by(fleet, fitted, lambda scales, _: scales.beta >= 0.5)
    return {key: "usage" if share > 0.5 else "age" for key, share in claims.items()}


def wrong_scales(fleet: Fleet, fitted: FleetScales) -> set[tuple[str, str, Scale]]:
    """The products, modes and scales for which an estimate on that scale alone is distorted."""

    def on_age(scales: ProductScales, product: Population) -> Bools:
        # Heavy users fail sooner, but without a usage limit they also stay in view.
        covers = [_cover(product, mode) for mode in scales.modes]
        limited = {cover: cover.usage_limited for cover in set(covers)}
        return scales.departs_from("age") & np.array([limited[cover] for cover in covers])

    def on_usage(scales: ProductScales, _: Population) -> Bools:
        return scales.departs_from("usage") | (scales.usage.decline > 0)

    return {
        (*key, scale)
        for scale, rule in zip(SCALES, (on_age, on_usage), strict=True)
        for key, share in _claims_by(fleet, fitted, rule).items()
        if share > _CLAIM_SHARE
    }


def _claims_by(
    fleet: Fleet, fitted: FleetScales, rule: Callable[[ProductScales, Population], Bools]
) -> dict[tuple[str, str], float]:
    """By product and mode, also for all of them: the share of the claims whose own mode meets the rule."""
    meeting, every = defaultdict[tuple[str, str], float](float), defaultdict[tuple[str, str], float](float)
    for product in (each for each in fleet.products if each.has("usage")):
        scales = fitted[product.product]
        claims = scales.fitted[0].claims
        for sums, amounts in ((meeting, claims * rule(scales, product)), (every, claims)):
            for mode, amount in (
                (ALL, float(amounts.sum())),
                *zip(scales.modes, amounts.tolist(), strict=True),
            ):
                sums[product.product, mode] += amount
                sums[ALL, mode] += amount
    return {key: meeting[key] / claims for key, claims in every.items() if claims}


def scale_tables(fleet: Fleet, fitted: FleetScales) -> Iterator[Part]:
    z = z_score(fleet.settings.analysis.confidence)
    for product in fleet.products:
        if not product.has("usage") or product.claims.is_empty():
            continue
        scales, label = fitted[product.product], label_of(fleet, product)
        drivers = texts(["unclear", "usage", "age", "both"])
        columns = {
            "product": label,
            "mode": texts(scales.modes if named_modes(fleet) else [ALL]),
            "claims": np.rint(scales.fitted[0].claims).astype(np.int64),
            "beta": scales.beta,
            "beta_se": scales.se,
            "beta_lower": scales.beta - z * scales.se,
            "beta_upper": scales.beta + z * scales.se,
            "borrowed_share": scales.fitted[0].borrowed,
            "reference_rate": scales.usage.reference * fleet.axes.ticks_per_year,
            "driver": drivers[scales.departs_from("age") + 2 * scales.departs_from("usage")],
        }
        yield "mode_scales", columns
        yield from _heavy_users(fleet, product, scales)


def _heavy_users(fleet: Fleet, product: Population, scales: ProductScales) -> Iterator[Finding]:
    pattern, factors = fleet.usage[product.product], [survey_excess(each) for each in scales.fitted]
    # The sign must show however the uncertain parts of the usage are taken, and is told only once.
    if not pattern or not all(factors) or any(each.severity == "warning" for each in pattern.findings):
        return
    if scales.usage.respondents is None:
        seeming, advice = "The stated usage rates seem too high", "Check mean_per_year under [usage]."
    else:
        seeming = "The survey seems to favour heavy users"
        advice = f"Check who was asked, and the unit of usage. {STATE_SERVICE}"
    message = (
        f"{seeming}: units would be used at least {factors[0]:.2f} times as much as claimants of the same "
        f"age. If so, curves by usage are too low, and lives too long. {advice}"
    )
    yield Finding("warning", "survey_favours_heavy_users", message, label_of(fleet, product))


def _records(population: Population, modes: list[str], with_costs: bool) -> Records:
    """Where a mode's claims stop before its cover does, the stop is taken for its limit."""
    column, codes = population.column, population.mode_codes
    mode = np.zeros(len(codes), dtype=np.int64)
    mode[[codes[each] for each in modes if each in codes]] = [
        n for n, each in enumerate(modes) if each in codes
    ]
    mode, unit = mode.take(column("mode")), np.full(len(population.claims), -1)
    unit[population.repeats[0]] = population.repeats[1]
    stops = [population.stops.get(each) for each in modes]
    ends = np.array(
        [(stop.age or np.inf, stop.usage or np.inf) if stop else (np.inf, np.inf) for stop in stops]
    )
    claims = Claims(
        mode,
        column("age"),
        _usage(population),
        _quantity_within(population, *ends[mode].T) if population.stops else column("quantity"),
        column("first_of_mode"),
        unit,
        column("cost") if with_costs else None,
    )
    keys = [
        (_cover(population, each), age, usage)
        for each, (age, usage) in zip(modes, ends.tolist(), strict=True)
    ]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    common, earliest = population.common, ends.min(axis=0)
    second_mode = common.column("first_of_mode") & ~common.column("first")
    return Records(
        claims,
        [_coverage(*key) for key in numbers],
        np.array([numbers[key] for key in keys]),
        _coverage(common, *earliest),
        float(_quantity_within(common, *earliest) @ second_mode),
        _YOUNGEST_MONTHS if population.axes.settings.monthly else _YOUNGEST_DAYS,
    )


def _cover(population: Population, mode: str) -> Population:
    """A product with no claims has a mode that is in no cover."""
    for modes, cover in zip(population.mode_sets, population.covers, strict=False):
        if mode in modes:
            return cover
    return population.common


def _coverage(cover: Population, last_age: float, last_usage: float) -> Coverage:
    parts = []
    for cohort in cover.cohorts:
        service, limit = cohort.service, min(cohort.usage_limit or np.inf, last_usage)
        if last_age < np.inf:
            kept = np.arange(len(service.total)) <= last_age
            shifts = {source: shift * kept for source, shift in service.shifts.items()}
            service = InService(service.units, service.by_stratum * kept, shifts)
        parts.append((service, limit if limit < np.inf else None))
    return parts


def _usage(population: Population) -> Floats:
    return population.claims["usage"].cast(pl.Float64).to_numpy()


def _quantity_within(population: Population, age: Floats | float, usage: Floats | float) -> Floats:
    return population.column("quantity") * ((population.column("age") <= age) & ~(_usage(population) > usage))
