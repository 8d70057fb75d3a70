"""The future months of a forecast, and the sales planned for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Ints
from pipelines.analyses.batches import Calendar
from pipelines.config.forecast import Forecast
from pipelines.errors import InputError
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.findings import Finding
from pipelines.labels import folded
from pipelines.months import month_start

Plan = dict[int, float]  # units by month of the calendar

_LONGEST_PLAN, _LONGEST_PAST = 240, 180  # months


@dataclass(frozen=True, eq=False)
class Schedule:
    """The windows of exposure are: each month, the unreported claims, and each month with planned sales.

    The targets are the windows, and then the running sums of the months.
    """

    calendar: Calendar
    months: Ints
    plans: dict[str, Plan]  # by product
    last_in_field: dict[str, int]  # by product: the last month with claims from units already sold
    last_months: dict[str, int]  # the same with its planned sales
    past_months: int  # told apart; the earliest takes in all before it

    @property
    def now(self) -> int:
        """The last tick whose reports are complete: a month under way is not, on the monthly axis."""
        return -1 if self.calendar.monthly and self.calendar.month_left else 0

    @property
    def ticks_ahead(self) -> Ints:
        return np.append(self.now, self.calendar.ticks_to_end(self.months))

    @property
    def each_month(self) -> slice:
        return slice(len(self.months))

    @property
    def unreported(self) -> int:
        return len(self.months)

    @property
    def with_plan(self) -> slice:
        return slice(len(self.months) + 1, 2 * len(self.months) + 1)

    @property
    def cumulative(self) -> slice:
        return slice(-len(self.months), None)

    @cached_property
    def spans(self) -> Floats:
        months = len(self.months)
        windows = months * (2 if self.plans else 1) + 1
        return np.vstack([np.eye(windows), np.tri(months, windows)])


def schedule_of(fleet: Fleet, settings: Forecast) -> tuple[Schedule, list[Finding]]:
    calendar = Calendar(fleet.as_of, fleet.settings.monthly)
    plans, findings = _plans(fleet, calendar, settings)
    in_field = {
        each.product: _last_month(each, calendar, {}, settings.horizon_months) for each in fleet.products
    }
    planned = [each for each in fleet.products if each.product in plans]
    last = in_field | {
        each.product: _last_month(each, calendar, plans[each.product], settings.horizon_months)
        for each in planned
    }
    months = np.arange(0 if calendar.month_left else 1, max(last.values()) + 1)
    past = min(1 - int(calendar.months_at(np.array(1 - len(fleet.lag.recorded)))), _LONGEST_PAST)
    return Schedule(calendar, months, plans, in_field, last, past), findings


def _last_month(population: Population, calendar: Calendar, plan: Plan, horizon: int) -> int:
    """The last month in which a claim can be reported, and at least the next one."""
    if population.terms.age_limit is None:
        return horizon
    if plan:
        last_sale = int(calendar.ticks_to_end(np.array(max(plan))))
    else:
        last_sale = -int(np.argmax(population.units_by_age() > 0))
    last_failure = last_sale + population.terms.age_limit
    if not (plan or population.uniform):
        last_failure = max(int((each.last - each.age).max(initial=0)) for each in population.stays())
    last_report = last_failure + len(population.lag.delay.cdf) - 1
    return max(int(calendar.months_at(np.array(last_report))), 1)


def planned_by_age(plan: Plan, calendar: Calendar) -> tuple[Floats, int]:
    """Units by month of the plan and by age, and the youngest age. Each month's are spread over its ticks."""
    months = np.array(sorted(plan))
    starts, ends = calendar.ticks_to_end(months - 1)[:, None], calendar.ticks_to_end(months)[:, None]
    ticks = np.arange(ends.max(), -1, -1)
    share = ((ticks > starts) & (ticks <= ends)) / (ends - starts)
    # Of the month under way, the part up to as_of is in the sales already.
    share[:, -1] *= calendar.month_left if calendar.monthly else 0.0
    return share * np.array([plan[month] for month in months])[:, None], -int(ends.max())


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
