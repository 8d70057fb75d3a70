"""The rows of the liability's tables: one for each product, entity and cover, in cents, and their sums."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints
from pipelines.labels import ALL, UNSPECIFIED

KEYS = ("product", "entity", "cover")
COVERS = ("base", "extended")


def in_cents(amounts: Floats) -> Ints:
    """For (products, entities, covers). The sum rounds as it would alone, and a product within a cent."""
    cents = amounts.reshape(len(amounts), -1) * 100
    by_product = _apportioned(cents.sum(axis=1), round(cents.sum()))
    return np.array(list(map(_apportioned, cents, by_product))).reshape(amounts.shape)


def _apportioned(cents: Floats, whole: int) -> Ints:
    """By the largest remainders. Equal ones keep their order, whatever their last digits."""
    floors = np.floor(cents + 1e-5)
    place = np.argsort(np.argsort(-np.round(cents - floors, 4) + (cents == 0), kind="stable"))
    each, left = divmod(whole - int(floors.sum()), len(cents))
    return floors.astype(np.int64) + each + (place < left)


def added(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The sums of the frames' columns for each row of any of them."""
    return pl.concat(frames, how="diagonal_relaxed").group_by(KEYS, maintain_order=True).sum()


def with_sums(rows: pl.DataFrame, keys: Sequence[str] = KEYS) -> pl.DataFrame:
    """With the rows "(all)", which come first. A column that names no product or entity has only those."""

    def levels() -> Iterator[pl.DataFrame]:
        named = [[True, False] if (rows[key] != UNSPECIFIED).any() else [True] for key in keys]
        for summed in product(*named):
            labels = {key: pl.lit(ALL) for key, each in zip(keys, summed, strict=True) if each}
            yield rows.with_columns(**labels).group_by(keys, maintain_order=True).sum()

    return pl.concat(levels()).sort(each for key in keys for each in (pl.col(key) != ALL, pl.col(key)))


def finest(table: pl.DataFrame) -> pl.DataFrame:
    """The rows from which `with_sums` gave this table."""
    for key in KEYS:
        named = table.filter(pl.col(key) != ALL)
        table = named if len(named) else table.with_columns(pl.lit(UNSPECIFIED).alias(key))
    return table


def in_money(rows: pl.DataFrame) -> pl.DataFrame:
    """Columns of whole numbers are cents. NumPy divides exactly, where Polars multiplies by the inverse."""
    cents = [name for name, kind in rows.schema.items() if kind == pl.Int64]
    return rows.with_columns(pl.Series(x, rows[x].to_numpy() / 100, nan_to_null=True) for x in cents)
