"""What has been paid on each claim, what is still owed on it, and what suppliers will pay back.

Each array has an entry for each row of the triangle's claims. Days count from 1970.
"""

from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.rates.costs import Development
from estimators.rates.splits import Relativities
from estimators.settlement import to_be_recovered
from estimators.triangle import Triangle
from pipelines.exposure.fleet import Fleet

_NEVER = 10**7
_BETWEEN_RECOVERY_RATES = 0.6**2  # the relative variance between products, and between modes


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


class Accounts:
    def __init__(self, fleet: Fleet, triangle: Triangle) -> None:
        self.payments, self.today, self._triangle = fleet.payments, day_number(fleet.as_of), triangle
        self._claims, self._plain = triangle.claims, np.ones(len(triangle.claims), dtype=bool)
        rows = pl.concat([each.claims for each in fleet.products], rechunk=False)
        postings, claim = fleet.payments.postings, np.zeros(0, dtype=np.int64)
        if len(postings):
            order = np.argsort(rows["row"].to_numpy())
            claim = order[np.searchsorted(rows["row"].to_numpy(), postings["row"].to_numpy(), sorter=order)]
            self._plain[claim] = False
        days = pl.col("booked_on", "paid_on").cast(pl.Int32).fill_null(_NEVER)
        postings = postings.with_columns(
            days, pl.col("amount", "cash", "at_booking").fill_null(0.0), claim=claim
        )
        self.postings, self._recoveries = postings.filter(~pl.col("recovery")), postings.filter("recovery")
        self._paid_on = self._claims.report_day
        if fleet.payments.dated:
            self._paid_on = rows["paid_on"].cast(pl.Int32).fill_null(_NEVER).to_numpy()

    @cached_property
    def is_open(self) -> Bools:
        return np.asarray(self._paid_on == _NEVER)

    @cached_property
    def waited(self) -> Ints:
        """The days since the report."""
        return self.today - self._claims.report_day.astype(np.int64)

    def summed(self, postings: pl.DataFrame, column: str = "amount") -> Floats:
        return totals(postings["claim"].to_numpy(), postings[column].to_numpy(), len(self._claims))

    def paid(self, after: int = -_NEVER, column: str = "cash") -> Floats:
        """The payments since that day: as `cash`, or as an `amount` at the closing rate."""
        claims, day = self._claims, pl.col("paid_on")
        at_once = claims.count * claims.cost * (claims.priced & self._plain & (claims.report_day > after))
        return at_once + self.summed(self.postings.filter(day > after, day < _NEVER), column)

    def open_on(self, day: int) -> pl.DataFrame:
        return self.postings.filter(pl.col("booked_on") <= day, pl.col("paid_on") > day)

    @cached_property
    def billed(self) -> Floats:
        """The open amounts, as they are on file."""
        return self.summed(self.open_on(self.today))

    @cached_property
    def owed(self) -> Floats:
        claims = self._claims
        if not self.payments.dated:
            return np.broadcast_to(0.0, len(claims))
        return claims.standing * (self._unpaid * claims.kept * (1 - claims.write_down) + self._adjustments[0])

    @property
    def owed_errors(self) -> tuple[Floats, float]:
        """The variance of what each row will come to, and the relative variance that all rows share."""
        claims, payments = self._claims, self.payments
        if not payments.dated:
            return self.owed, 0.0
        first, lost = claims.cost - claims.adjustment, 1 - claims.standing * (1 - claims.write_down)
        changes = ratio(claims.count @ claims.adjustment**2, claims.count @ first**2)
        to_come, relative = self._adjustments
        shared = relative * float(ratio(abs(to_come.sum()), np.abs(self.owed).sum())) ** 2
        chance = ratio(self._unpaid**2, claims.count) * (lost * (1 - lost) + changes)
        return chance, shared + sum(
            x.variance for x in (payments.denied, payments.zeroed, payments.overwritten)
        )

    @property
    def _unpaid(self) -> Floats:
        """An open claim with no amount yet counts at the mean cost."""
        claims = self._claims
        return self.billed + claims.count * claims.cost * (self.is_open & ~claims.priced)

    @cached_property
    def _adjustments(self) -> tuple[Floats, float]:
        """Those still to come, and their relative variance.

        The ones that come before payment fall on the open claims, and the others on all, by their age.
        """
        triangle, claims = self._triangle, self._triangle.as_settled().claims
        paid, first = self._paid_on - self.today, np.abs(claims.cost - claims.adjustment)
        paid = paid if not triangle.calendar.monthly else self._months_at(paid.clip(max=99))
        to_come, variance = [], 0.0
        for chosen in (claims.adjusted <= paid, claims.adjusted > paid):
            own = claims.adjustment * chosen
            development = Development.of(replace(claims, cost=first + own, adjustment=own), triangle.now)
            to_come.append(first * development.remaining.take(triangle.now - claims.reported, mode="clip"))
            variance += (
                development.relative_variance
                * float(ratio(abs(own.sum()), np.abs(claims.adjustment).sum())) ** 2
            )
        usually_open = claims.count @ (first * self.payments.unpaid.take(self.waited, mode="clip"))
        share = ratio(claims.count @ to_come[0], usually_open).clip(-1, 1)
        return self._claims.count * (first * share * self.is_open + to_come[1]), variance

    def _months_at(self, days: Ints) -> Ints:
        return replace(self._triangle.calendar, monthly=False).months_at(days.astype(np.int64))

    @property
    def recovered(self) -> float:
        """All recoveries that have been booked, with the sign that the file gives them."""
        return float(self._recoveries["amount"].sum())

    @cached_property
    def recovery_curve(self) -> Floats:
        """See `to_be_recovered`."""
        received, claims = self._recoveries.filter(pl.col("paid_on") < _NEVER), self._claims
        delays = received["paid_on"].to_numpy() - claims.report_day[received["claim"].to_numpy()]
        amounts = received["amount"].to_numpy() * np.sign(self.recovered)
        return to_be_recovered(delays.clip(0), amounts, self.waited, self._gross)

    @property
    def _gross(self) -> Floats:
        return (self.paid(column="amount") + self.owed).clip(0)

    def recoveries(self) -> tuple[Floats, Floats]:
        """What is still to be recovered on each row, and the share (products, modes) of a new claim."""
        triangle, claims, curve, gross = self._triangle, self._claims, self.recovery_curve, self._gross
        sign, left = np.sign(self.recovered), curve.take(self.waited + 1, mode="clip")
        received = sign * self.summed(self._recoveries.filter(pl.col("paid_on") < _NEVER))
        expected, noise = gross * (curve[0] - left), float(ratio(received @ received, received.sum()))
        keys = triangle.groups["product"][claims.group], triangle.successor[claims.mode]
        factors = []
        for key, size in zip(keys, (len(triangle.products), len(triangle.modes)), strict=True):
            sums = totals(key, received, size), totals(key, expected, size)
            factors.append(Relativities.of(*sums, noise or 1.0, _BETWEEN_RECOVERY_RATES).factors)
            expected, left = expected * factors[-1][key], left * factors[-1][key]
        return gross * left, curve[0] * np.outer(*factors)

    @property
    def agreed_recoveries(self) -> Floats:
        """Those that have been booked, and not received."""
        return np.sign(self.recovered) * self.summed(self._recoveries.filter(paid_on=_NEVER))
