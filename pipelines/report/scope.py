"""What a month's results cover: the products, segments and modes, and the warranty's limits."""

from dataclasses import dataclass

from pipelines.labels import ALL
from pipelines.report.published import PublishedMonth
from pipelines.selection.terms import Terms, pooled_limit, terms_of


@dataclass(frozen=True)
class Scope:
    modes: dict[str, list[str]]  # by product, the pooled one first in both
    segments: dict[str, list[str]]
    terms: dict[str, Terms]  # of each named product, or of the pooled one where there is none
    units: dict[str, str]  # by scale

    def pooled_limit(self, scale: str) -> float | None:
        return pooled_limit(self.terms.values(), scale)


def scope_of(month: PublishedMonth) -> Scope:
    modes: dict[str, set[str]] = {ALL: set()}
    segments: dict[str, set[str]] = {ALL: set()}
    for group in month.rows("groups"):
        modes.setdefault(group["product"], set()).add(group["mode"])
        segments.setdefault(group["product"], set()).add(group["segment"])
    products, config = _listed(set(modes)), month.config
    return Scope(
        {product: _listed(modes[product]) for product in products},
        {product: _listed(segments[product]) for product in products},
        {product: terms_of(product, config) for product in products[1:] or products},
        {"age": "months" if config.monthly else "days", "usage": config.warranty.usage_unit},
    )


def _listed(labels: set[str]) -> list[str]:
    return [ALL, *sorted(labels - {ALL}, key=lambda label: (label.casefold(), label))]
