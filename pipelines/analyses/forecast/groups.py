"""The rate model's figures for each product and mode, and for their sums, a block of modes at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, blocks, totals
from estimators.hierarchy import Hierarchy
from estimators.rates.fit import ProductFit, RateFit
from estimators.rates.limits import Figures, prediction_limits
from estimators.rates.outlook import Outlook
from estimators.triangle import Triangle
from pipelines.analyses.tables import Labels
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL
from pipelines.progress import counted


@dataclass(frozen=True, eq=False)
class Block:
    """Some modes of one product, or of all products together."""

    product: str
    members: Sequence[ProductFit]
    modes: Labels  # "(all)", if it is among them, comes first
    figures: dict[str, Figures]  # for "claims", and for "cost" if there are costs: (modes, targets)
    sums: Floats  # (modes, ...): whatever else the caller has asked to be added up

    @property
    def rank(self) -> int:
        """The sum of the products is known last, and is listed first."""
        return int(self.product != ALL)

    @property
    def has_total(self) -> bool:
        return bool(self.modes.codes[0] == 0)

    def estimates(self, measure: str, confidence: float) -> Floats:
        """(3, modes, targets): the values and their limits; NaN where a 0 would pass for an estimate."""
        if measure not in self.figures or not any(each.known for each in self.members):
            return np.full((3, *self.figures["claims"].value.shape), np.nan)
        return np.array([self.figures[measure].value, *prediction_limits(self.figures[measure], confidence)])


def limit_columns(name: str, estimates: Floats) -> dict[str, Floats]:
    return {name + ending: x.ravel() for ending, x in zip(("", "_lower", "_upper"), estimates, strict=True)}


def modes_shown(product: ProductFit, part: Triangle) -> Ints:
    """Those in the model, and then any others that these claims have, such as a renamed mode's old code."""
    modes = product.layout.mix.modes
    return np.append(modes, np.setdiff1d(np.flatnonzero(np.bincount(part.claims.mode)), modes))


def figure_blocks(
    book: Book,
    triangle: Triangle,
    fit: RateFit,
    outlook_of: Callable[[ProductFit, Triangle], Outlook],
    sums_of: Callable[[ProductFit, Triangle, Outlook, Ints], Floats],
    outcomes: Mapping[int, Triangle] | None = None,
) -> Iterator[Block]:
    """Each named product, and then their sum. `sums_of` gives a row for each of the modes that it is given.

    `outcomes` has, for each product, later claims whose modes are to be shown too.
    """
    modes = Hierarchy.of(ALL, len(triangle.modes), {"mode": triangle.modes})
    node_of, parts, several = modes.nodes_of_leaf[-1], dict(triangle.by_product()), len(fit.products) > 1
    pooled, present = dict[str, Figures](), np.zeros(len(modes), dtype=bool)
    pooled_sums = np.zeros(0)
    for product in counted(fit.products, "products"):
        part = parts[product.number]
        outlook, shown = outlook_of(product, part), modes_shown(product, (outcomes or parts)[product.number])
        sums, modelled = sums_of(product, part, outlook, shown), len(product.layout.mix.modes)
        nodes, sums = np.append(0, node_of[shown]), np.vstack([sums.sum(axis=0), sums])
        for rows in blocks(len(nodes) if book.named_modes else 1):
            figures = {}
            for measure in outlook.measures:
                figures[measure] = Figures.none(rows.stop - rows.start, len(outlook.chance))
                first, end = max(rows.start, 1), min(rows.stop, modelled + 1)
                if not rows.start:
                    figures[measure].add(outlook.total(measure), slice(1))
                if end > first:
                    own = outlook.of_modes(measure, slice(first - 1, end - 1))
                    figures[measure].add(own, slice(first - rows.start, end - rows.start))
            labels = (
                [book.label(product.number)]
                if several or not book.named_products
                else [ALL, book.label(product.number)]
            )
            for label in labels:
                yield Block(label, [product], Labels(modes.labels, nodes[rows]), figures, sums[rows])
            if several:
                if not pooled:
                    pooled = {name: Figures.none(len(modes), len(outlook.chance)) for name in figures}
                    pooled_sums = np.zeros((len(modes), *sums.shape[1:]))
                for name, each in figures.items() if product.known else ():
                    pooled[name].add(each, nodes[rows])
                pooled_sums[nodes[rows]] += sums[rows]
                present[nodes[rows]] = True
    for rows in blocks(int(present.sum())):
        nodes = np.flatnonzero(present)[rows]
        figures = {name: each.at(nodes) for name, each in pooled.items()}
        yield Block(ALL, fit.products, Labels(modes.labels, nodes), figures, pooled_sums[nodes])


def by_mode(
    part: Triangle, modes: Ints, amounts: Floats, place: Ints | None = None, places: int = 1
) -> Floats:
    """(modes, places): the sums of an amount for each row of claims, under the mode that it was booked to."""
    index = np.zeros(len(part.modes), dtype=np.int64)
    index[modes] = np.arange(len(modes))
    flat = index[part.claims.mode] * places + (0 if place is None else place)
    return totals(flat, amounts, len(modes) * places).reshape(-1, places)


def reported_in(product: ProductFit, part: Triangle, months: Ints) -> Floats:
    """(periods of failure, months): the share of these units' claims to come that is reported in each."""
    grid = product.layout.grid
    timeline, together = grid.timeline, part.rollup()
    ticks = np.arange(timeline.bounds[0], timeline.bounds[-1] + 1)
    in_cover = sum(
        (each.ticks(1, ticks, grid.edges[[0, -1]]).ravel() for each in together.units),
        np.zeros(len(ticks) - 1),
    )
    return timeline.reported_in(part.calendar.ticks_to_end(months), in_cover)
