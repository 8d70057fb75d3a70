"""Fetches and rearranges the claims, which may be tens of millions, without holding them twice."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pipelines.database import Connection, fetch, fetch_compact, register, sql_text

Linked = Callable[[], AbstractContextManager[Connection]]
# Not all claims have a unit in the sales, and so state these themselves.
_OF_EITHER = ("product", "segments", "where_values")
_SOUGHT_AT_ONCE = 2_000_000


def claims_beside_units(connection: Connection, parameters: Mapping[str, Any]) -> pl.DataFrame:
    """sql/known/claims.sql, with the columns of sql/known/claimed_units.sql and whether it is `linked`.

    A join in DuckDB takes several times the memory, and twice the time.
    """
    claims = fetch_compact(connection, sql_text("known/claims"), parameters)
    units = fetch_compact(connection, sql_text("known/claimed_units"), parameters)
    found = _places(claims["unit"], units.drop_in_place("unit"))
    units = taken(units, found).with_columns(linked=found.is_not_null())
    for name in _OF_EITHER:
        own = claims.drop_in_place(name)
        if own.count():
            units = units.with_columns(units[name].zip_with(units["linked"], own))
    return claims.hstack(units)


def taken(rows: pl.DataFrame, places: pl.Series) -> pl.DataFrame:
    """Those rows. It empties `rows`, so that each column can be freed before the next is made."""
    columns = (rows.drop_in_place(name) for name in rows.columns)
    return pl.DataFrame(
        [each.gather(places) if each.count() else each.clear(len(places)) for each in columns]
    )


def in_file_order(claims: pl.DataFrame, kept: pl.Series) -> pl.Series:
    """The places of those claims. They come in long ordered runs, which a stable sort merges quickly."""
    order = np.argsort(_positions(claims).to_numpy(), kind="stable")
    return pl.Series(order[kept.to_numpy()[order]], dtype=pl.UInt32)


def file_names(connection: Connection, numbers: pl.Series) -> pl.Series:
    [(files,)] = connection.execute("SELECT getvariable('claims_files')").fetchall()
    return pl.Series("file", files, pl.Enum(list(dict.fromkeys(files)))).gather(numbers)


@dataclass(frozen=True)
class ClaimIds:
    """The ids take more memory than any other column, and are only for listing, so they stay on disk."""

    linked: Linked

    def added_to(self, claims: pl.DataFrame) -> pl.DataFrame:
        """Adds `unit_id` and `claim_id`, by `file` and `line`."""
        return self.loaded(claims["line"])(claims)

    def loaded(self, lines: pl.Series | None = None) -> Callable[[pl.DataFrame], pl.DataFrame]:
        """An `added_to` that holds the ids of all claims, or of those on these lines."""
        with self.linked() as connection:
            wanted = pl.Series("line", [], pl.Int64) if lines is None else lines
            register(connection, "wanted_lines", wanted.to_frame())
            ids = fetch(connection, sql_text("known/ids"), {"all": lines is None})
            file = file_names(connection, ids.drop_in_place("file"))
        positions = _positions(pl.DataFrame([file, ids.drop_in_place("line")])).to_numpy()
        order = np.argsort(positions, kind="stable").astype(np.uint32)
        positions = positions[order]
        return lambda claims: claims.hstack(ids[order[positions.searchsorted(_positions(claims).to_numpy())]])


def _positions(rows: pl.DataFrame) -> pl.Series:
    return rows["file"].to_physical().cast(pl.Int64) * 2**40 + rows["line"]


def _places(wanted: pl.Series, among: pl.Series) -> pl.Series:
    """Where each hash is among the others; null if it is not. Sorted, they are found many times faster."""
    if among.is_empty():
        return pl.Series(dtype=pl.UInt32).clear(len(wanted))
    (held, order), places = _sorted(among), np.empty(len(wanted), np.int32)
    for start in range(0, len(wanted), _SOUGHT_AT_ONCE):
        sought, back = _sorted(wanted.slice(start, _SOUGHT_AT_ONCE).fill_null(0))
        at = held.searchsorted(sought).clip(max=len(held) - 1)
        places[start + back] = np.where(held[at] == sought, order[at], -1)
    found = pl.Series(places)
    return pl.select(pl.when((found >= 0) & wanted.is_not_null()).then(found).cast(pl.UInt32)).to_series()


def _sorted(hashes: pl.Series) -> tuple[np.ndarray, np.ndarray]:
    values = hashes.to_numpy()
    # Sorting is many times faster than `argsort`, so the places ride in the low bits. Little is then left.
    low = np.uint64(2**32 - 1)
    rough = (np.sort(values & ~low | np.arange(len(values), dtype=np.uint64)) & low).astype(np.int32)
    order = rough[np.argsort(values[rough], kind="stable")]
    return values[order], order
