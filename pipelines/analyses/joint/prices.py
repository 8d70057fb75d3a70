"""`term_prices`: claims and cost of the next unit built, under other age and usage limits.

The level is the rate model's, so today's terms cost the next unit's accrual. The joint model gives only the
shape: how much more or less other limits would cost.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product as pairs_of

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.intervals import mean_limits, z_score
from estimators.joint.figures import Figures
from estimators.triangle import NEXT_UNIT, Triangle
from pipelines.analyses.forecast.levels import Level, next_unit_levels, next_unit_shares
from pipelines.analyses.forecast.model import Rates
from pipelines.analyses.joint.curves import trusted
from pipelines.analyses.joint.scales import FleetScales, joint_model
from pipelines.analyses.tables import Columns, Labels, Part
from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.config.pricing import Pricing
from pipelines.exposure.cohorts import NEVER
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL
from pipelines.progress import counted

Limits = tuple[float, float]  # in months and in usage; infinite for none
_NO_LIMITS = np.inf, np.inf
_MOST_TERMS, _MOST_ON_GRID = 12, 3  # of the next unit's different terms: that are priced, and that get rows


@dataclass(frozen=True, eq=False)
class _Terms:
    """One product's terms for the next unit, and the limits that it is priced under."""

    ticks: Floats  # (terms,): the age limit of each
    current: list[Limits]
    shares: Floats  # (the total and all the fleet's modes, terms): of the units that have each
    limits: list[Limits]

    def is_current(self, codes: Ints, limits: Sequence[Limits]) -> Bools:
        """(codes, limits). Where units differ in their terms, none is."""
        same = np.array([[each == other for other in limits] for each in self.current], dtype=float)
        return np.asarray(self.shares[codes] @ same > 1 - 1e-6)


@dataclass(frozen=True, eq=False)
class _Prices:
    """Of claims or of cost, as (rows, limits). Products add up by their shares of the next unit."""

    value: Floats
    extrapolated: Floats  # the part of the value that lies past the data
    reliable: Floats  # likewise, the part that can be relied on
    errors: Floats  # (2, rows, limits): standard errors of the shape, and of the extra cost


def price_tables(
    fleet: Fleet, scales: FleetScales, book: Book, rates: Rates, pricing: Pricing
) -> Iterator[Part]:
    triangle, confidence = book.triangle, fleet.settings.analysis.confidence
    levels, weights = next_unit_levels(book, rates.fit, confidence), next_unit_shares(triangle)
    parts, labels = dict(triangle.by_product()), [ALL, *triangle.modes]
    terms = {
        x.number: _terms(fleet.products[x.number], x.number, parts[x.number], x.layout.mix.modes, pricing)
        for x in rates.fit.products
    }
    # All products together are priced under the terms that each of them is.
    common = [
        pair for pair in next(iter(terms.values())).limits if all(pair in x.limits for x in terms.values())
    ]
    sums, current = (
        np.zeros((2, 7, len(labels), len(common))),
        np.ones((len(labels), len(common)), dtype=bool),
    )
    for number, own in counted(terms.items(), "products"):
        population, label = fleet.products[number], book.label(number)
        yield from _reasons(population, label, pricing)
        if not own.limits:
            continue
        level = levels[label]
        prices = _priced(fleet, population, scales, own, level, labels, rates.fit.assumptions.horizon)
        if label != ALL:
            is_current = own.is_current(level.codes, own.limits)
            yield (
                "term_prices",
                _rows(label, labels, level, own.limits, own.current, is_current, prices, confidence),
            )
        at = [own.limits.index(pair) for pair in common]
        current[level.codes] &= own.is_current(level.codes, common)
        for total, each in zip(sums, prices, strict=False):
            # The same parts age alike in all products, so errors past the data do not average out.
            alike = each.errors * np.sqrt(ratio(each.extrapolated, each.value).clip(0, 1)) * weights[number]
            amounts = np.array([each.value, each.extrapolated, each.reliable]) * weights[number]
            total[:, level.codes] += np.concatenate(
                [amounts, alike, (each.errors * weights[number]) ** 2 - alike**2]
            )[..., at]
    if common:
        level, currents = levels[ALL], list({pair for each in terms.values() for pair in each.current})
        pooled = [
            _Prices(x[0], x[1], x[2], np.sqrt(x[3:5] ** 2 + x[5:].clip(0)))
            for x in sums[: len(level.estimates), :, level.codes]
        ]
        yield (
            "term_prices",
            _rows(ALL, labels, level, common, currents, current[level.codes], pooled, confidence),
        )


def _terms(population: Population, number: int, part: Triangle, modes: Ints, pricing: Pricing) -> _Terms:
    """Where a mode's claims stop before its cover does, the stop is taken for its limit."""
    stops, days = part.products[number].stops, population.axes.days_per_tick
    if not population.has("usage"):
        stops = {mode: (age, np.inf) for mode, (age, _) in stops.items()}
    kinds = [(cover, *stops.get(mode, _NO_LIMITS)) for mode, cover in enumerate(part.cover_of_mode.tolist())]
    distinct = {each: place for place, each in enumerate(dict.fromkeys(kinds))}
    units: dict[tuple[float, float], Floats] = {}
    for each in part.select(status=NEXT_UNIT).units:
        for last in np.unique(each.stays.last).tolist():
            for (cover, age, usage), place in distinct.items():
                if cover == each.cover:
                    key = min(np.inf if last >= NEVER else last, age), min(each.usage_limit, usage)
                    units.setdefault(key, np.zeros(len(distinct)))[place] += each.stays.units @ (
                        each.stays.last == last
                    )
    of_mode = np.array([distinct[each] for each in kinds])
    keys = sorted(units, key=lambda key: -units[key][of_mode[modes]].sum())[:_MOST_TERMS]
    shares = np.array([units[key] for key in keys]).T[of_mode]
    shares = ratio(shares, shares.sum(axis=1, keepdims=True))
    shares = np.vstack([shares[modes].mean(axis=0), shares])
    current = [(_in_months(age * days), usage) for age, usage in keys]

    (months, usage), multiples = current[0], {0.5, 1.0, 1.5, 2.0}
    if months in (36, 48, 60):
        multiples = {0.5} | {each / months for each in range(24, 121, 12) if 0.5 <= each / months <= 2}
    usual = [round(months * each, 2) for each in multiples]
    ages: set[float] = {*(pricing.age_limits_months or usual)}
    usages = {*(pricing.usage_limits or [float(f"{usage * each:.5g}") for each in multiples - {1.0}])}
    own = [pair for pair, share in zip(current, shares[0], strict=True) if share][:_MOST_ON_GRID]
    ages, usages = ages | {age for age, _ in own}, usages | {each for _, each in own}
    limits = list(pairs_of(sorted(ages), sorted(usages) if population.has("usage") else [np.inf]))
    if _limited_blindly(population) or not population.service.total.any():
        limits = []
    return _Terms(
        np.array([age for age, _ in keys], float), current, shares, [x for x in limits if x != _NO_LIMITS]
    )


def _in_months(days: float) -> float:
    """730 days are 24 months, to whoever asks what 36 would cost."""
    months = round(days / DAYS_PER_MONTH, 2)
    return round(months) if 0.5 < months < np.inf and abs(months - round(months)) < 0.04 else months


def _priced(
    fleet: Fleet,
    population: Population,
    scales: FleetScales,
    terms: _Terms,
    level: Level,
    labels: list[str],
    horizon: int,
) -> list[_Prices]:
    """Of the claims and, if there are costs, of the cost."""
    model, modes = joint_model(population, scales, fleet.has_costs)
    per_month, known = (
        DAYS_PER_MONTH / fleet.axes.days_per_tick,
        dict(zip(terms.current, terms.ticks, strict=True)),
    )
    of_month = {months: ticks for (months, _), ticks in known.items()}
    # With no age limit, the next unit's accrual runs from the middle of next month to the horizon.
    now = np.where(np.isfinite(terms.ticks), terms.ticks, (horizon - 0.5) * per_month)
    others = [of_month.get(months, np.rint(months * per_month)) for months, _ in terms.limits]
    # The whole ages up to a limit reach half a tick further on average.
    ages, usages = (
        np.concatenate([now[:1], now, others]) + 0.5,
        [x for _, x in (terms.current[0], *terms.current, *terms.limits)],
    )
    claims, *costs = model.prices(ages, np.array(usages, dtype=float), ())
    row_of = {mode: row for row, mode in enumerate(modes)}
    rows = np.array([row_of.get(labels[code], 0) for code in level.codes.tolist()])
    in_cover = (
        np.minimum(ages[:, None], model.usage.age_at_usage(np.array(usages, dtype=float)))
        @ model.usage.shares
    )[1:]
    shares = terms.shares[level.codes]
    found = [_levelled(claims, None, rows, shares, level.estimates[0][0], in_cover)]
    return (
        [*found, _levelled(costs[0], costs[1], rows, shares, level.estimates[1][0], in_cover)]
        if costs
        else found
    )


def _levelled(
    shape: Figures, extra: Figures | None, rows: Ints, shares: Floats, level: Floats, in_cover: Floats
) -> _Prices:
    """Scales each row's shape so that its current terms, the leading points, cost `level`.

    A mode with no claim has the shape of all modes, and a product with none that of the time in cover.
    """
    now, other = slice(shares.shape[1]), slice(shares.shape[1], None)
    rows = np.where(np.vecdot(shape.value[rows, now], shares) > 0, rows, 0)
    has_shape = (np.vecdot(shape.value[rows, now], shares) > 0)[:, None]
    values = np.where(has_shape, shape.value[rows], in_cover)
    scale = ratio(level, np.vecdot(values[:, now], shares))[:, None]
    value, relative = values[:, other] * scale, ratio(shape.se, np.abs(shape.value))[rows] ** 2
    if len(rows) > 1 and (modes := level[1:].sum()) > 0:
        value[0] = value[1:].sum(axis=0) * level[0] / modes
    of_shape = np.sqrt(np.abs(relative[:, other] - np.vecdot(relative[:, now], shares)[:, None])) * np.abs(
        value
    )
    guess = np.abs(value - level[:, None]) / 2
    of_extra = extra.se[rows, other] * np.abs(scale) if extra else of_shape
    beyond = np.where(has_shape, shape.extrapolated_share[rows, other], 1.0)
    errors = np.where(has_shape, np.array([of_shape, of_extra]), guess)
    return _Prices(value, value * beyond, value * (trusted(shape)[rows, other] & has_shape), errors)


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
    product: str,
    labels: list[str],
    level: Level,
    limits: list[Limits],
    currents: list[Limits],
    is_current: Bools,
    prices: list[_Prices],
    confidence: float,
) -> Columns:
    z, values = z_score(confidence), dict[str, Floats | None]()
    for name in ("claims", "cost", "extra_cost"):
        values |= {f"{name}_per_unit{end}": None for end in ("", "_lower", "_upper")}
    for name, each, (now, lower, upper) in zip(
        ("claims", "cost"), prices, level.estimates[..., None], strict=False
    ):
        # The errors of the level and of the shape add in squares, on the log scale.
        value, of_shape = each.value, z * ratio(each.errors[0], np.abs(each.value)).clip(max=5)
        down, up = (
            np.hypot(np.log(np.maximum(ratio(np.abs(x), np.abs(now)), 1e-300)), of_shape)
            for x in (lower, upper)
        )
        skewed = (now > 0) & (lower >= 0) & (value > 0)
        scaled = np.where(now != 0, ratio(np.abs(value), np.abs(now)), 1.0)
        values[f"{name}_per_unit"] = value
        values[f"{name}_per_unit_lower"] = np.where(
            skewed, value * np.exp(-down), value - (now - lower) * scaled
        )
        values[f"{name}_per_unit_upper"] = np.where(
            skewed, value * np.exp(up.clip(max=50)), value + (upper - now) * scaled
        )
        if name == "cost" and _NO_LIMITS not in currents:
            extra = np.where(is_current, 0.0, value - now)
            error = (
                np.hypot(each.errors[1], extra * ratio(upper - lower, 2 * z * np.abs(now)).clip(max=2))
                * ~is_current
            )
            # A longer age and a shorter usage may cost more or less, so only there can the limits span 0.
            ages, usages = np.sign(np.nan_to_num(np.array(limits)) - np.nan_to_num(currents[0])).T
            one_way = (ages * usages >= 0) & (len(currents) == 1) & (extra != 0)
            one_sided = np.sort(np.sign(extra) * mean_limits(np.abs(extra), error, confidence), axis=0)
            lower, upper = np.where(one_way, one_sided, mean_limits(extra, error, confidence, signed=True))
            values |= {
                "extra_cost_per_unit": extra,
                "extra_cost_per_unit_lower": lower,
                "extra_cost_per_unit_upper": upper,
            }
    main, (months, usages) = prices[-1], np.array(limits, dtype=float).T
    values["extrapolated_share"] = ratio(np.abs(main.extrapolated), np.abs(main.value)).clip(0, 1)
    return {
        "product": product,
        "mode": Labels(labels, level.codes.repeat(len(limits))),
        "age_limit_months": np.tile(months, len(level.codes)),
        "usage_limit": np.tile(usages, len(level.codes)),
        "is_current": is_current.ravel(),
        "reliable": (np.abs(main.reliable) > np.abs(main.value) / 2).ravel(),
        **{name: None if each is None else each.ravel() for name, each in values.items()},
    }
