"""Recognises the rows of a report that are not data: blanks, totals, footers, units and repeated headers."""

from collections.abc import Sequence

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.numbers import UNIT
from pipelines.ingest.reading.table import Table, cell, whole_table

_SUM = (
    r"(?:(?:grand|sub|overall)[ -]?)?"
    r"(?:totals?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal|totaux|合計|合计)"
)
_TOTAL = rf"(?i)^[*= ]*{_SUM}[*=: ]*$"
_LONGER_TOTAL = rf"(?i)^{_SUM}[ :(]| {_SUM}:?$"
_FOOTER = (
    r"(?i)^(?:#\s|[-=_*+| ]{3,}$|\(?[0-9,.]+ (?:rows?|records?|row\(s\))|page [0-9]"
    r"|(?:source|notes?|count|rows|records) ?:|[-=* ]*end of "
    r"|(?:report |file |data )?(?:generated|exported|printed|created|extracted|run)[ :])"
)
_UNIT_OR_FORMAT = rf"(?i)^[\[(]?(?:{UNIT}|[dmy]{{2,4}}(?:[./-][dmy]{{2,4}})+|date|text|-?)[\])]?$"
_RULE = r"^(?:[-=_+ ]*|```)$"


def data_rows(table: Table) -> pl.DataFrame:
    """All of them at once, for a table that has no rejects: a row that is in doubt stops the reading."""
    rows = whole_table(table)
    rows = rows.filter(non_data_kind(rows, table).is_null())
    if "fault" in rows and (ragged := rows.drop_nulls("fault")).height:
        raise InputError(f"{table.place}, line {ragged['line'][0]}: {ragged['fault'][0]}. Correct that line.")
    if "quoted_to" in rows and (joined := rows.drop_nulls("quoted_to")).height:
        raise InputError(f"{table.place}: {quoted_rows(joined.select('line', 'quoted_to').rows())}.")
    return rows


def quoted_rows(spans: Sequence[tuple[int, ...]]) -> str:
    """The complaint about the rows that have a `quoted_to`, given their first and last lines."""
    first, last = spans[0]
    more = f", as do {len(spans) - 1:,} more pairs" if len(spans) > 1 else ""
    return (
        f"the quotes on lines {first} and {last} make one cell of lines that look like rows{more}. If they "
        "are rows, remove the stray quotes; if not, remove the line breaks from the cell"
    )


def non_data_kind(batch: pl.DataFrame, table: Table, id_column: int | None = None) -> pl.Series:
    """For each row "blank", "totals", "footer", "units" or "header", and null for data."""
    stripped = batch.select(pl.col(table.cells).str.strip_chars().replace("", None))
    cells = [pl.col(name) for name in table.cells]
    first = pl.coalesce(cells)
    filled = pl.sum_horizontal(text.is_not_null() for text in cells)
    # "Total Care" is a product if the row has an id of its own.
    unit = pl.lit(None) if id_column is None else pl.col(cell(id_column))
    anonymous = unit.is_null() | (unit == first)
    repeated = pl.all_horizontal(
        text.fill_null("").str.strip_prefix("\ufeff").str.to_lowercase() == header.lower()
        for text, header in zip(cells, table.headers, strict=True)
    )
    stray = batch["overflow"].is_not_null() if "overflow" in batch else pl.lit(False)

    def all_match(pattern: str) -> pl.Expr:
        return pl.all_horizontal(text.fill_null("").str.contains(pattern) for text in cells) & ~stray

    kind = (
        pl.when(all_match(_RULE))
        .then(pl.lit("blank"))
        .when(
            first.str.contains(_TOTAL)
            | (anonymous & first.str.contains(_LONGER_TOTAL) & (filled < len(cells)))
        )
        .then(pl.lit("totals"))
        .when((filled == 1) & first.str.contains(_FOOTER))
        .then(pl.lit("footer"))
        .when(all_match(_UNIT_OR_FORMAT) & (pl.lit(batch["line"]) == table.header_line + 1))
        .then(pl.lit("units"))
        .when(repeated)
        .then(pl.lit("header"))
    )
    return stripped.select(kind=kind).to_series()
