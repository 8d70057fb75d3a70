"""How earlier forecasts fared: `backtests`, and the outcomes in `reported_claims`."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.rates.fit import ProductFit, RateFit, fit_rates
from estimators.rates.limits import whole_claims
from estimators.rates.outlook import Layer, Outlook
from estimators.triangle import SOLD, Triangle
from pipelines.analyses.forecast.groups import Block, by_mode, figure_blocks, limit_columns, reported_in
from pipelines.analyses.forecast.model import each_product
from pipelines.analyses.tables import Columns, Labels, Part
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL

_MONTHS_BACK = (3, 6, 12)
# One outcome in twenty falls outside sound limits. A miss is one that chance would give this seldom, over all
# products and forecasts together, and that is large enough to matter.
_FALSE_MISS_CHANCE, _LEAST_MISS = 0.02, 0.1
_LEAST_CLAIMS = 30  # behind a forecast; with fewer, its own warning said not to rely on it


def track_record(book: Book, fit: RateFit, currency: Columns, confidence: float) -> Iterator[Part]:
    for reported, rank in _reported_claims(book):
        yield "reported_claims", reported | currency, rank
    strict = max(
        1 - _FALSE_MISS_CHANCE / (len(_MONTHS_BACK) * (len(fit.products) + book.named_products)), confidence
    )
    misses: dict[str, list[str]] = {}

    def rows(months: int) -> Iterator[Part]:
        for day, block in _backtest(book, fit, months):
            columns: Columns = {"product": block.product, "mode": block.modes, "months_back": months}
            for name, outcome in zip(("claims", "cost"), block.sums.T, strict=True):
                found = _estimates(block, name, confidence)
                held = (found[1] <= outcome + 1e-9) & (outcome - 1e-9 <= found[2])
                columns |= limit_columns(name, found) | {
                    f"{name}_within": None if np.isnan(found).all() else held
                }
            columns["forecast_as_of"] = day.repeat(len(block.modes))
            columns["actual_claims"] = np.rint(block.sums[:, 0]).astype(np.int64)
            columns["actual_cost"] = block.sums[:, 1] if "cost" in block.figures else None
            yield "backtests", columns | currency, block.rank
            if block.has_total and (miss := _miss(block, strict)):
                misses.setdefault(block.product, []).append(f"from {day[0]} it {miss}")

    for months in _MONTHS_BACK:
        yield from rows(months)  # Each fit is let go before the next begins.
    for product, each in misses.items():
        message = (
            f"Tried on past months, the forecast missed by more than its limits allow: {'; '.join(each)}. "
            "Today's forecast has learnt from those claims, but its limits may be too narrow as well. See "
            "what the forecast found for what changed, and allow a margin if it could happen again."
        )
        yield Finding("warning", "forecast_missed", message, product)


def _backtest(book: Book, today: RateFit, length: int) -> Iterator[tuple[np.ndarray, Block]]:
    """For the last so many whole months of the records, from the triangle as it was before them.

    A block's sums are the claims and the cost that came.
    """
    triangle, calendar = book.triangle, book.triangle.calendar
    last = int(calendar.months_at(np.array(max(x.reporting.last_report for x in triangle.products) + 1))) - 1
    months = np.arange(last - length, last) + 1
    now, end = calendar.ticks_to_end(np.array([last - length, last])).tolist()
    then = triangle.select(status=SOLD).known_at(now)
    if not len(then.claims):
        return
    fit, parts = fit_rates(then, today.assumptions, last, each_product), dict(triangle.by_product())

    def outlook(product: ProductFit, part: Triangle) -> Outlook:
        weights = reported_in(product, part, months).sum(axis=1, keepdims=True)
        return Outlook(fit, product, [Layer(product.layout.to_come[SOLD], weights)], np.ones(1, dtype=bool))

    def outcomes(product: ProductFit, part: Triangle, _: Outlook, modes: Ints) -> Floats:
        claims = parts[product.number].claims
        since = claims.count * ((claims.sold <= now) & (claims.reported > now) & (claims.reported <= end))
        return np.hstack([by_mode(parts[product.number], modes, since * each) for each in (1.0, claims.cost)])

    blocks = figure_blocks(book, then, fit, outlook, outcomes, parts)
    yield from ((calendar.last_days(months[:1] - 1), block) for block in blocks)


def _estimates(block: Block, measure: str, confidence: float) -> Floats:
    found = block.estimates(measure, confidence)[..., 0]
    if measure == "claims":
        found[1:] = whole_claims(*found)
    return found


def _miss(block: Block, confidence: float) -> str | None:
    if sum(each.layout.counts.sum() for each in block.members) < _LEAST_CLAIMS:
        return None
    for name, outcome in zip(("claims", "cost"), block.sums[0], strict=True):
        value, lower, upper = _estimates(block, name, confidence)[:, 0]
        if (outcome < lower or outcome > upper) and abs(outcome - value) > _LEAST_MISS * abs(value):
            off = f" ({outcome / value - 1:+.0%})" if value >= 1 else ""
            expected = f"{value:,.0f} claims" if name == "claims" else f"a cost of {value:,.0f}"
            return f"expected {expected}, and {outcome:,.0f} came{off}"
    return None


def _reported_claims(book: Book) -> Iterator[tuple[Columns, int]]:
    """By month of sale too, because a forecast covers only the units sold before it was made."""
    triangle, calendar = book.triangle, book.triangle.calendar
    labels, span = [ALL, *triangle.modes], 1 - int(calendar.months_at(triangle.claims.sold.min(initial=0)))
    parts = [
        (book.label(number), part.claims) for number, part in triangle.by_product() if book.named_products
    ]
    for product, claims in [(ALL, triangle.claims), *parts]:
        cell = (
            (calendar.months_at(claims.sold) + span - 1) * span
            + calendar.months_at(claims.reported)
            + span
            - 1
        )
        for key in [cell, cell + (claims.mode.astype(np.int64) + 1) * span**2][: 1 + book.named_modes]:
            distinct, place = np.unique(key, return_inverse=True)
            row, sold, reported = np.unravel_index(distinct, (len(labels), span, span))
            columns = {
                "product": product,
                "mode": Labels(labels, row),
                "sale_month": calendar.first_days(sold + 1 - span),
                "month": calendar.first_days(reported + 1 - span),
                "claims": np.bincount(place, claims.count).astype(np.int64),
                "cost": np.bincount(place, claims.count * claims.cost) if triangle.has_costs else None,
            }
            if len(distinct):
                yield columns, int(product != ALL)
