"""The months in which the claims to come will be reported."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats
from estimators.rates.fit import ProductFit, RateFit
from estimators.triangle import PLANNED, SOLD, UNRECORDED, Triangle
from pipelines.analyses.forecast.groups import reported_in


class ReportingMonths:
    """`in_field` has each product's last month for the units sold, and `last` that with planned sales too."""

    def __init__(self, triangle: Triangle, fit: RateFit) -> None:
        self._calendar, self._horizon = triangle.calendar, fit.assumptions.horizon
        self.in_field, self.last = dict[int, int](), dict[int, int]()
        for number, part in triangle.by_product():
            self.in_field[number] = self._last_month(part, number, (SOLD, UNRECORDED))
            self.last[number] = self._last_month(part, number, (SOLD, UNRECORDED, PLANNED))
        self.months = np.arange(0 if self._calendar.month_left else 1, max(self.last.values()) + 1)

    def shares(self, product: ProductFit, units: Triangle) -> Floats:
        """(periods of failure, months): see `reported_in`. Months past the product's last have none."""
        return reported_in(product, units, self.months) * (self.months <= self.last[product.number])

    def _last_month(self, part: Triangle, number: int, statuses: Sequence[int]) -> int:
        """In which such units can report a claim, and at least the next one."""
        product = part.products[number]
        if product.age_limit is None:
            return self._horizon
        ends = [
            (x.stays.last - x.stays.age)[np.isin(part.groups["status"][x.group], statuses)]
            for x in part.units
        ]
        end, failed = product.reporting.last_report, int(np.concatenate(ends).max(initial=-product.age_limit))
        last_report = product.reporting.lag.last_report(failed - end) + end
        return max(int(self._calendar.months_at(np.array(last_report))), 1)
