"""The spans of dates for which the rows of a lookup hold, such as the days on which a lot was built in."""

from collections.abc import Sequence

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.column import Column
from pipelines.ingest.reading.dates import DateReader, in_usual_calendar
from pipelines.ingest.reading.table import FIRST_DATE, LAST_DATE, Table, cell, shown


def period_ends(table: Table, rows: pl.DataFrame, ends: Sequence[int], order: str | None) -> pl.DataFrame:
    """`first_day` and `last_day` of each row, from those two columns. An empty cell leaves its end open."""
    # The two columns are judged as one, since either may be too short to show the order of day and month.
    text = in_usual_calendar(pl.concat([rows[cell(index)].alias("text") for index in ends]), table.from_1904)
    reader = DateReader(Column(table.place, table.headers[ends[0]], "in the lookup's braces"), order)
    reader.read(text)
    reader.settle()
    parsed = reader.read(text)
    if parsed.fault is not None:
        at = int(parsed.fault.is_not_null().arg_true()[0])
        raise InputError(
            f"{table.place}, line {rows['line'][at % rows.height]}: {table.headers[ends[at // rows.height]]} "
            f"{shown(text[at])} {parsed.fault[at]}. Correct it, or leave it empty for a range with no end."
        )
    first, last = parsed.value[: rows.height], parsed.value[rows.height :]
    last = last.dt.month_end() if reader.month_only else last
    if len(backwards := rows["line"].filter(last < first)):
        raise InputError(
            f"{table.place}, line {backwards[0]}: {table.headers[ends[1]]} is before "
            f"{table.headers[ends[0]]}. Correct the dates."
        )
    return pl.DataFrame({"first_day": first.fill_null(FIRST_DATE), "last_day": last.fill_null(LAST_DATE)})


def without_overlaps(place: str, rows: pl.DataFrame, keys: Sequence[str], values: pl.Series) -> pl.DataFrame:
    """The rows by their first day. Ranges of one key may share days only if they have the same `values`."""
    line, end = pl.col("line"), pl.col("last_day")
    by_key = pl.struct(*keys, pl.lit(0).alias("any"))
    rows = rows.with_columns(values=values).sort("first_day", "line")
    rows = rows.with_columns(reach=end.cum_max().over(by_key))
    longest = pl.when(end == pl.col("reach"))
    earlier = rows.with_columns(
        other_line=longest.then(line).forward_fill().shift().over(by_key),
        other_values=longest.then("values").forward_fill().shift().over(by_key),
        other_end=pl.col("reach").shift().over(by_key),
    )
    clashes = earlier.filter(
        pl.col("first_day") <= pl.col("other_end"), pl.col("values") != pl.col("other_values")
    )
    if clashes.height:
        clash = clashes.sort("line").row(0, named=True)
        key = f" for {shown(' / '.join(clash[name] for name in keys))}" if keys else ""
        raise InputError(
            f"{place}: the date ranges on lines {min(clash['line'], clash['other_line'])} and "
            f"{max(clash['line'], clash['other_line'])} overlap{key}: both hold on {clash['first_day']}. "
            "A range includes its first and its last day. Correct the dates, or name in `on` the further "
            "column that tells the rows apart."
        )
    return rows.with_columns(last_day="reach").drop("values", "reach")


def in_period(wanted: pl.DataFrame, rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Each distinct key and `day` that some range holds, with the other columns of that range's row."""
    days = wanted.select(*keys, "day").drop_nulls("day").unique().sort("day")
    found = days.join_asof(rows, left_on="day", right_on="first_day", by=keys or None, check_sortedness=False)
    return found.filter(pl.col("day") <= pl.col("last_day")).drop("first_day", "last_day")
