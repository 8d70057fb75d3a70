"""The forecast stage: `forecasts`, `reserves` and `accruals`, and what to know before relying on them."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.rates.fit import ProductFit, RateFit
from estimators.rates.limits import whole_claims
from estimators.rates.outlook import Layer, Outlook
from estimators.triangle import NEXT_UNIT, PLANNED, SOLD, UNRECORDED, Triangle
from pipelines.analyses.forecast.breakdown import Breakdown
from pipelines.analyses.forecast.currencies import currency_rows
from pipelines.analyses.forecast.explanations import explanations
from pipelines.analyses.forecast.groups import Block, by_mode, figure_blocks, limit_columns
from pipelines.analyses.forecast.levels import next_unit_shares
from pipelines.analyses.forecast.methods import reserve_method_rows
from pipelines.analyses.forecast.model import Rates
from pipelines.analyses.forecast.reporting_months import ReportingMonths
from pipelines.analyses.forecast.track_record import track_record
from pipelines.analyses.mode_names import under_current_modes
from pipelines.analyses.tables import Columns, Labels, Part
from pipelines.config.alerts import Fix
from pipelines.config.money import Money
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL

_FEW_CLAIMS = 30
_MUCH_EXTRAPOLATED, _SOME_EXTRAPOLATED = 0.25, 0.01
# The leading columns of a block's sums. The claims and then the cost on file of each batch follow.
_SUMS = ("to_date", "in_month", "on_new_sales", "weight", "inflation", "extrapolated", "most_claims")


def forecast_tables(
    fleet: Fleet, book: Book, rates: Rates, money: Money, fixes: Sequence[Fix]
) -> Iterator[Part]:
    triangle, confidence = book.triangle, fleet.settings.analysis.confidence
    targets, currency, reserves = _Targets(triangle, rates.fit, money), {"currency": money.currency}, {}
    breakdown = Breakdown(fleet, book)
    for block in figure_blocks(book, triangle, rates.fit, targets.outlook, targets.sums):
        found = {name: targets.estimates(block, name, confidence) for name in ("claims", "cost")}
        yield "forecasts", targets.forecasts(block, found) | currency, block.rank
        yield "reserves", targets.reserves(block, found) | currency, block.rank
        yield "accruals", targets.accruals(block, found) | currency, block.rank
        breakdown.take(block, targets.at["reserve"])
        if block.has_total:
            reserves[block.product] = float(found["cost"][0, 0, targets.at["reserve"].start])
            if block.product != ALL or not book.named_products:
                yield from _caveats(block, targets)
    yield from breakdown.rows(money.currency)
    yield from reserve_method_rows(book, reserves, money.currency)
    yield from currency_rows(fleet, book, money.currency)
    yield from (*book.findings, *rates.findings)
    yield from explanations(book, rates.fit, under_current_modes(fixes, fleet), confidence)
    yield from track_record(book, rates.fit, currency, confidence)


class _Targets:
    """The sums of claims to come that the tables hold, side by side."""

    def __init__(self, triangle: Triangle, fit: RateFit, money: Money) -> None:
        self.calendar, self.fit, self.next_units = triangle.calendar, fit, next_unit_shares(triangle)
        self.reporting, self.in_cover = ReportingMonths(triangle, fit), dict[int, float]()
        self.months = self.reporting.months
        self.batches = np.unique(np.concatenate([each.layout.axes.batches for each in fit.products]))
        sizes = dict.fromkeys(
            ["months", "cumulative"] + ["with_plan"] * (PLANNED in triangle.groups["status"]),
            len(self.months),
        )
        sizes |= dict.fromkeys(
            ["reserve", "unreported"] + ["discounted"] * (money.discount_rate is not None), 1
        )
        sizes |= {"new_sales": 1, "next_unit": 1, "batches": len(self.batches)}
        ends = accumulate(sizes.values())
        self.at = {
            name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)
        }
        self.chance = np.repeat([name != "next_unit" for name in sizes], list(sizes.values()))
        # A claim is paid when it is reported, on average in the middle of what is left of its month.
        days = (self.calendar.last_days(self.months) - np.datetime64(self.calendar.as_of)).astype(float)
        self.discounts = (1 + (money.discount_rate or 0.0)) ** -(
            (days + np.append(0, days[:-1])) / 2 / 365.25
        )
        self.month_start = int(self.calendar.ticks_to_end(np.array(-1))) + 1

    def _weights(self, rows: int, **values: Floats | float) -> Floats:
        matrix = np.zeros((rows, len(self.chance)))
        for name in values.keys() & self.at.keys():
            matrix[:, self.at[name]] = values[name]
        return matrix

    def outlook(self, product: ProductFit, part: Triangle) -> Outlook:
        layout, sold = product.layout, part.select(status=SOLD)
        timeline, (_, batches, periods) = layout.grid.timeline, layout.axes.sizes
        monthly = self.reporting.shares(product, sold)
        whole = monthly.sum(axis=1, keepdims=True)
        in_field = self._weights(
            periods,
            months=monthly,
            cumulative=monthly.cumsum(axis=1),
            with_plan=monthly,
            reserve=whole,
            unreported=whole * (timeline.bounds[1:, None] <= 1),
            discounted=monthly @ self.discounts[:, None],
        )
        dated = np.pad(layout.axes.batches[:, None] == self.batches, ((0, 2), (0, 0)))
        layers = [
            Layer(layout.to_come[SOLD], in_field, self._weights(batches, batches=dated)),
            Layer(
                layout.to_come[NEXT_UNIT], self._weights(periods, next_unit=self.next_units[product.number])
            ),
        ]
        if (new := sold.sold_between(self.month_start, 0)).units:
            layers.append(Layer(layout.grid.cells(new)[1], self._weights(periods, new_sales=whole)))
        if UNRECORDED in layout.to_come:
            layers.append(Layer(layout.to_come[UNRECORDED], in_field))
        if PLANNED in layout.to_come:
            planned = self.reporting.shares(product, part.select(status=PLANNED))
            layers.append(Layer(layout.to_come[PLANNED], self._weights(periods, with_plan=planned)))
        by_cover = np.zeros(len(sold.units) + max(cover for cover, _ in layout.grid.cohorts))
        for each in sold.rollup().units:
            by_cover[each.cover] += each.ticks(1, np.arange(2), layout.grid.edges[[0, -1]]).item()
        self.in_cover[product.number] = float(by_cover.max())
        return Outlook(self.fit, product, layers, self.chance)

    def sums(self, product: ProductFit, part: Triangle, outlook: Outlook, modes: Ints) -> Floats:
        claims, layout, costs = part.claims, product.layout, self.fit.costs
        paid = claims.count * (claims.cost + claims.exchange) * claims.priced
        amounts = paid, paid * (claims.reported >= self.month_start), paid * (claims.sold >= self.month_start)
        to_date, in_month, on_new = (by_mode(part, modes, each)[:, 0] for each in amounts)
        retired = 0, len(modes) - len(layout.row_of)
        weight = np.pad(np.abs(to_date[: len(layout.row_of)]) + 1e-9, retired)
        inflation = (
            costs.inflation(product.prices)[layout.row_of] if costs and product.prices else 0 * layout.row_of
        )
        extrapolated = outlook.extrapolated(self.at["reserve"].start)
        # Where each claim leaves fewer units that can have the mode, the units bound the claims to come.
        units = part.units_by_group() @ np.isin(part.groups["status"], (SOLD, UNRECORDED))
        most = np.where(
            layout.depletion > 0, ratio(units, layout.depletion) - layout.counts.sum(axis=1), np.inf
        )
        sums = [
            to_date,
            in_month,
            on_new,
            weight,
            weight * np.pad(inflation, retired),
            np.pad(extrapolated, retired),
            np.pad(most.clip(0)[layout.row_of], retired),
        ]
        places = np.append(np.searchsorted(self.batches, layout.axes.batches), [len(self.batches)] * 2)
        batch, cost = places[layout.grid.batch_of(part)[claims.group]], claims.cost
        if costs:
            cost = cost + costs.development.to_come(claims, part.now)
        amounts = claims.count, claims.count * claims.cost, claims.count * cost
        by_batch = [by_mode(part, modes, each, batch, len(self.batches) + 1)[:, :-1] for each in amounts]
        return np.hstack([np.column_stack(sums), *by_batch])

    def estimates(self, block: Block, measure: str, confidence: float) -> Floats:
        found, at = block.estimates(measure, confidence), self.at
        if figures := block.figures.get(measure):
            # Without credits, no part of what is to come can be more than the whole.
            charges = np.isclose(figures.value, figures.size).all(axis=1, keepdims=True)
            parts = found[2, :, : at["cumulative"].stop]
            np.minimum(parts, np.where(charges, found[2, :, at["reserve"]], np.inf), out=parts)
        if measure == "claims":
            most = np.floor(block.sums[:, [_SUMS.index("most_claims")]])
            for name in ("months", "cumulative", "reserve"):
                np.minimum(found[2, :, at[name]], most, out=found[2, :, at[name]])
            whole = found[..., : at["reserve"].stop]
            whole[1:] = whole_claims(*whole)
        return found

    def forecasts(self, block: Block, found: dict[str, Floats]) -> Columns:
        months = self.months[self.months <= max(self.reporting.last[each.number] for each in block.members)]
        columns: Columns = {
            "product": block.product,
            "mode": Labels(block.modes.names, block.modes.codes.repeat(len(months))),
            "month": np.tile(self.calendar.first_days(months), len(block.modes)),
        }
        for name, values in found.items():
            for label, target in (
                (name, "months"),
                (f"cumulative_{name}", "cumulative"),
                (f"{name}_with_plan", "with_plan"),
            ):
                if target in self.at:
                    columns |= limit_columns(label, values[..., self.at[target]][..., : len(months)])
                else:
                    columns |= dict.fromkeys((label, f"{label}_lower", f"{label}_upper"))
        return columns

    def reserves(self, block: Block, found: dict[str, Floats]) -> Columns:
        at, cost, sums = self.at, found["cost"], dict(zip(_SUMS, block.sums.T, strict=False))
        columns: Columns = {"product": block.product, "mode": block.modes}
        for name, values in found.items():
            columns |= limit_columns(name, values[..., at["reserve"]])
            columns[f"unreported_{name}"] = values[0, :, at["unreported"].start]
        columns |= limit_columns(
            "discounted_cost", cost[..., at["discounted"]] if "discounted" in at else cost[..., 0] * np.nan
        )
        priced = 1.0 if "cost" in block.figures else np.nan
        last = max(self.reporting.in_field[each.number] for each in block.members)
        return columns | {
            "units": sum(self.in_cover[each.number] for each in block.members),
            "extrapolated_share": self.extrapolated_share(block),
            "last_month": self.calendar.first_days(np.full(len(block.modes), last)),
            "to_end_of_warranty": all(each.layout.product.age_limit is not None for each in block.members),
            "inflation": np.expm1(ratio(sums["inflation"], sums["weight"])) * priced,
            "new_sales": cost[0, :, at["new_sales"].start] + sums["on_new_sales"],
            "paid": sums["in_month"] * priced,
            "paid_to_date": sums["to_date"] * priced,
        }

    def extrapolated_share(self, block: Block) -> Floats:
        to_come = block.figures["claims"].value[:, self.at["reserve"].start]
        return ratio(block.sums[:, _SUMS.index("extrapolated")], to_come).clip(0, 1)

    def accruals(self, block: Block, found: dict[str, Floats]) -> Columns:
        at, rows, units = self.at, len(block.modes), np.zeros(len(self.batches))
        claims, paid, developed = np.split(block.sums[:, len(_SUMS) :], 3, axis=1)
        for layout in (each.layout for each in block.members):
            units[np.searchsorted(self.batches, layout.axes.batches)] += layout.units[:-2]
        sold, share = np.flatnonzero(units), sum(self.next_units[each.number] for each in block.members)

        def per_unit(to_come: Floats, on_file: Floats) -> Floats:
            of_batches = (to_come[..., at["batches"]] + on_file)[..., sold] / units[sold]
            return np.concatenate([of_batches, to_come[..., at["next_unit"]] / share], axis=-1)

        kinds = {each.layout.product.batch_by for each in block.members}
        return {
            "product": block.product,
            "mode": Labels(block.modes.names, block.modes.codes.repeat(len(sold) + 1)),
            "production_month": np.tile(self.calendar.first_days(np.append(self.batches[sold], 1)), rows),
            "batch_by": kinds.pop() if len(kinds) == 1 else "mixed",
            "next_unit": np.tile(np.arange(len(sold) + 1) == len(sold), rows),
            "units": np.tile(np.append(units[sold], np.nan), rows),
            **limit_columns("claims_per_unit", per_unit(found["claims"], claims)),
            "paid_per_unit": per_unit(0 * found["cost"][0], paid).ravel(),
            **limit_columns("cost_per_unit", per_unit(found["cost"], developed)),
        }


def _caveats(block: Block, targets: _Targets) -> Iterator[Finding]:
    (product,), label, share = block.members, block.product, targets.extrapolated_share(block)[0]
    layout = product.layout
    if not product.known:
        message = (
            "No forecast or reserve: no unit has been in service long enough for a claim to be on file. "
            "Totals over products count nothing for it."
        )
        yield Finding("error", "no_forecast", message, label)
        return
    if layout.product.age_limit is None:
        message = (
            "There is no age limit, so the reserve counts only the claims reported in the next "
            f"{targets.reporting.last[product.number]} months. State the limit under [warranty], or set "
            "horizon_months under [forecast]."
        )
        yield Finding("warning", "forecast_horizon", message, label)
    if (claims := layout.counts.sum()) < _FEW_CLAIMS:
        borrows = ", and on the other products' rates" if product.borrows.any() else ""
        message = (
            f"The forecasts rest on few claims ({claims:.0f}){borrows}. Go by their limits, not by the "
            "expected values."
        )
        yield Finding("warning", "forecast_few_claims", message, label)
    if share > _MUCH_EXTRAPOLATED:
        message = (
            f"{share:.0%} of the claims in the reserve fall at ages that few or no units have reached. Their "
            "rates continue each mode's trend; the limits cannot allow for wear-out that is yet to show."
        )
        yield Finding("warning", "forecast_extrapolated", message, label)
    if layout.usage_unknown and share > _SOME_EXTRAPOLATED:
        message = (
            "Neither a survey nor the claims' readings say when units pass the usage limit, so the reserve "
            "is too high at ages not yet observed. Add a [survey], or state a distribution under [usage]."
        )
        yield Finding("warning", "forecast_usage_unknown", message, label)
