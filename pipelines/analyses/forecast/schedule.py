"""The months that a forecast covers, the sales planned for them, and the sums that are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from pipelines.analyses.batches import Calendar
from pipelines.analyses.forecast.records import Records
from pipelines.config.forecast import Forecast
from pipelines.errors import InputError
from pipelines.exposure.fleet import Fleet
from pipelines.findings import Finding
from pipelines.labels import folded
from pipelines.months import month_start

Plan = dict[int, float]  # units by month of the calendar

_LONGEST_PLAN = 240  # months


@dataclass(frozen=True, eq=False)
class Schedule:
    """Ticks and months count from as_of, also when the forecast starts earlier."""

    calendar: Calendar
    now: int  # the last tick whose reports are used
    last_sale: int  # the last tick whose sales are
    months: Ints  # of report
    plans: dict[str, Plan]  # by product
    last_in_field: dict[str, int]  # by product: the last month with claims from units already sold
    last_months: dict[str, int]  # the same with its planned sales

    def last_failure(self, product: str, age_limit: int | None) -> int:
        """The last month whose failures count, those of the next unit built included."""
        if age_limit is None or self.last_sale < 0:
            return self.last_months[product]
        last_sale = self.calendar.ticks_to_end(np.array(max([1, *self.plans.get(product, {})])))
        return int(self.calendar.months_at(last_sale + age_limit))

    def earlier(self, months: int) -> "Schedule":
        """For the last so many whole months, from the records as they were before."""
        last = -1 if self.calendar.month_left else 0
        now, ends = (
            int(self.calendar.ticks_to_end(np.array(last - months))),
            dict.fromkeys(self.last_months, last),
        )
        return Schedule(self.calendar, now, now, np.arange(last - months, last) + 1, {}, ends, ends)


@dataclass(frozen=True, eq=False)
class Targets:
    """The sums of claims to come that are wanted, side by side."""

    sizes: dict[str, int]  # "batches" comes last
    discounts: Floats  # for each month of report
    batch_months: Ints
    next_units: dict[str, float]  # each product's share of the next unit built

    @cached_property
    def places(self) -> dict[str, slice]:
        ends = accumulate(self.sizes.values())
        return {
            name: slice(end - size, end) for (name, size), end in zip(self.sizes.items(), ends, strict=True)
        }

    @property
    def count(self) -> int:
        return sum(self.sizes.values())

    @property
    def chance(self) -> Bools:
        return np.repeat([name != "next_unit" for name in self.sizes], list(self.sizes.values()))


def schedule_of(
    fleet: Fleet, settings: Forecast, products: Sequence[Records]
) -> tuple[Schedule, list[Finding]]:
    calendar = Calendar(fleet.as_of, fleet.settings.monthly)
    plans, findings = _plans(fleet, calendar, settings)

    def last_month(records: Records, plan: Plan) -> int:
        """In which a claim can be reported, and at least the next one."""
        if records.age_limit is None:
            return settings.horizon_months
        last_failure = max(each.last_failure for each in records.covers)
        if plan:
            last_failure = int(calendar.ticks_to_end(np.array(max(plan)))) + records.age_limit
        return max(
            int(calendar.months_at(np.array(records.population.lag.history.last_report(last_failure)))), 1
        )

    in_field = {each.population.product: last_month(each, {}) for each in products}
    last = in_field | {
        name: last_month(each, plans[name]) for each in products if (name := each.population.product) in plans
    }
    months = np.arange(0 if calendar.month_left else 1, max(last.values()) + 1)
    return Schedule(calendar, 0, 0, months, plans, in_field, last), findings


def planned_sales(plan: Plan, calendar: Calendar) -> Floats:
    """Units by tick of sale, from as_of on. Each month's are spread over its ticks."""
    months = np.array(sorted(plan))
    starts, ends = calendar.ticks_to_end(months - 1)[:, None], calendar.ticks_to_end(months)[:, None]
    ticks = np.arange(ends.max() + 1)
    share = ((ticks > starts) & (ticks <= ends)) / (ends - starts)
    # Of the month under way, the part up to as_of is in the sales already.
    share[:, 0] = 0.0
    return np.array([plan[month] for month in months]) @ share


def _plans(fleet: Fleet, calendar: Calendar, settings: Forecast) -> tuple[dict[str, Plan], list[Finding]]:
    products = {folded(each.product): each.product for each in fleet.products}
    plans: dict[str, Plan] = {}
    findings = []
    for number, row in enumerate(settings.planned_sales, 1):
        place, day = f"[forecast] planned_sales, row {number}", month_start(row.month)
        month = (day.year - fleet.as_of.year) * 12 + day.month - fleet.as_of.month
        if row.product is None and len(products) > 1:
            raise InputError(f'{place}: the sales have several products. Add product = "..." to the row.')
        if month > _LONGEST_PLAN:
            raise InputError(
                f"{place}: {row.month} is more than {_LONGEST_PLAN // 12} years after {fleet.as_of}. "
                "Correct the month, or remove the row."
            )
        if month < (0 if calendar.month_left else 1) or not row.units:
            continue
        if product := products.get(folded(row.product or fleet.products[0].product)):
            plan = plans.setdefault(product, {})
            plan[month] = plan.get(month, 0.0) + row.units
        else:
            # Not an error: in a backfill, a product may not have been launched yet.
            message = (
                f"The planned sales of {row.product!r} are left out of the forecasts: no such product has "
                "been sold, so it has no claim rate. Check its spelling under [forecast]."
            )
            findings.append(Finding("warning", "plan_unknown_product", message))
    return plans, findings
