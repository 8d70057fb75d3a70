"""Reads a column of dates, all in one order of day, month and year."""

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.column import Column, Convention, Distinct, Parsed, is_empty, tidy
from pipelines.ingest.reading.date_spellings import ORDERS, TIME_OF_DAY, Spelling, read_spelling
from pipelines.ingest.reading.table import FIRST_DATE, LAST_DATE, MAX_DATE_SPELLINGS, shown

_DAY = pl.col("day")
_LONGEST_SPAN = 15  # of years that a column is believed to cover
_TELLING_COUNT = 3
_SCHEMA = {name: pl.Date if name in ORDERS else pl.Boolean for name in Spelling._fields}


class DateReader:
    """Reads batches by the likeliest order so far. `settle` then judges the whole column."""

    def __init__(self, column: Column, order: str | None, monthly: bool = False) -> None:
        self._column = column
        self._stated = order
        self._monthly = monthly
        self._seen = pl.DataFrame(schema={"day": pl.String, "rows": pl.Int64, **_SCHEMA})
        self._style: tuple[str, bool] | None = None

    @property
    def month_only(self) -> bool:
        return bool(self._style and self._style[1])

    def read(self, text: pl.Series) -> Parsed:
        day = tidy(pl.col("text")).str.replace(TIME_OF_DAY, "").str.replace(r"^([0-9]{5})[.,][0-9]+$", "$1")
        distinct = Distinct(text)
        values = distinct.values.with_columns(day=day).with_columns(day=pl.when(~is_empty(_DAY)).then(_DAY))
        self._learn(values.drop_nulls("day").group_by("day").agg(pl.col("rows").cast(pl.Int64).sum()))
        self._style = self._style or self._likeliest(self._convention())
        order, month_only = self._style
        value = pl.col(order).dt.month_start() if month_only else pl.col(order)
        lacks_day = pl.col("month_only") & pl.lit(not (month_only or self._monthly))
        fault = (
            pl.when(_DAY.is_null() | pl.col("placeholder"))
            .then(None)
            .when(pl.col("out_of_range"))
            .then(pl.lit(f"is outside the years {FIRST_DATE.year} to {LAST_DATE.year}"))
            .when(value.is_null())
            .then(pl.lit("is not a date"))
            .when(lacks_day)
            .then(pl.lit("has no day, unlike the other dates"))
        )
        readings = values.join(
            self._seen.drop("rows"), on="day", how="left", maintain_order="left"
        ).with_columns(
            value=pl.when(~lacks_day).then(value),
            fault=fault,
            doubt=pl.when("placeholder").then(pl.lit("is a placeholder")),
        )
        return distinct.spread(readings)

    def settle(self) -> bool:
        """Whether the batches were read rightly. If not, they will be when they are read again."""
        self._refuse_half_converted()
        convention = self._convention()
        convention.confirm(self._ruled_out())
        used, self._style = self._style, self._likeliest(convention)
        return used in (None, self._style)

    def _learn(self, days: pl.DataFrame) -> None:
        new = days.join(self._seen, on="day", how="anti")
        if self._seen.height + new.height > MAX_DATE_SPELLINGS:
            raise InputError(
                f"{self._column}: has more than {MAX_DATE_SPELLINGS:,} different values, so it cannot hold "
                "dates. Name the right column under `columns`."
            )
        spellings = pl.DataFrame([tuple(read_spelling(day)) for day in new["day"]], _SCHEMA, orient="row")
        again = self._seen.join(days.rename({"rows": "more"}), on="day", how="left")
        again = again.with_columns(pl.col("rows") + pl.col("more").fill_null(0)).drop("more")
        self._seen = pl.concat([again, new.hstack(spellings)], rechunk=True)

    def _convention(self) -> Convention:
        convention = Convention(self._column, "date_order", ORDERS, self._stated)
        convention.weigh(self._seen.rename({"day": "text"}))
        return convention

    def _likeliest(self, convention: Convention) -> tuple[str, bool]:
        dated = self._seen.filter(pl.any_horizontal(pl.col(*ORDERS).is_not_null()))
        months = dated.filter("month_only")["rows"].sum()
        return convention.likeliest(self._ruled_out()), months > dated["rows"].sum() / 2

    def _ruled_out(self) -> list[str]:
        """31/01/24 is also a date with the year first, but days taken for years scatter over decades."""
        short = self._seen.filter("short_year")
        years = {order: short[order].drop_nulls().dt.year().to_numpy() for order in ORDERS}
        spans = {order: found.max() - found.min() for order, found in years.items() if len(found)}
        first = spans.pop("ymd", 0)
        return ["ymd"] if spans and first > max(_LONGEST_SPAN, *spans.values()) else []

    def _refuse_half_converted(self) -> None:
        """A spreadsheet that expects the other order swaps day and month where it can."""
        days = self._seen.filter(~pl.col("month_only"))
        converted = days.filter(_DAY.str.contains("^[0-9]{4}[-0-9]"), pl.col("ymd").is_not_null())
        left = days.filter(pl.col("dmy").is_null() != pl.col("mdy").is_null())
        if (
            min(converted.height, left.height) >= _TELLING_COUNT
            and (converted["ymd"].dt.day() <= 12).all()
            and not (days["dmy"] != days["mdy"]).any()
        ):
            raise InputError(
                f"{self._column}: a spreadsheet seems to have swapped day and month in some cells: those "
                f"like {shown(str(left['day'].min()))} are text, and all others have a day up to 12. Use the "
                "export as it was before the spreadsheet opened it."
            )
