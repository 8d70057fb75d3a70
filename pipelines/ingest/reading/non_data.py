"""Recognises the rows of a report that are not data: blanks, totals, footers, units and repeated headers."""

import polars as pl

from pipelines.ingest.reading.numbers import UNIT
from pipelines.ingest.reading.table import Table, cell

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
