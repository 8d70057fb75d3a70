"""Writes the batches of one input file into the current database, and reads its cells back.

The view `rows` has the prepared values. The view `cells` has the text that they were prepared from, so that
other settings need not read the file again. Small files share a table `rows` instead, in which `part` tells
them apart, and keep no cells.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from pipelines.config.inputs import Source
from pipelines.database import Connection, attach, connect, fetch, literal, register, run_sql
from pipelines.ingest.reading.table import BATCH_CELLS, Table, merged_lines, stored_as_number

_COMMON = {
    "line": "BIGINT",
    "problem": "VARCHAR",
    "excluded": "BOOLEAN",  # the problem is that `include` or `exclude` leaves the row out
    "cased_unit": "UBIGINT",  # a hash of the id as spelt, if it has small letters
    "note": "VARCHAR",
    "unit_id": "VARCHAR",
    "product": "VARCHAR",
}
_SOLD = {"quantity": "BIGINT", "sale_date": "DATE", "segments": "VARCHAR", "where_values": "VARCHAR"}
COLUMNS: dict[Source, dict[str, str]] = {
    "sales": _COMMON
    | _SOLD
    | dict.fromkeys(["production_date", "warranty_end_date", "removal_date"], "DATE"),
    "claims": _COMMON
    | _SOLD
    | {"claim_id": "VARCHAR", "cased_claim": "UBIGINT", "failure_date": "DATE", "report_date": "DATE"}
    | {"usage": "DOUBLE", "mode": "VARCHAR", "cost": "DOUBLE"}
    | {"payment_date": "DATE", "recovery": "BOOLEAN", "cost_currency": "VARCHAR"}
    # `current_mode` is null unless a supersession or a tag gives the claim another mode than the booked one.
    | dict.fromkeys(["current_mode", "mode_parents", "claim_factors", "text"], "VARCHAR"),
    "survey": _COMMON | {"usage": "DOUBLE", "age_days": "DOUBLE", "reading_date": "DATE"},
}
# Linking compares hashes, which are many times quicker to read than the ids. DuckDB's own will not do: it
# often gives one value to texts that differ in their 8th and 16th characters, as VINs can.
UNIT = pl.when(pl.col("unit_id").is_not_null()).then(pl.col("unit_id").hash()).alias("unit")


def write_rows(
    connection: Connection,
    batches: Iterable[pl.DataFrame],
    table: Table,
    printed_from: Mapping[str, str],
    source: Source,
) -> None:
    """A batch may leave out a cell that equals its field in `printed_from`."""
    types = COLUMNS[source] | dict.fromkeys([*table.cells, "fault", "overflow"], "VARCHAR")
    types |= dict.fromkeys(map(stored_as_number, range(len(table.headers))), "BOOLEAN")
    types |= dict.fromkeys(map(merged_lines, range(len(table.headers))), "VARCHAR") | {"quoted_to": "BIGINT"}
    packing = _Packing()
    connection.execute("CREATE OR REPLACE TABLE packed (unit UBIGINT USING COMPRESSION uncompressed)")
    stored = ["line"]
    with ThreadPoolExecutor(1) as writer:
        # One batch is written while the next is parsed.
        writing: Future[None] | None = None
        for batch in batches:
            if batch.is_empty():
                continue
            names = [name for name in types if name in batch and batch[name].null_count() < batch.height]
            stored += [name for name in names if name not in stored]
            if writing:
                writing.result()
            writing = writer.submit(packing.append, connection, batch.select(names), types)
        if writing:
            writing.result()
    connection.execute(f"CREATE OR REPLACE VIEW stored AS SELECT {packing.unpacked()} FROM packed")
    values = _values(source, table, printed_from, stored)
    connection.execute(f"CREATE OR REPLACE VIEW rows AS SELECT {values}, unit, 0 AS part FROM stored")


def create_shared_rows(connection: Connection, source: Source) -> None:
    columns = COLUMNS[source] | {"written": "VARCHAR", "unit": "UBIGINT", "part": "INTEGER"}
    connection.execute(f"CREATE TABLE rows ({', '.join(map(' '.join, columns.items()))})")


def add_shared_rows(connection: Connection, batch: pl.DataFrame, table: Table, source: Source) -> None:
    """The batch has all its cells, and `part`."""
    if batch.is_empty():
        return
    wanted = (*COLUMNS[source], *table.cells, "overflow", "part")
    names = [name for name in wanted if name in batch and batch[name].null_count() < batch.height]
    unit = UNIT if "unit_id" in names else pl.lit(None, pl.UInt64).alias("unit")
    register(connection, "batch", batch.select(*names, unit))
    connection.execute(f"INSERT INTO rows SELECT {_values(source, table, {}, names)}, unit, part FROM batch")
    connection.unregister("batch")


def merge_rows(
    connection: Connection, parts: Sequence[tuple[Path, int]], source: Source, estimate: bool
) -> None:
    """Copies those parts of those databases into shared `rows`, where each gets the number of its place."""
    create_shared_rows(connection, source)
    for file in dict.fromkeys(file for file, _ in parts):
        numbers = {old: new for new, (each, old) in enumerate(parts) if each == file}
        attach(connection, file, "short")
        register(connection, "numbers", pl.DataFrame({"part": list(numbers), "new": list(numbers.values())}))
        connection.execute(
            "INSERT INTO rows BY NAME SELECT * EXCLUDE (part, new), new AS part "
            "FROM short.rows JOIN numbers USING (part); DETACH short"
        )
    count_sales(connection, source, estimate)


def count_sales(connection: Connection, source: Source, estimate: bool) -> None:
    if source == "sales":
        run_sql(connection, "macros")
        run_sql(connection, "ingest/counts", {"estimate": estimate})


def keep_cells(connection: Connection, table: Table, printed_from: Mapping[str, str]) -> None:
    stored = connection.view("stored").columns
    others = [
        name for name in stored if name.startswith(("fault", "overflow", "quoted_to", "number_", "merged_"))
    ]
    cells = [f"{_text(cell, printed_from, stored, 'NULL::VARCHAR')} AS {cell}" for cell in table.cells]
    about = json.dumps({name: value for name, value in vars(table).items() if name != "batches"})
    connection.execute(
        f"CREATE VIEW cells AS SELECT position, line, {', '.join(cells + others)} FROM stored; "
        f"COMMENT ON VIEW cells IS {literal(about)}"
    )


@contextmanager
def stored_cells(file: Path) -> Iterator[Table | None]:
    """The table that `keep_cells` described in that database, if it did."""
    with connect() as connection:
        attach(connection, file, "earlier")
        found = connection.execute("SELECT comment FROM duckdb_views() WHERE view_name = 'cells'").fetchall()
        if not found:
            yield None
            return
        about: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(found[0][0]).items()
        }
        [(height,)] = connection.execute("USE earlier; SELECT count(*) FROM stored").fetchall()
        step = BATCH_CELLS // len(about["headers"])

        def batches() -> Iterator[pl.DataFrame]:
            for start in range(0, height, step):
                chosen = f"position >= {start} AND position < {start + step}"
                yield fetch(connection, f"SELECT * EXCLUDE (position) FROM cells WHERE {chosen}").rechunk()

        yield Table(batches=batches, **about)


def _text(cell: str, printed_from: Mapping[str, str], stored: list[str], empty: str) -> str:
    known = [f"{name}::VARCHAR" for name in (cell, printed_from.get(cell)) if name in stored]
    return f"coalesce({', '.join([*known, empty])})"


class _Packing:
    """Leaves out of the table `packed` what takes time to write and can be told from less.

    Columns are added when they first hold something. Lines are stored only as far as they do not follow each
    other, and products by their number.
    """

    def __init__(self) -> None:
        self._columns = ["unit"]
        self._rows = self._first_line = 0
        self._products: pl.Categories | None = None

    def append(self, connection: Connection, batch: pl.DataFrame, types: Mapping[str, str]) -> None:
        if not self._rows:
            self._first_line = batch["line"][0]
        skipped = pl.col("line") - pl.int_range(pl.len()) - (self._first_line + self._rows)
        unit = UNIT if "unit_id" in batch else pl.lit(None, pl.UInt64).alias("unit")
        batch = batch.with_columns(unit, skipped.alias("skipped")).drop("line")
        batch = batch if (batch["skipped"] != 0).any() else batch.drop("skipped")
        types = {**types, "skipped": "BIGINT"}
        if isinstance(kind := batch.schema.get("product"), pl.Categorical):
            self._products, types["product"] = kind.categories, "UINTEGER"
            batch = batch.with_columns(pl.col("product").to_physical())
        for name in [name for name in batch.columns if name not in self._columns]:
            varied = types[name] == "VARCHAR" and batch[name].head(2000).n_unique() > 1500
            compression = "USING COMPRESSION uncompressed" if varied else ""
            connection.execute(f"ALTER TABLE packed ADD COLUMN {name} {types[name]} {compression}")
            self._columns.append(name)
        register(connection, "batch", batch)
        connection.execute("INSERT INTO packed BY NAME FROM batch")
        connection.unregister("batch")
        self._rows += batch.height

    def unpacked(self) -> str:
        columns = {name: name for name in self._columns}
        skipped = " + coalesce(skipped, 0)" if columns.pop("skipped", None) else ""
        columns |= {"position": "rowid", "line": f"rowid + {self._first_line}{skipped}"}
        if self._products is not None:
            labels = ", ".join(map(literal, self._products.to_series()))
            columns["product"] = f"[{labels}][product + 1]"
        return ", ".join(f"{sql} AS {name}" for name, sql in columns.items())


def _values(source: Source, table: Table, printed_from: Mapping[str, str], stored: list[str]) -> str:
    columns = {name: name if name in stored else f"NULL::{kind}" for name, kind in COLUMNS[source].items()}
    columns["excluded"] = "excluded IS NOT NULL" if "excluded" in stored else "false"
    if "quantity" in columns:
        columns["quantity"] = "coalesce(quantity, 1)" if "quantity" in stored else "1::BIGINT"
    separator, cells = literal(table.separator), []
    marks = f'["\\n\\x{ord(table.separator):02x}]'
    needs_quotes = literal(f"(?s)^(.*{marks}.*)$")
    texts = [_text(cell, printed_from, stored, "''") for cell in table.cells]
    for text in texts:
        cells.append(f"""regexp_replace(replace({text}, '"', '""'), {needs_quotes}, '"\\1"')""")
    overflow = ["overflow"] if "overflow" in stored else []
    # Most rows need no quotes, and one look at the whole row is many times quicker than one at each cell.
    plain, quoted = (f"concat_ws({separator}, {', '.join(each + overflow)})" for each in (texts, cells))
    has_marks = f"regexp_matches(concat({', '.join(texts)}), {literal(marks)})"
    columns["written"] = f"CASE WHEN {has_marks} THEN {quoted} ELSE {plain} END"
    return ", ".join(f"{sql} AS {name}" for name, sql in columns.items())
