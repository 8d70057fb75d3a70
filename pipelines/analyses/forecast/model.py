"""Fits the rate model to a month's triangle, with what the config states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from estimators.rates.borrowing import Like
from estimators.rates.fit import Assumptions, Event, RateFit, fit_rates
from estimators.triangle import Triangle
from pipelines.analyses.mode_names import under_current_modes
from pipelines.config.alerts import Fix
from pipelines.config.forecast import Forecast
from pipelines.config.money import Money
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL, folded
from pipelines.months import month_start
from pipelines.progress import counted_map


@dataclass(frozen=True, eq=False)
class Rates:
    fit: RateFit
    findings: Sequence[Finding]  # about settings that changed nothing


def fit_model(fleet: Fleet, book: Book, forecast: Forecast, money: Money, fixes: Sequence[Fix]) -> Rates:
    triangle, findings = book.triangle, list[Finding]()
    names, calendar = Names(triangle), triangle.calendar
    bursts, stated_fixes, likes = [], [], {}
    for number, burst in enumerate(forecast.bursts, 1):
        first, last = (
            calendar.month_of(month_start(x or burst.first_month))
            for x in (burst.first_month, burst.last_month)
        )
        if not (unknown := names.unknown(burst.product, burst.mode)):
            bursts.append(Event(names.product(burst.product), names.mode(burst.mode), first, last))
        elif first <= 0:  # In a backfill, a campaign's own mode has no claims before it begins.
            message = f"Burst {number} under [forecast] changes nothing: {unknown}. Check its spelling."
            findings.append(Finding("warning", "burst_unused", message))
    for fix in (
        each for each in under_current_modes(fixes, fleet) if not names.unknown(each.product, each.mode)
    ):
        # A month in which units were built with and without the fix lies between two steps.
        month = calendar.month_of(fix.built_from)
        stated_fixes.append(
            Event(names.product(fix.product), names.mode(fix.mode), month, month + (fix.built_from.day > 1))
        )
    for number, prior in enumerate(forecast.priors, 1):
        product, like = names.product(prior.product), names.product(prior.like)
        if product is not None and like is not None and len(triangle.select(product=like).claims):
            likes[product] = Like(like, prior.ratio)
        else:
            why = (
                f"no {prior.product!r} has been sold" if product is None else f"{prior.like!r} has no claims"
            )
            message = f"Prior {number} under [forecast] changes nothing: {why}. Check its spelling."
            findings.append(Finding("warning", "prior_unused", message))
    assumptions = Assumptions(forecast.horizon_months, money.inflation, bursts, stated_fixes, likes)
    return Rates(fit_rates(triangle.as_settled(), assumptions, each=each_product), findings)


def each_product(work: Callable[[int], Any], products: Sequence[int]) -> list[Any]:
    return counted_map(work, products, "products")


class Names:
    """Finds the products and modes that the config names. None, or "(all)", stands for all of them."""

    def __init__(self, triangle: Triangle) -> None:
        self._products = {folded(each.name): number for number, each in enumerate(triangle.products)}
        self._modes = {folded(each): number for number, each in enumerate(triangle.modes)}

    def product(self, name: str | None) -> int | None:
        return None if name is None else self._products.get(folded(name))

    def mode(self, name: str | None) -> int | None:
        return None if name is None else self._modes.get(folded(name))

    def unknown(self, product: str | None, mode: str | None) -> str | None:
        """What is wrong with the names, if anything."""
        if product is not None and folded(product) != ALL and self.product(product) is None:
            return f"no product is called {product!r}"
        if mode is not None and folded(mode) != ALL and self.mode(mode) is None:
            return f"no claim has the mode {mode!r}"
        return None
