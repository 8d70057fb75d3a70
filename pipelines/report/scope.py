"""The products, segments, modes and terms that a month covers, and the units in which its ages are shown."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pipelines.config.analysis import DAYS_PER_MONTH, DAYS_PER_YEAR, SpecialTerms
from pipelines.config.project import Config
from pipelines.config.terms import Terms, pooled_limit, terms_of
from pipelines.labels import ALL
from pipelines.report.wording import counted, day


@dataclass(frozen=True)
class Scope:
    modes: dict[str, list[str]]  # by product, the pooled one first in both
    segments: dict[str, list[str]]
    terms: dict[str, Terms]  # of each named product, or of the pooled one where there is none
    units: dict[str, str]  # by scale, as shown
    exceptions: list[SpecialTerms]
    longest_age: int  # of the age limits, in ticks; 0 if there is none
    ticks: float  # of the tables' age axis in one unit of age as shown

    def pooled_limit(self, scale: str) -> float | None:
        return pooled_limit(self.terms.values(), scale)

    def shown(self, t: float, scale: str) -> float:
        """As the macro `shown` of sql/report/macros.sql: 730 days are 24 months, not 23.98."""
        if scale != "age" or self.ticks == 1:
            return t
        months = round(t / self.ticks)
        return months if months and abs(t - months * self.ticks) <= 1 else round(t / self.ticks, 2)

    def amount(self, t: float, scale: str) -> str:
        return f"{round(self.shown(t, scale), 1 if scale == 'age' else 6):,.10g} {self.units[scale]}"

    def limits(self, product: str) -> str:
        terms = self.terms[product]
        stated = {"age": terms.age_limit, "usage": terms.usage_limit}
        return (
            " or ".join(self.amount(limit, scale) for scale, limit in stated.items() if limit) or "no limit"
        )

    def usage_limited(self, product: str) -> bool:
        terms = [self.terms[product]] if product in self.terms else self.terms.values()
        limits = [each.usage_limit for each in terms] + [each.usage_limit for each in self.exceptions]
        return any(limit and limit < math.inf for limit in limits)

    def exception(self, entry: SpecialTerms) -> str:
        """One of [[warranty.terms]] in words."""
        conditions = [
            ", ".join(entry.modes or ()),
            *(f"{column} {' or '.join(values)}" for column, values in entry.where.items()),
            entry.sold_from and f"sold from {day(entry.sold_from)}",
            entry.sold_to and f"sold up to {day(entry.sold_to)}",
        ]
        usage = entry.usage_limit
        limits = [
            entry.age_limit_months and counted(entry.age_limit_months, "month"),
            entry.age_limit_days and counted(entry.age_limit_days, "day"),
            usage and (self.amount(usage, "usage") if usage < math.inf else "no usage limit"),
        ]
        return ": ".join(", ".join(str(each) for each in part if each) for part in (conditions, limits))


def ticks_per_shown_age(config: Config) -> float:
    """Ages that are counted in days are shown in months where all terms are in months or whole years."""
    warranty = config.warranty
    stated = [warranty, *warranty.products.values(), *warranty.terms]
    days = [each.age_limit_days for each in stated if each.age_limit_days]
    years = all(day > 1 and abs(day - round(day / DAYS_PER_YEAR) * DAYS_PER_YEAR) <= 1.5 for day in days)
    limited = days or any(each.age_limit_months for each in stated)
    return DAYS_PER_MONTH if limited and years and not config.monthly else 1.0


def scope_of(groups: Iterable[Mapping[str, str]], config: Config) -> Scope:
    modes: dict[str, set[str]] = {ALL: set()}
    segments: dict[str, set[str]] = {ALL: set()}
    for group in groups:
        modes.setdefault(group["product"], set()).add(group["mode"])
        segments.setdefault(group["product"], set()).add(group["segment"])
    products, ticks = _listed(set(modes)), ticks_per_shown_age(config)
    terms = {product: terms_of(product, config.exposure) for product in products[1:] or products}
    ages = [each.age_limit for each in terms.values()]
    ages += [each.age_limit(config.monthly) for each in config.warranty.terms]
    return Scope(
        {product: _listed(modes[product]) for product in products},
        {product: _listed(segments[product]) for product in products},
        terms,
        {"age": "months" if config.monthly or ticks > 1 else "days", "usage": config.warranty.usage_unit},
        config.warranty.terms,
        max(filter(None, ages), default=0),
        ticks,
    )


def _listed(labels: set[str]) -> list[str]:
    return [ALL, *sorted(labels - {ALL}, key=lambda label: (label.casefold(), label))]
