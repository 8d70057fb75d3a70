"""`target_status`: each batch's claims per unit by some age, as the rate model completes them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.rates.fit import ProductFit, RateFit
from estimators.rates.limits import Figures, prediction_limits, whole_claims
from estimators.rates.nodes import of_nodes
from estimators.rates.outlook import Layer, Outlook
from estimators.triangle import SOLD, Triangle
from pipelines.analyses.forecast.groups import limit_columns
from pipelines.analyses.forecast.model import Rates
from pipelines.analyses.mode_names import current_names, node_named
from pipelines.analyses.tables import Part, texts
from pipelines.config.targets import Target
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL, folded
from pipelines.progress import counted

# A batch with fewer claims than this still to come is judged by those that it has.
_COMPLETE = 0.1


def target_tables(fleet: Fleet, book: Book, rates: Rates, targets: Sequence[Target]) -> Iterator[Part]:
    if not targets:
        return
    triangle, confidence, current = book.triangle, fleet.settings.analysis.confidence, current_names(fleet)
    products = fleet.product_tree.over([each.name for each in triangle.products])
    modes, parts = fleet.mode_tree.over(triangle.modes), dict(triangle.by_product())
    fits = {each.number: each for each in rates.fit.products if each.known}
    months = np.unique(np.concatenate([each.layout.axes.batches for each in rates.fit.products]))
    month = triangle.calendar.ticks_per_year / 12
    for number, target in enumerate(targets, 1):
        mode = node_named(modes, current.get(folded(target.mode or ALL), target.mode or ALL))
        named = node_named(products, target.product or ALL)
        if mode is None or named is None:
            cause = (
                f"no claim has the mode {target.mode!r}"
                if mode is None
                else f"no {target.product!r} has been sold"
            )
            yield Finding(
                "warning",
                "target_unmatched",
                f"Target {number} cannot be judged: {cause}. Check its spelling.",
            )
            continue
        chosen = np.isin(np.arange(len(triangle.modes)), modes.leaves_of(mode))
        for node in counted([named] if target.product else products.nodes_of_leaf[-1].tolist(), "products"):
            members = [fits[each] for each in products.leaves_of(node).tolist() if each in fits]
            ends = [each.layout.product.age_limit for each in members]
            if any(each is not None and each + month / 2 < target.months_in_service * month for each in ends):
                message = (
                    f"Target {number} cannot be judged: the warranty ends before {target.months_in_service} "
                    "months, and later failures are not claimed. Lower its months_in_service."
                )
                yield Finding(
                    "warning",
                    "target_unmatched",
                    message,
                    book.label(members[0].number) if len(members) == 1 else ALL,
                )
                continue
            figures, sums = Figures.none(1, len(months)), np.zeros((2, len(months)))
            for product in members:
                own, on_file = _of_batches(rates.fit, product, parts[product.number], chosen, target, months)
                figures.add(own, slice(1))
                sums += on_file
            if not (sold := sums[0] > 0).any():
                continue
            to_come, (units, observed) = figures.value[0], sums
            limits = whole_claims(to_come, *(each[0] for each in prediction_limits(figures, confidence)))
            per_unit = (observed + np.array([to_come, *limits]))[:, sold] / units[sold]
            low, high = np.where(to_come[sold] < _COMPLETE, (observed / units.clip(1e-9))[sold], per_unit[1:])
            verdicts = texts(["too early", "on target", "off target"])
            kinds = {each.layout.product.batch_by for each in members}
            yield (
                "target_status",
                {
                    "product": products.labels[node] if book.named_products else ALL,
                    "mode": modes.labels[mode],
                    "months_in_service": target.months_in_service,
                    "target": target.claims_per_unit,
                    "production_month": triangle.calendar.first_days(months[sold]),
                    "batch_by": kinds.pop() if len(kinds) == 1 else "mixed",
                    "units": units[sold],
                    "observed": np.rint(observed[sold]).astype(np.int64),
                    **limit_columns("claims_per_unit", per_unit),
                    "verdict": verdicts[
                        (high <= target.claims_per_unit) + 2 * (low > target.claims_per_unit)
                    ],
                },
            )


def _of_batches(
    fit: RateFit, product: ProductFit, part: Triangle, chosen: Bools, target: Target, months: Ints
) -> tuple[Figures, Floats]:
    """For each of the `months`: the claims to come by the target's age, and the units and claims on file."""
    layout, claims = product.layout, part.claims
    # The tick in which that age is reached counts, as it does in an age limit.
    ages = round(target.months_in_service * part.calendar.ticks_per_year / 12) + 1
    cells, edges = layout.to_come[SOLD], layout.grid.edges
    ends = edges.clip(max=layout.product.age_limit + 1) if layout.product.age_limit is not None else edges
    cells = replace(cells, ticks=cells.ticks * ratio(np.diff(ends.clip(max=ages)), np.diff(ends))[cells.age])
    by_batch = np.pad(1.0 * (layout.axes.batches[:, None] == months), ((0, 2), (0, 0)))
    layer = Layer(cells, np.zeros((layout.axes.sizes[2], len(months))), by_batch)
    outlook = Outlook(fit, product, [layer], np.ones(len(months), dtype=bool))
    members = sparse.csr_array(1.0 * chosen[layout.mix.modes][None])
    figures = of_nodes(members, outlook.of_modes("claims"), outlook.total("claims"))
    counts = claims.count * (chosen[part.successor[claims.mode]] & (claims.failed - claims.sold < ages))
    observed = totals(layout.grid.batch_of(part)[claims.group], counts, len(by_batch))
    return figures, np.array([layout.units, observed]) @ by_batch
