"""Reads a column of dates, all in one order of day, month and year."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.arrays import Floats
from pipelines.errors import InputError
from pipelines.ingest.reading.column import Column, Convention, Distinct, Parsed, Readings, is_empty, tidy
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
        self._readings = _readings(self._seen)
        # The order, and whether the dates name only months.
        self.style: tuple[str, bool] | None = None

    @property
    def month_only(self) -> bool:
        return bool(self.style and self.style[1])

    def read(self, text: pl.Series) -> Parsed:
        distinct = Distinct(text)
        values = _with_days(distinct.values)
        self._learn(values.drop_nulls("day").group_by("day").agg(pl.col("rows").cast(pl.Int64).sum()))
        self.style = self.style or self.likeliest()
        order, month_only = self.style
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

    def apart(self, text: pl.Series, spans: Sequence[slice]) -> "list[DateReader]":
        """For each span of the text a reader that has seen only that, and can be settled."""
        written = Distinct(text)
        days = Distinct(written.spread(_with_days(written.values).rename({"day": "value"})).value)
        seen = days.values.rename({"text": "day"})
        whole, readers = _readings(seen.hstack(_spellings(seen["day"]))), [copy(self) for _ in spans]
        for reader, (at, rows) in zip(readers, days.within(spans), strict=True):
            reader._readings = whole.only(at, rows)
        return readers

    def likeliest(self) -> tuple[str, bool]:
        return self._likeliest(self._convention())

    def settle(self) -> bool:
        """Whether the batches were read rightly. If not, they will be when they are read again."""
        self._refuse_half_converted()
        convention = self._convention()
        convention.confirm(self._ruled_out())
        used, self.style = self.style, self._likeliest(convention)
        return used in (None, self.style)

    def _learn(self, days: pl.DataFrame) -> None:
        new = days.join(self._seen, on="day", how="anti")
        if self._seen.height + new.height > MAX_DATE_SPELLINGS:
            raise InputError(
                f"{self._column}: has more than {MAX_DATE_SPELLINGS:,} different values, so it cannot hold "
                "dates. Name the right column under `columns`."
            )
        again = self._seen.join(days.rename({"rows": "more"}), on="day", how="left")
        again = again.with_columns(pl.col("rows") + pl.col("more").fill_null(0)).drop("more")
        self._seen = pl.concat([again, new.hstack(_spellings(new["day"]))], rechunk=True)
        self._readings = _readings(self._seen)

    def _convention(self) -> Convention:
        convention = Convention(self._column, "date_order", ORDERS, self._stated)
        convention.weigh(self._readings)
        return convention

    def _likeliest(self, convention: Convention) -> tuple[str, bool]:
        values, rows = self._readings.values, self._readings.rows
        dated = ~np.isnan([values[order] for order in ORDERS]).all(axis=0)
        months = rows[dated & (values["month_only"] == 1)].sum()
        return convention.likeliest(self._ruled_out()), bool(months > rows[dated].sum() / 2)

    def _ruled_out(self) -> list[str]:
        """31/01/24 is also a date with the year first, but days taken for years scatter over decades."""
        values = self._readings.values
        if not (short := values["short_year"] == 1).any():
            return []
        years = {order: _calendar(values[order][short], "Y") for order in ORDERS}
        spans = {order: np.ptp(found).astype(int) for order, found in years.items() if len(found)}
        first = spans.pop("ymd", 0)
        return ["ymd"] if spans and first > max(_LONGEST_SPAN, *spans.values()) else []

    def _refuse_half_converted(self) -> None:
        """A spreadsheet that expects the other order swaps day and month where it can."""
        values = self._readings.values
        days, dmy, mdy = values["month_only"] == 0, values["dmy"], values["mdy"]
        converted = values["ymd"][days & (values["year_first"] == 1) & ~np.isnan(values["ymd"])]
        left = days & (np.isnan(dmy) != np.isnan(mdy))
        if (
            min(len(converted), left.sum()) >= _TELLING_COUNT
            and (_calendar(converted, "D") - _calendar(converted, "M") < np.timedelta64(12, "D")).all()
            and not (np.abs(dmy - mdy)[days] > 0).any()
        ):
            raise InputError(
                f"{self._column}: a spreadsheet seems to have swapped day and month in some cells: those "
                f"like {shown(self._readings.first(left))} are text, and all others have a day up to 12. "
                "Use the export as it was before the spreadsheet opened it."
            )


def in_usual_calendar(text: pl.Series, from_1904: bool) -> pl.Series:
    """Makes the dates that are written as numbers count from 1900, if they count `from_1904`."""
    if not from_1904:
        return text
    serial = text.str.extract(r"^\s*([0-9]{5})(?:[.,][0-9]+)?\s*$").cast(pl.Int32)
    return (serial + 1462).cast(pl.String).fill_null(text)


def _with_days(values: pl.DataFrame) -> pl.DataFrame:
    """Adds `day`: the `text` without its time of day, or null if it is empty."""
    day = tidy(pl.col("text")).str.replace(TIME_OF_DAY, "").str.replace(r"^([0-9]{5})[.,][0-9]+$", "$1")
    return values.with_columns(day=day).with_columns(day=pl.when(~is_empty(_DAY)).then(_DAY))


def _spellings(days: pl.Series) -> pl.DataFrame:
    return pl.DataFrame([tuple(read_spelling(day)) for day in days], _SCHEMA, orient="row")


def _readings(seen: pl.DataFrame) -> Readings:
    values = seen.select(*ORDERS, "month_only", "short_year", year_first=_DAY.str.contains("^[0-9]{4}[-0-9]"))
    return Readings.of(seen["day"], seen["rows"].to_numpy(), values)


def _calendar(days: Floats, unit: str) -> NDArray[np.datetime64]:
    """The year, month or day of each date that there is."""
    return days[~np.isnan(days)].astype(np.int64).astype("datetime64[D]").astype(f"datetime64[{unit}]")
