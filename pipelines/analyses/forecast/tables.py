"""The forecast stage: `forecasts`, `reserves` and `accruals`, and what to know before relying on them."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio
from estimators.forecast.limits import whole_claims
from pipelines.analyses.batches import column
from pipelines.analyses.forecast.explanations import explanations
from pipelines.analyses.forecast.group_forecasts import GroupForecast, group_forecasts, limit_columns
from pipelines.analyses.forecast.model import FleetModel, ProductModel, fleet_model
from pipelines.analyses.forecast.schedule import Schedule, Targets
from pipelines.analyses.forecast.track_record import backtests, reported_claims
from pipelines.analyses.tables import Columns, Part, Tables, as_tables, texts
from pipelines.config.forecast import Forecast
from pipelines.config.money import Money
from pipelines.exposure.fleet import Fleet
from pipelines.findings import Finding
from pipelines.labels import ALL

_FEW_CLAIMS = 30
_MUCH_EXTRAPOLATED, _SOME_EXTRAPOLATED = 0.25, 0.01
_RECENT_MONTHS = 3  # whose sales give each product's share of the next unit built
_AMOUNTS = ("forecasts", "reserves", "accruals", "backtests", "reported_claims")


def forecast_tables(fleet: Fleet, forecast: Forecast, money: Money) -> Tables:
    model = fleet_model(fleet, forecast, money.inflation)
    parts = [*_all_rows(fleet, model, money), *model.findings, *explanations(fleet, model, forecast)]
    tables = as_tables([*parts, *backtests(fleet, model, forecast)])
    tables["reported_claims"] = reported_claims(fleet, model.schedule.calendar)
    currency = pl.lit(money.currency, pl.String)
    return {
        name: table.with_columns(currency=currency) if name in _AMOUNTS else table
        for name, table in tables.items()
    }


def _all_rows(fleet: Fleet, model: FleetModel, money: Money) -> Iterator[Part]:
    schedule, confidence = model.schedule, fleet.settings.analysis.confidence
    targets = _targets(model, money)
    parts: list[Part] = []
    for group in group_forecasts(fleet, model, targets):
        found = {name: _estimates(group, name, targets, confidence) for name in ("claims", "cost")}
        rows = [
            ("forecasts", _forecasts(group, found, schedule, targets)),
            ("reserves", _reserves(group, found, schedule, targets)),
            ("accruals", _accruals(group, found, schedule, targets)),
        ]
        # The sum is known last, and is listed first.
        parts = [*rows, *parts] if group.product == ALL else [*parts, *rows]
        if group.product != ALL or len(fleet.whole_groups()) == 1:
            yield from _caveats(group, schedule)
    yield from parts


def _targets(model: FleetModel, money: Money) -> Targets:
    schedule, setups = model.schedule, [each.setup for each in model.products]
    calendar, months = schedule.calendar, len(schedule.months)
    batch_months = np.unique(np.concatenate([each.cells.batch_months for each in setups]))
    sizes = {"months": months, "cumulative": months} | ({"with_plan": months} if schedule.plans else {})
    sizes |= {"reserve": 1, "unreported": 1} | ({} if money.discount_rate is None else {"discounted": 1})
    sizes |= {"new_sales": 1, "next_unit": 1, "batches": len(batch_months)}
    # A claim is paid when it is reported, on average in the middle of what is left of its month.
    ends = (calendar.last_days(schedule.months) - np.datetime64(calendar.as_of)).astype(float)
    years = (ends + np.append(0, ends[:-1])) / 2 / 365.25
    recent = -int(calendar.ticks_to_end(np.array(-_RECENT_MONTHS)))
    sold = np.array(
        [
            each.records.batches.units_by_age[:, :recent].sum() + 1e-6 * (each.units.sum() + 1)
            for each in setups
        ]
    )
    shares = dict(zip((each.records.population.product for each in setups), sold / sold.sum(), strict=True))
    return Targets(sizes, (1 + (money.discount_rate or 0.0)) ** -years, batch_months, shares)


def _estimates(group: GroupForecast, measure: str, targets: Targets, confidence: float) -> Floats:
    found, at = group.estimates(measure, confidence), targets.places
    if measure in group.measures:
        # Without credits, no part of what is to come can be more than the whole.
        value, spread = group.measures[measure]
        charges = np.isclose(value, spread.size)[: len(group.labels)].all(axis=1, keepdims=True)
        for part in (at["months"], at["cumulative"]):
            found[2, :, part] = np.minimum(
                found[2, :, part], np.where(charges, found[2, :, at["reserve"]], np.inf)
            )
    if measure == "claims":
        counts = found[..., : at["reserve"].stop]
        counts[1:] = whole_claims(*counts)
    return found


def _products(group: GroupForecast) -> list[str]:
    return [model.setup.records.population.product for model, _ in group.members]


def _forecasts(
    group: GroupForecast, found: dict[str, Floats], schedule: Schedule, targets: Targets
) -> Columns:
    months = schedule.months[schedule.months <= max(schedule.last_months[each] for each in _products(group))]
    columns: Columns = {
        "product": group.product,
        "mode": texts(group.labels).repeat(len(months)),
        "month": np.tile(schedule.calendar.first_days(months), len(group.labels)),
    }
    for name, values in found.items():
        for label, target in (
            (name, "months"),
            (f"cumulative_{name}", "cumulative"),
            (f"{name}_with_plan", "with_plan"),
        ):
            series = values[..., targets.places[target]] if target in targets.places else values * np.nan
            columns |= limit_columns(label, series[..., : len(months)])
    return columns


def _reserves(
    group: GroupForecast, found: dict[str, Floats], schedule: Schedule, targets: Targets
) -> Columns:
    at, models, rows = targets.places, [model for model, _ in group.members], len(group.labels)
    columns: Columns = {"product": group.product, "mode": texts(group.labels)}
    for name, values in found.items():
        columns |= limit_columns(name, values[..., at["reserve"]])
        columns[f"unreported_{name}"] = values[0, :, at["unreported"].start]
    cost = found["cost"]
    columns |= limit_columns(
        "discounted_cost", cost[..., at["discounted"]] if "discounted" in at else cost[..., 0] * np.nan
    )
    priced = 1.0 if "cost" in group.measures else np.nan
    to_date, in_month, on_new, weights, trends = (
        group.summed([_paid(each, schedule) for each in models]).T * priced
    )
    last = max(schedule.last_in_field[each] for each in _products(group))
    return columns | {
        "units": sum(max(cover.units for cover in each.setup.records.covers) for each in models),
        "extrapolated_share": group.extrapolated[:rows].clip(0, 1),
        "last_month": schedule.calendar.first_days(np.full(rows, last)),
        "to_end_of_warranty": all(each.setup.records.age_limit is not None for each in models),
        "inflation": np.expm1(ratio(trends, weights)) * priced,
        "new_sales": cost[0, :, at["new_sales"].start] + on_new,
        "paid": in_month,
        "paid_to_date": to_date,
    }


def _paid(model: ProductModel, schedule: Schedule) -> Floats:
    """By mode: the cost reported so far, in this month, and on this month's sales; and a weight for the
    mode's inflation, alone and times it."""
    records = model.setup.records
    claims, before = records.claims, schedule.calendar.ticks_to_end(np.array(-1))
    paid = claims.quantity * column(records.population.claims, pl.col("stated_cost").fill_null(0.0))
    amounts = (paid, paid * (claims.reported > before), paid * (claims.sold > before))
    sums = [counted((len(records.modes),), (claims.mode,), each) for each in amounts]
    weights = np.abs(sums[0]) + 1e-9
    return np.column_stack([*sums, weights, weights * (model.prices.inflation if model.prices else 0.0)])


def _accruals(
    group: GroupForecast, found: dict[str, Floats], schedule: Schedule, targets: Targets
) -> Columns:
    at, months, models = targets.places, targets.batch_months, [model for model, _ in group.members]
    so_far = group.summed([_by_batch(each, months) for each in models])
    units = np.zeros(len(months))
    for each in models:
        units[np.searchsorted(months, each.setup.cells.batch_months)] += each.setup.units[:-1]
    sold, share = np.flatnonzero(units), sum(targets.next_units[each] for each in _products(group))

    def per_unit(to_come: Floats, on_file: Floats) -> Floats:
        of_batches = (to_come[..., at["batches"]] + on_file)[..., sold] / units[sold]
        return np.concatenate([of_batches, to_come[..., at["next_unit"]] / share], axis=-1)

    kinds, rows = {each.setup.records.batches.by for each in models}, len(group.labels)
    return {
        "product": group.product,
        "mode": texts(group.labels).repeat(len(sold) + 1),
        "production_month": np.tile(schedule.calendar.first_days(np.append(months[sold], 1)), rows),
        "batch_by": kinds.pop() if len(kinds) == 1 else "mixed",
        "next_unit": np.tile(np.arange(len(sold) + 1) == len(sold), rows),
        "units": np.tile(np.append(units[sold], np.nan), rows),
        "claims_per_unit": per_unit(found["claims"][0], so_far[:, 0]).ravel(),
        "paid_per_unit": per_unit(0 * found["cost"][0], so_far[:, 1]).ravel(),
        **limit_columns("cost_per_unit", per_unit(found["cost"], so_far[:, 1])),
    }


def _by_batch(model: ProductModel, months: Ints) -> Floats:
    """(modes, 2, months): the claims and the cost on file."""
    setup = model.setup
    claims, shape = setup.claims, (setup.cells.modes, len(setup.batches))
    sums = [
        counted(shape, (claims.mode, setup.cells.counts.batch), claims.quantity * each)
        for each in (1.0, claims.cost)
    ]
    return np.stack(sums, axis=1)[..., :-1] @ (setup.cells.batch_months[:, None] == months)


def _caveats(group: GroupForecast, schedule: Schedule) -> Iterator[Finding]:
    (model, _), product = group.members[0], group.product
    setup, share = model.setup, group.extrapolated[0]
    if not model.known:
        message = (
            "No forecast or reserve: no unit has been in service long enough for a claim to be on file. "
            "Totals over products count nothing for it."
        )
        yield Finding("error", "no_forecast", message, product)
        return
    if setup.records.age_limit is None:
        message = (
            "There is no age limit, so the reserve counts only the claims reported in the next "
            f"{schedule.last_months[setup.records.population.product]} months. State the limit under "
            "[warranty], or set horizon_months under [forecast]."
        )
        yield Finding("warning", "forecast_horizon", message, product)
    if (claims := setup.cells.by_month.sum()) < _FEW_CLAIMS:
        borrows = ", and on the other products' rates" if model.borrows else ""
        message = (
            f"The forecasts rest on few claims ({claims:.0f}){borrows}. Go by their limits, not by the "
            "expected values."
        )
        yield Finding("warning", "forecast_few_claims", message, product)
    if share > _MUCH_EXTRAPOLATED:
        message = (
            f"{share:.0%} of the claims in the reserve fall at ages that few or no units have reached. Their "
            "rates continue each mode's trend; the limits cannot allow for wear-out that is yet to show."
        )
        yield Finding("warning", "forecast_extrapolated", message, product)
    if setup.usage_unknown and share > _SOME_EXTRAPOLATED:
        message = (
            "Neither a survey nor the claims' readings say when units pass the usage limit, so the reserve "
            "is too high at ages not yet observed. Add a [survey], or state a distribution under [usage]."
        )
        yield Finding("warning", "forecast_usage_unknown", message, product)
