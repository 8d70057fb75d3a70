"""The last close, valued again: with today's files, and then with today's settings and release too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from estimators.arrays import Floats, ratio, totals
from pipelines.analyses.forecast.model import fit_model
from pipelines.analyses.liabilities.booked import booked_config, booked_rates, booked_table
from pipelines.analyses.liabilities.rows import KEYS, in_cents
from pipelines.analyses.liabilities.valuation import Valuation
from pipelines.config.inputs import Input
from pipelines.config.project import Config
from pipelines.errors import InputError
from pipelines.exposure.claim_columns import by_product_and_unit
from pipelines.exposure.claim_rows import Linked
from pipelines.exposure.fleet import build_fleet
from pipelines.exposure.known import select_known
from pipelines.exposure.reopened import OpenThen
from pipelines.exposure.triangle import build_triangle
from pipelines.ingest.inventory import Inventory
from pipelines.labels import ALL, UNSPECIFIED
from pipelines.release import release_digest
from pipelines.warehouse.closes import Booked

# The sections that bear on a valuation as a whole, and the keys of an input that only say where it is.
_SECTIONS = ("sales", "claims", "survey", "ids", "usage", "warranty", "analysis", "forecast", "fixes")
_ORIGIN = ("path", "sheet", "table", "encoding", "url_env", "query")


@dataclass(frozen=True)
class Files:
    """Today's input files, as they are read under some settings."""

    config: Config
    inventory: Inventory
    linked: Linked


@dataclass(frozen=True)
class Closes:
    booked: Sequence[Booked]  # the closed months before this one, oldest first
    files: Files
    read_under: Callable[[Config], Files] | None  # None where nothing can have been closed


@dataclass(frozen=True, eq=False)
class Opening:
    """Each frame is like `Valuation.rows`, at the booked exchange rates."""

    corrected: pl.DataFrame  # with today's files
    restated: pl.DataFrame  # with today's settings and release too
    late_sales: pl.DataFrame  # the `model`'s liability in `corrected` for units that came on file since
    paid_late: pl.DataFrame  # as its `model`: what today's files add to the payments up to the close
    note: str | None = None  # if the steps could not be told apart
    # By `file` and `line`: how much more a claim was valued `then`, before the export overwrote its amount.
    overwritten: pl.DataFrame | None = None


def opening_of(closes: Closes, booked: pl.DataFrame, as_of: date) -> Opening:
    """`booked` has the last close's rows. A step whose inputs are as they were then is not computed."""
    last, today, nothing = closes.booked[-1], closes.files, booked.clear()
    config, then = _as_booked(last, today.config), today
    same_code = last.basis.release == release_digest() and "paid_to_date" in booked
    try:
        if config.result_settings() != today.config.result_settings() and closes.read_under:
            then = closes.read_under(config)
        same_rows = then.inventory.basis(last.as_of, "").inputs == last.basis.inputs
        if same_rows:
            restated = booked if then is today and same_code else _valued(today, last).rows
            return Opening(booked, restated, nothing, nothing)
        if same_code:
            valuation = _valued(then, last, as_of)
            overwritten = _overwritten(valuation)
            corrected, late = valuation.rows, _late_sales(valuation, last, booked)
            del valuation
            restated = corrected if then is today else _valued(today, last, as_of).rows
            return Opening(corrected, restated, late, _paid_late(corrected, booked), overwritten=overwritten)
        why = "Another release computed the last close"
    except InputError:
        why = "Today's files cannot be read under the settings of the last close"
    try:
        restated = _valued(today, last, as_of).rows
    except InputError:
        note = (
            "Today's files give no liability for the last close, so experience holds corrections and method."
        )
        return Opening(booked, booked, nothing, nothing, note)
    note = f"{why}, so method also holds the effect of any rows that came late or were restated."
    return Opening(booked, restated, nothing, nothing, note)


def _as_booked(booked: Booked, today: Config) -> Config:
    """Today's config with the booked method. Exchange rates and overlays have steps of their own."""
    then = booked_config(booked)
    sections = {name: getattr(then, name) for name in _SECTIONS}
    for name, section in sections.items():
        if isinstance(section, Input) and (own := getattr(today, name)):
            sections[name] = section.model_copy(update={key: getattr(own, key) for key in _ORIGIN})
    sections["money"] = today.money.model_copy(update={"inflation": then.money.inflation})
    sections["close"] = today.close.model_copy(update={"by": then.close.by})
    return today.model_copy(update=sections)


def _valued(files: Files, booked: Booked, today: date | None = None) -> Valuation:
    """The claims that were open at the close, and have been settled by `today`, count as they were then."""
    config, items = files.config, booked_table(booked, "open_items")
    open_then = OpenThen(items, today) if today and items is not None and len(items) else None
    known = select_known(
        files.linked, files.inventory, config.exposure, booked.as_of, booked_rates(booked), open_then
    )
    fleet = build_fleet(replace(known, claims=by_product_and_unit(known.claims)), config.exposure)
    del known
    if not fleet.has_costs:
        raise InputError(f"{config.claims.path}: no claim had a cost by {booked.as_of}.")
    book = build_triangle(fleet, config.forecast)
    return Valuation(
        fleet, book.triangle, fit_model(fleet, book, config.forecast, config.money, config.fixes).fit
    )


def _overwritten(valuation: Valuation) -> pl.DataFrame | None:
    claims = pl.concat([each.claims for each in valuation.fleet.products], rechunk=False)
    if not {"restored", "kept"} <= {*claims.columns}:
        return None
    then = pl.col("restored") - pl.col("cost") * (1 - pl.col("kept"))
    return (
        claims.select(pl.col("file").cast(pl.String), "line", then=then).drop_nulls().unique(["file", "line"])
    )


def _paid_late(corrected: pl.DataFrame, booked: pl.DataFrame) -> pl.DataFrame:
    paid = pl.col("paid_to_date")
    return pl.concat([corrected.select(*KEYS, model=paid), booked.select(*KEYS, model=-paid)])


def _late_sales(valuation: Valuation, last: Booked, booked: pl.DataFrame) -> pl.DataFrame:
    """An entity's further units count at the cost to come of the months of sale that have gained units."""
    calendar, products = valuation.triangle.calendar, [each.name for each in valuation.triangle.products]
    before = np.zeros(valuation.shape[:2])
    for product, entity, units in booked["product", "entity", "units_sold"].iter_rows():
        if product in products and entity in valuation.entities:
            before[products.index(product), valuation.entities.index(entity)] += units
    late = (valuation.units[..., 0] - before).clip(0)
    # A unit that only moved to another product or entity is no sale, so the fleet's net gain is the most.
    gain = valuation.units.sum() - booked["units_sold"].to_numpy().sum()
    late *= ratio(gain * (gain > 1e-3), late.sum()).clip(max=1)
    if not late.any():
        return booked.clear()
    # (products, entities, months of sale), the newest last.
    months = 1 - int(calendar.months_at(np.array(min(sold.min() for _, _, sold, _ in valuation.sales()))))
    units = np.zeros((*late.shape, months))
    for number, entity, sold, count in valuation.sales():
        places = entity * months + calendar.months_at(sold) + months - 1
        units[number] += totals(places, count, units[number].size).reshape(-1, months)
    gained = (units.sum(axis=1) - _booked_sales(valuation, last, months)).clip(0)
    weights = (gained + 1e-9)[:, None] * ratio(units, units.sum(axis=1, keepdims=True))
    per_unit = ratio(valuation.by_sale(calendar.ticks_to_end(np.arange(1 - months, 0))), units[:, :, None])
    mean = np.matvec(per_unit, ratio(weights, weights.sum(axis=2, keepdims=True)))
    return valuation.frame(model=in_cents(late[..., None] * mean))


def _booked_sales(valuation: Valuation, last: Booked, months: int) -> Floats:
    """(products, months of sale)."""
    names = [
        ALL if each.name == UNSPECIFIED and valuation.shape[0] == 1 else each.name
        for each in valuation.triangle.products
    ]
    found, table = np.zeros((len(names), months)), booked_table(last, "monthly_returns")
    for product, month, units in (
        () if table is None else table["product", "sale_month", "units"].unique().rows()
    ):
        if product in names and (place := valuation.triangle.calendar.month_of(month) + months - 1) >= 0:
            found[names.index(product), place] = units
    return found
