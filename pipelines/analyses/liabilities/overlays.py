"""Management's adjustments, shared out among the products and entities that they are for."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Bools, Ints
from pipelines.analyses.liabilities.rows import in_cents
from pipelines.analyses.liabilities.valuation import Valuation
from pipelines.config.close import Overlay
from pipelines.errors import InputError
from pipelines.ingest.reading.table import shown
from pipelines.labels import ALL, UNSPECIFIED, folded
from pipelines.months import month_key, month_start


def carried_overlays(valuation: Valuation, overlays: Sequence[Overlay]) -> list[tuple[Overlay, Ints]]:
    """Those of this month, each with its cents (products, entities, covers).

    An overlay is shared by the units sold in the year up to its first month, so that its split stays.
    """
    calendar, found = valuation.triangle.calendar, []
    for number, overlay in enumerate(overlays, 1):
        if not overlay.is_carried(month_key(calendar.as_of)):
            continue
        place = f"[close] overlays, item {number}"
        products = _named(overlay.product, [x.name for x in valuation.triangle.products], "product", place)
        chosen = np.outer(products, _named(overlay.entity, valuation.entities, "entity", place))[..., None]
        before, last = calendar.ticks_to_end(
            calendar.month_of(month_start(overlay.month)) - np.array([12, 0])
        )
        units = valuation.units_sold(before + 1, last) * chosen
        if not (units := units if units.any() else valuation.units * chosen).any():
            raise InputError(
                f"{place}: {overlay.entity or 'no entity'} has sold no {overlay.product or 'unit'} by "
                f"{calendar.as_of}. Correct the product or the entity, or leave one of them out."
            )
        found.append((overlay, in_cents(overlay.amount * units / units.sum())))
    return found


def _named(name: str | None, labels: Sequence[str], noun: str, place: str) -> Bools:
    chosen = np.array([name is None or folded(name) in (ALL, folded(each)) for each in labels])
    if not chosen.any():
        known = ", ".join([shown(each) for each in labels if each != UNSPECIFIED][:20])
        advice = f"Choose from {known}." if known else f"The sales name no {noun}, so leave it out."
        raise InputError(f"{place}: no unit that has been sold has the {noun} {shown(name or '')}. {advice}")
    return chosen
