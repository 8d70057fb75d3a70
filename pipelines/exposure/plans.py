"""The sales that are planned, by tick."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats
from estimators.timeline import Calendar
from pipelines.config.forecast import Forecast
from pipelines.errors import InputError
from pipelines.findings import Finding
from pipelines.labels import folded
from pipelines.months import month_start

_LONGEST_PLAN = 240  # months


def planned_sales(
    products: Sequence[str], calendar: Calendar, settings: Forecast
) -> tuple[dict[str, Floats], list[Finding]]:
    """For each product that has a plan, its units by tick of sale, from as_of on."""
    names, plans, findings = {folded(each): each for each in products}, dict[str, Floats](), []
    for number, row in enumerate(settings.planned_sales, 1):
        place, month = f"[forecast] planned_sales, row {number}", calendar.month_of(month_start(row.month))
        if row.product is None and len(products) > 1:
            raise InputError(f'{place}: the sales have several products. Add product = "..." to the row.')
        if month > _LONGEST_PLAN:
            raise InputError(
                f"{place}: {row.month} is more than {_LONGEST_PLAN // 12} years after {calendar.as_of}. "
                "Correct the month, or remove the row."
            )
        before, last = calendar.ticks_to_end(np.array([month - 1, month])).tolist()
        if last < 1 or not row.units:
            continue
        if product := names.get(folded(row.product or products[0])):
            plan = plans.get(product, np.zeros(0))
            plans[product] = np.pad(plan, (0, max(last + 1 - len(plan), 0)))
            # Of the month under way, the part up to as_of is in the sales already.
            plans[product][max(before, 0) + 1 : last + 1] += row.units / (last - before)
        else:
            # Not an error: in a backfill, a product may not have been launched yet.
            message = (
                f"The planned sales of {row.product!r} are left out of the forecasts: no such product has "
                "been sold, so it has no claim rate. Check its spelling under [forecast]."
            )
            findings.append(Finding("warning", "plan_unknown_product", message))
    return plans, findings
