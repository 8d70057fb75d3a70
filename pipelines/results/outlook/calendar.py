"""Calendar months on the axis of ticks."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from estimators.arrays import Ints
from pipelines.months import month_end


@dataclass(frozen=True)
class Calendar:
    """Months are numbered from that of as_of, which is 0."""

    as_of: date
    monthly: bool

    @property
    def month_left(self) -> float:
        """The share of the month that comes after as_of."""
        return 1 - self.as_of.day / month_end(self.as_of).day

    def first_days(self, months: Ints) -> np.ndarray:
        return (np.datetime64(self.as_of, "M") + months).astype("datetime64[D]")

    def last_days(self, months: Ints) -> np.ndarray:
        return self.first_days(months + 1) - 1

    def ticks_to_end(self, months: Ints) -> Ints:
        return (
            months if self.monthly else (self.last_days(months) - np.datetime64(self.as_of)).astype(np.int64)
        )

    def months_at(self, ticks: Ints) -> Ints:
        """The month of the tick that lies so far after as_of."""
        if self.monthly:
            return ticks
        months = (np.datetime64(self.as_of) + ticks).astype("datetime64[M]")
        return (months - np.datetime64(self.as_of, "M")).astype(np.int64)

    def months_ago(self, ticks_back: Ints) -> Ints:
        """Through a table, which is quicker for many claims than calendar arithmetic on each."""
        return -self.months_at(-np.arange(ticks_back.max(initial=0) + 1))[ticks_back]
