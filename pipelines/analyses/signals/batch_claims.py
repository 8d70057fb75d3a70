"""`batch_claims`, and through it the view `triangle`: the triangle by months of production and of age."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.age_cells import cell_of, counted
from estimators.arrays import Floats, Ints, blocks, ratio
from estimators.rates.effects import Effects
from estimators.timeline import Calendar
from estimators.triangle import SOLD
from pipelines.analyses.forecast.groups import modes_shown
from pipelines.analyses.tables import Labels, Mark, Part, Repeat, rows_where
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL

_COLUMNS = ("observed", "cost", "exposure", "expected", "fitted")


class BatchClaims:
    """Gives each product's rows as it comes, and keeps their sums for the rows of all products."""

    def __init__(self, book: Book, batches: Ints, ages: int) -> None:
        """`batches` are the months of all products, and no unit is `ages` ticks old."""
        self.book, self.batches, self.ages, self.labels = book, batches, ages, [ALL, *book.triangle.modes]
        self.ticks = book.triangle.calendar.ticks_per_year / 12
        self.months = int(np.ceil(ages / self.ticks)) + 1
        self.kinds, self.units = set[str](), np.zeros(len(batches))
        # By row of the labels: the cells that some product has, and the sums of `_COLUMNS` in them.
        self.cells, self.sums = np.zeros(0, dtype=np.int64), np.zeros((len(_COLUMNS) + 1, 0, 0))
        self.exposure = np.zeros(0)

    def of_product(self, effects: Effects) -> Iterator[Part]:
        table, book = _Table.of(effects, self.ages, self.ticks), self.book
        layout, alone = effects.product.layout, len(effects.fit.products) == 1
        batch = np.searchsorted(self.batches, layout.axes.batches)
        label, cells = book.label(effects.product.number), batch[table.batch] * self.months + table.month
        shown = modes_shown(effects.product, effects.part)
        claimed = np.bincount(effects.part.claims.mode, minlength=len(self.labels))[shown] > 0
        places = np.flatnonzero(claimed & book.named_modes)
        if alone:
            yield Mark()
        else:
            own = self._widened(cells)
            self.kinds.add(layout.product.batch_by)
            self.units[batch] += layout.units[:-2]
        total = np.zeros((len(_COLUMNS), 1, len(cells)))
        for rows in [*blocks(len(shown))]:
            total += table.of_modes(shown, np.arange(len(shown))[rows]).sum(axis=1, keepdims=True)
        total[_COLUMNS.index("exposure")] = table.widest
        for codes, values in [
            (np.zeros(1, dtype=np.int64), total),
            *((shown[places[x]] + 1, None) for x in blocks(len(places))),
        ]:
            values = (
                table.of_modes(shown, np.flatnonzero(np.isin(shown, codes - 1))) if values is None else values
            )
            units = layout.units[table.batch]
            columns = self._columns(
                ALL if alone else label, layout.product.batch_by, codes, cells, units, values
            )
            yield "batch_claims", columns, int(not alone)
            if not alone:
                # A mode's pooled exposure is that of all products, as in the curves, up to its cover's end.
                values[_COLUMNS.index("exposure")] -= table.widest
                self.sums[:-1, codes[:, None], own] += values
                self.sums[-1, codes[:, None], own] = 1
        if alone and label != ALL:
            yield Repeat(label)
        elif not alone:
            self.exposure[own] += table.widest

    def of_all(self) -> Iterator[Part]:
        by = next(iter(self.kinds)) if len(self.kinds) == 1 else "mixed"
        present = np.flatnonzero(self.sums[-1].any(axis=1))
        for codes in (present[each] for each in blocks(len(present))):
            values = self.sums[:-1, codes]
            values[_COLUMNS.index("exposure")] = (values[_COLUMNS.index("exposure")] + self.exposure).clip(0)
            columns = self._columns(ALL, by, codes, self.cells, self.units[self.cells // self.months], values)
            yield "batch_claims", rows_where(columns, self.sums[-1, codes].ravel() > 0)

    def _widened(self, cells: Ints) -> Ints:
        """Makes room for these cells among the sums, and gives their places."""
        if len(both := np.union1d(self.cells, cells)) > len(self.cells) or not self.sums.shape[1]:
            sums, exposure = np.zeros((len(self.sums), len(self.labels), len(both))), np.zeros(len(both))
            if len(self.cells):
                old = np.searchsorted(both, self.cells)
                sums[..., old], exposure[old] = self.sums, self.exposure
            self.cells, self.sums, self.exposure = both, sums, exposure
        return np.searchsorted(self.cells, cells)

    def _columns(
        self, product: str, by: str, codes: Ints, cells: Ints, units: Floats, values: Floats
    ) -> dict[str, object]:
        calendar: Calendar = self.book.triangle.calendar
        found = {name: each.ravel().copy() for name, each in zip(_COLUMNS, values, strict=True)}
        return found | {
            "product": product,
            "mode": Labels(self.labels, codes.repeat(len(cells))),
            "production_month": np.tile(calendar.first_days(self.batches[cells // self.months]), len(codes)),
            "batch_by": by,
            "months_in_service": np.tile((cells % self.months).astype(np.int32), len(codes)),
            "units": np.tile(units, len(codes)),
            "cost": found["cost"] if self.book.triangle.has_costs else None,
        }


@dataclass(frozen=True, eq=False)
class _Table:
    """One product's cells of batch and month of age that have exposure or claims."""

    effects: Effects
    batch: Ints  # (cells,)
    month: Ints
    exposure: Floats  # (rows of the model, cells), in months
    comparable: Floats  # likewise, as if all units had the row's highest usage limit
    widest: Floats  # (cells,): under the widest cover
    fitted: Floats  # (rows of the model, its ages, cells)
    by_mode: Ints  # the claims that can be traced to a batch, in the order of their modes
    modes: Ints  # the modes of those
    cell: Ints  # and their cells

    @classmethod
    def of(cls, effects: Effects, ages: int, ticks: float) -> "_Table":
        layout, claims = effects.product.layout, effects.part.claims
        grid, dated = layout.grid, len(layout.axes.batches)
        covers = np.array([cover for cover, _ in grid.cohorts])
        applies = layout.share.any(axis=2) | (
            covers
            == effects.part.cover_of_mode[layout.mix.modes][
                np.unique(layout.row_of, return_index=True)[1], None
            ]
        )
        limit = max(
            int(x.stays.last.max()) for x in effects.part.units if x.cover in covers[applies.any(axis=0)]
        )
        ages = min(ages, limit + 1 if layout.product.age_limit is not None else ages)
        # A day or two left over at the limit join the last month.
        edges = np.append(
            np.ceil(np.arange(max(int(np.ceil(ages / ticks - 0.1)), 1)) * ticks).astype(np.int64), ages
        )
        by_cohort = grid.on_file_by_age(effects.part.select(status=SOLD), edges)[:, :dated] / ticks
        exposure = np.tensordot(1.0 * applies, by_cohort, 1)
        middles = cell_of(np.minimum((edges[:-1] + edges[1:] - 1) // 2, grid.edges[-1] - 1), grid.edges)
        weights = ratio(layout.share, layout.share.max(axis=1, keepdims=True))[..., middles]
        comparable = np.einsum("rkm,kbm->rbm", weights, by_cohort)

        traced = np.flatnonzero(effects.batch < dated)
        traced = traced[np.argsort(claims.mode[traced], kind="stable")]
        places = (
            effects.batch[traced],
            cell_of(np.minimum((claims.failed - claims.sold)[traced], ages - 1), edges),
        )
        widest = exposure.max(axis=0)
        kept = (widest > 0) | (counted(widest.shape, places, claims.count[traced]) > 0)
        batch, month = np.nonzero(kept)
        # A cell of the model that spans two months is divided as its exposure is.
        overlap = np.diff(grid.edges[:, None].clip(edges[:-1], edges[1:]), axis=0) / np.diff(edges)
        parts = overlap * widest[:, None]
        parts = ratio(parts, parts.sum(axis=2, keepdims=True))[batch, :, month].T
        fitted = layout.on_file.summed(effects.fitted, 0, 1)[..., batch] * parts
        cell = (kept.cumsum() - 1).reshape(kept.shape)[places]
        return cls(
            effects,
            batch,
            month,
            exposure[:, kept],
            comparable[:, kept],
            widest[kept],
            fitted,
            traced,
            claims.mode[traced],
            cell,
        )

    def of_modes(self, shown: Ints, places: Ints) -> Floats:
        """(`_COLUMNS`, those places of the modes `shown`, cells)."""
        layout, claims, modes = self.effects.product.layout, self.effects.part.claims, shown[places]
        first, end = np.searchsorted(self.modes, [modes, modes + 1])
        own = np.repeat(first - np.append(0, (end - first).cumsum()[:-1]), end - first) + np.arange(
            (end - first).sum()
        )
        at, rows = (np.repeat(np.arange(len(modes)), end - first), self.cell[own]), self.by_mode[own]
        observed, cost = (
            counted((len(modes), len(self.batch)), at, claims.count[rows] * x) for x in (1, claims.cost[rows])
        )
        # A renamed mode's old code has the new one's exposure, and the new one has what the model expects.
        current = np.searchsorted(layout.mix.modes, self.effects.part.successor[modes])
        row, fitted = layout.row_of[current], np.zeros(observed.shape)
        for each in np.unique(row):
            fitted[row == each] = layout.split[current[row == each]] @ self.fitted[each]
        fitted *= (layout.mix.modes[current] == modes)[:, None]
        of_month = 1.0 * (self.month[:, None] == np.arange(self.month.max(initial=0) + 1))
        rates = ratio(observed @ of_month, (self.comparable @ of_month)[row])
        return np.array(
            [observed, cost, self.exposure[row], rates[:, self.month] * self.comparable[row], fitted]
        )
