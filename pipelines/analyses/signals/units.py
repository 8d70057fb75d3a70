"""`signal_units`: the serial numbers that `signal_scopes` describes, from the rows of the sales."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from pipelines.config.inputs import Inputs
from pipelines.database import Connection, fetch, register, sql_text
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.spelling import respelled
from pipelines.labels import ALL, SEGMENT_SEPARATOR, UNSPECIFIED, folded

_COLUMNS: dict[str, Any] = {
    "as_of": pl.Date,
    "signal_id": pl.String,
    "unit_id": pl.String,
    "product": pl.String,
}
_COLUMNS |= {"quantity": pl.Int64, "production_date": pl.Date, "sale_date": pl.Date}


def signal_units(
    fleet: Fleet, inputs: Inputs, factors: Mapping[str, str], scopes: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """An empty batch, and then one for each signal. Each of the `factors` has a further column."""
    names = {name: name + "_" * (name.lower() in _COLUMNS) for name in factors}
    yield pl.DataFrame(schema=_COLUMNS | dict.fromkeys(names.values(), pl.String))
    if scopes.is_empty():
        return
    by_segments = not inputs.factors
    # In `where_values`, the columns of the terms and that of the legal entity come before the factors.
    first = 0 if by_segments else len(inputs.where) + bool(inputs.entity)
    place = {name: first + int(x.rpartition("_")[2]) for name, x in factors.items()}
    parameters = {"as_of": fleet.as_of, "estimate": inputs.estimate_undated, "by_segments": by_segments}
    with fleet.claim_ids.linked() as connection:
        written = _as_written(
            connection,
            scopes.cast({pl.Categorical: pl.String}),
            place,
            "segments" if by_segments else "where_values",
        )
        found = []
        for own in written.partition_by("signal_id"):
            register(connection, "scopes", own)
            found.append(fetch(connection, sql_text("known/units_at_risk"), parameters))
    for rows in found:
        labels = rows["labels"].str.split(SEGMENT_SEPARATOR)
        values = []
        for name, column in factors.items():
            usual = {folded(each): each for each in fleet.products[0].units[column].dtype.categories}  # type: ignore[attr-defined]
            values.append(respelled(labels.list.get(place[name]), usual).cast(pl.String).alias(names[name]))
        rows = rows.with_columns(pl.col("quantity").fill_null(1), as_of=fleet.as_of)
        yield rows.select(list(_COLUMNS)).cast(pl.Schema(_COLUMNS)).with_columns(values)


def _as_written(
    connection: Connection, scopes: pl.DataFrame, place: Mapping[str, int], column: str
) -> pl.DataFrame:
    """A row of `scopes` for each way in which the sales spell its product and its value."""

    def spellings(expression: str) -> dict[str, list[str | None]]:
        found = defaultdict(list)
        for (text,) in connection.execute(f"SELECT DISTINCT {expression} FROM unit_counts").fetchall():
            found[folded(text)].append(text)
        return found

    products, rows = spellings("product"), []
    values = {
        name: spellings(f"split_part({column}, chr(31), {place[name] + 1})")
        for name in scopes["factor"].drop_nulls().unique()
    }
    for scope in scopes.iter_rows(named=True):
        label, factor = scope["product"], scope["factor"]
        for product in products[folded(UNSPECIFIED if label == ALL else label)]:
            for value in values[factor][folded(scope["value"])] if factor else [None]:
                rows.append(
                    scope
                    | {
                        "label": label,
                        "product": product,
                        "value": value,
                        "position": place[factor] + 1 if factor else None,
                    }
                )
    return pl.DataFrame(rows, schema=dict(scopes.schema) | {"label": pl.String, "position": pl.Int64})
