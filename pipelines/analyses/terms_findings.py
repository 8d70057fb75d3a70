"""Findings about the terms: where they differ, go unused, or are contradicted by the claims."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from difflib import get_close_matches

import polars as pl

from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.config.terms import pooled_limit
from pipelines.exposure.axes import SCALES, Axes
from pipelines.exposure.cohorts import has_dates
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.terms import where_column
from pipelines.exposure.write_offs import WRITE_OFF_DAYS
from pipelines.findings import Finding
from pipelines.labels import ALL, folded

_MODES_NAMED = 5


def terms_findings(fleet: Fleet) -> Iterator[Finding]:
    yield from _stops(fleet)
    yield from _unused_entries(fleet)
    yield from _unequal_limits(fleet)
    yield from _unequal_covers(fleet)
    yield from _removals(fleet)


def _stops(fleet: Fleet) -> Iterator[Finding]:
    """One for each set of modes that stop together, however many products have it."""
    products: dict[tuple[str, float, tuple[str, ...]], list[str]] = defaultdict(list)
    for product in fleet.products:
        together = defaultdict(list)
        for mode, stop in sorted(product.stops.items()):
            for scale in SCALES:
                if at := getattr(stop, scale):
                    together[scale, at].append(mode)
        for (scale, at), modes in together.items():
            every_mode = len(modes) == product.claims["mode"].n_unique()
            products[scale, at, () if every_mode else tuple(modes)].append(product.product)
    for (name, at, stopped), names in products.items():
        where, limit = _limit_in_words(name, at, fleet.axes)
        of_modes = ", ".join(stopped[:_MODES_NAMED]) + (" and others" if stopped[_MODES_NAMED:] else "")
        for label in [ALL] if len(names) == len(fleet.products) else names:
            message = (
                f"Claims{f' for {of_modes}' if stopped else ''} stop at about {where}, although by the "
                "config units are still covered. If the warranty ends there, the curves are too low beyond "
                "it: those points are not marked reliable, and the forecasts count no claims there. "
                "To settle it, "
                f"{_config_line(limit, label, stopped, fleet)}."
            )
            yield Finding("warning", "claims_stop", message, label, stopped[0] if len(stopped) == 1 else ALL)


def _limit_in_words(scale: str, at: float, axes: Axes) -> tuple[str, str]:
    if scale == "usage":
        return f"{at:,.10g} {axes.unit('usage')}", f"usage_limit = {at:.10g}"
    if axes.settings.monthly:
        return f"{at} months", f"age_limit_months = {at}"
    months = round(at / DAYS_PER_MONTH)
    if round(months * DAYS_PER_MONTH) == at:
        return f"{at} days ({months} months)", f"age_limit_months = {months}"
    return f"{at} days", f"age_limit_days = {at}"


def _config_line(limit: str, product: str, modes: tuple[str, ...], fleet: Fleet) -> str:
    def quoted(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    warranty = fleet.settings.warranty
    if modes:
        where = "" if product == ALL else f", where = {{ product = {quoted([product])} }}"
        return f"add [[warranty.terms]] with modes = {quoted(modes)}{where} and {limit}"
    section = "[warranty]" if product == ALL else f"[warranty.products.{quoted(product)}]"
    others = warranty.terms or (warranty.products and product == ALL)
    return f"set {limit} under {section}" + (", and check the exceptions to it" if others else "")


def _unused_entries(fleet: Fleet) -> Iterator[Finding]:
    for number, entry in enumerate(fleet.settings.warranty.terms, 1):
        place = f"[[warranty.terms]] number {number}"
        if entry.modes:
            yield from _unmatched(place, "no claim has the mode", entry.modes, fleet.groups[0].modes[1:])
        for name, values in entry.where.items():
            column = where_column(name, fleet.settings)
            sold = {value for each in fleet.products for value in each.units[column].unique()}
            yield from _unmatched(place, f"no unit sold has the {name}", values, sold)


def _unmatched(place: str, lack: str, stated: list[str], seen: Collection[str]) -> Iterator[Finding]:
    spellings = {folded(label): label for label in seen}
    missing = [label for label in stated if folded(label) not in spellings]
    unnamed = sorted(spellings.keys() - set(map(folded, stated)))
    for label in missing:
        nearest = get_close_matches(folded(label), unnamed, 1, 0.8)
        hint = f' Did you mean "{spellings[nearest[0]]}"?' if nearest else ""
        # A list may well name a part that has not failed yet.
        severity = "warning" if nearest or missing == stated else "info"
        yield Finding(severity, "terms_unused", f'{place}: {lack} "{label}".{hint}')  # type: ignore[arg-type]


def _unequal_limits(fleet: Fleet) -> Iterator[Finding]:
    for scale in SCALES:
        if limit := pooled_limit((each.terms for each in fleet.products), scale):
            message = (
                f"The products' {scale} limits differ. Beyond {limit:,.10g} "
                f"{fleet.axes.unit(scale)}, the pooled moment and maximum-likelihood curves go on at the "
                "rate of the products still covered."
            )
            yield Finding("info", "limits_differ", message)


def _unequal_covers(fleet: Fleet) -> Iterator[Finding]:
    for product in fleet.products:
        label = product.product if len(fleet.products) > 1 else ALL
        common = product.common.terms
        if common != product.terms:
            limits = zip((common.age_limit, common.usage_limit), SCALES, strict=True)
            ends = " or ".join(f"{limit:,.10g} {fleet.axes.unit(scale)}" for limit, scale in limits if limit)
            message = (
                f"The modes' terms differ. The curve of any mode ends at {ends}, since later failures of "
                "some parts are not claimed. Each mode's own curve and reserve run to the end of its cover."
            )
            yield Finding("info", "covers_differ", message, label)


def _removals(fleet: Fleet) -> Iterator[Finding]:
    if fleet.write_offs.units:
        message = (
            f"{fleet.write_offs.units:,} units were removed within {WRITE_OFF_DAYS} days of a claim. They "
            "count as failed units, not as units that left."
        )
        yield Finding("info", "removals", message)
    for product in fleet.write_offs.products:
        message = (
            "Units that have claimed are removed much more or much less often than the others. So a unit's "
            "first failure is taken to end it, and the rate of removal is that of the units with no claim."
        )
        yield Finding("info", "removals", message, product)
    dated = any(has_dates(each.units, "removal_date") for each in fleet.products)
    if dated and fleet.settings.analysis.attrition_per_year:
        message = (
            "attrition_per_year is applied to the units that have no removal_date. If all removals are on "
            "file, take it out of [analysis], or the curves are too high."
        )
        yield Finding("info", "removals", message)
    ends = pl.any_horizontal(pl.col("warranty_end_date", "removal_date").is_not_null())
    undated = sum(
        each.units.filter(ends, pl.col("sale_date").is_null())["units"].sum() for each in fleet.products
    )
    if undated:
        message = (
            f"{undated:,.0f} units have a warranty_end_date or a removal_date but no sale date, so the age "
            "at that date is unknown. They are taken to stay for the stated terms. Give them a sale date."
        )
        share = float(undated) / sum(float(each.units["units"].sum()) for each in fleet.products)
        yield Finding("warning" if share > 0.01 else "info", "unusable_end_dates", message)
