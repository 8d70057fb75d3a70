"""`breakdown`: the claims on file and the reserve, for every pair of nodes of the two hierarchies."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

import numpy as np

from estimators.arrays import Floats, Ints, totals
from estimators.rates.limits import Figures, prediction_limits
from estimators.rates.nodes import of_nodes
from estimators.triangle import Claims
from pipelines.analyses.forecast.groups import Block, limit_columns
from pipelines.analyses.tables import Labels, Part
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL
from pipelines.months import month_end

_SPANS = ("", "_last_12_months", "_previous_12_months")


class Breakdown:
    """Takes its reserves from the blocks that `reserves` is made of, so that the two tables agree."""

    def __init__(self, fleet: Fleet, book: Book) -> None:
        self.book, self.confidence = book, fleet.settings.analysis.confidence
        self.products = fleet.product_tree.over([each.name for each in book.triangle.products])
        self.modes = fleet.mode_tree.over(book.triangle.modes)
        self._number = {mode: number for number, mode in enumerate(book.triangle.modes)}
        # By product: for each block, its modes, of which -1 is their total, and their reserves.
        self._reserves = defaultdict[int, list[tuple[Ints, Figures]]](list)

    def take(self, block: Block, reserve: slice) -> None:
        """`reserve` is the place of that target among the block's figures."""
        pooled = block.product == ALL and self.book.named_products
        if not pooled and "cost" in block.figures and block.members[0].known:
            modes = [
                self._number[block.modes.names[code] or ""] if code else -1 for code in block.modes.codes
            ]
            figures = Figures(*(each[:, reserve].copy() for each in vars(block.figures["cost"]).values()))
            self._reserves[block.members[0].number].append((np.array(modes), figures))

    def rows(self, currency: str | None) -> Iterator[Part]:
        products, modes, has_costs = self.products, self.modes, self.book.triangle.has_costs
        of_product = {
            number: self._of_product(number, part.claims) for number, part in self.book.triangle.by_product()
        }
        for node in range(len(products)):
            own = [of_product[each] for each in products.leaves_of(node).tolist() if each in of_product]
            nodes = np.unique(np.concatenate([[0], *(each[0] for each in own)]))
            sums, reserves = np.zeros((2 * len(_SPANS), len(nodes))), Figures.none(len(nodes), 1)
            for present, on_file, figures in own:
                sums[:, np.searchsorted(nodes, present)] += on_file
                if figures:
                    reserves.add(figures, np.searchsorted(nodes, present))
            estimates = np.array([reserves.value, *prediction_limits(reserves, self.confidence)])
            columns = {
                "product_level": products.levels[node],
                "product": products.labels[node],
                "product_parent": products.labels[products.parents[node]] if node else None,
                "mode_level": Labels(modes.levels, nodes),
                "mode": Labels(modes.labels, nodes),
                "mode_parent": Labels([*modes.labels, None], modes.parents[nodes] % (len(modes) + 1)),
                **{
                    f"claims{span}": np.rint(x).astype(np.int64)
                    for span, x in zip(_SPANS, sums, strict=False)
                },
                **{f"cost{span}": x if has_costs else None for span, x in zip(_SPANS, sums[3:], strict=True)},
                **limit_columns("reserve", estimates * (1 if any(each[2] for each in own) else np.nan)),
            }
            yield "breakdown", columns | {"currency": currency}

    def _of_product(self, number: int, claims: Claims) -> tuple[Ints, Floats, Figures | None]:
        """The nodes of the modes that it has, their sums on file, and their reserves if it has any."""
        triangle, blocks = self.book.triangle, self._reserves[number]
        listed = np.concatenate([each for each, _ in blocks] or [np.array([-1])])[1:]
        modes = np.union1d(listed, np.flatnonzero(np.bincount(claims.mode))) if self.book.named_modes else [0]
        members = self.modes.matrix[:, modes]
        nodes = np.union1d(0, np.flatnonzero(np.diff(members.indptr)))
        year, two_years = (
            triangle.calendar.tick_of(_years_before(triangle.calendar.as_of, n)) for n in (1, 2)
        )
        spans = True, claims.reported > year, (claims.reported > two_years) & (claims.reported <= year)
        on_file = [
            members[nodes] @ totals(claims.mode, amount * span, len(triangle.modes))[modes]
            for amount in (claims.count, claims.count * (claims.cost + claims.exchange) * claims.priced)
            for span in spans
        ]
        if not blocks:
            return nodes, np.array(on_file), None
        whole = Figures(*map(np.concatenate, zip(*(vars(each).values() for _, each in blocks), strict=True)))
        by_mode = Figures.none(len(modes), 1)
        by_mode.add(whole.at(slice(1, None)), np.searchsorted(modes, listed))
        return nodes, np.array(on_file), of_nodes(members[nodes], by_mode, whole.at(slice(1)))


def _years_before(day: date, years: int) -> date:
    """The same day, or for the end of a month, the end of that month."""
    end = month_end(day.replace(year=day.year - years, day=1))
    return end if day == month_end(day) else end.replace(day=min(day.day, end.day))
