"""Attaches a table that explains the values of a column, such as a list of codes, to its input."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import combinations, permutations
from typing import NamedTuple

import polars as pl

from pipelines.cli.onboarding.links import bare, best_link, share_found
from pipelines.cli.onboarding.samples import Mapped, Sample
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import cell
from pipelines.ingest.vocabulary import Words

# A file whose ranges touch, or of which a few overlap, is still proposed, so that reading it names the lines.
_MOST_OVERLAPS = 0.1
_MOST_COLUMNS, _MOST_DATES, _MOST_KEYS = 30, 6, 4
_OF_SALE = Words("sold, sale, install, regist, *verkauf, vend, vent")


class DateRange(NamedTuple):
    date: str  # a header of the input
    first: str  # headers of the lookup file
    last: str


@dataclass(frozen=True)
class LookupFile:
    sample: Sample
    on: tuple[str, ...]  # headers of the input
    keys: tuple[str, ...]  # headers of the lookup file
    share: float  # of the input's rows, which find a row in it
    range: DateRange | None = None


def looked_up(table: Mapped, other: Sample) -> tuple[Sample, LookupFile] | None:
    """The table with the other's columns added, as a run would see it. None if it does not refer to them."""
    own = table.sample
    link = best_link(other, own, [*own.dates, *other.dates], fewest_keys=2)
    lookup = LookupFile(other, (link.on,), (link.key,), link.share) if link else None
    if not link or other.text(link.key).drop_nulls().is_duplicated().any():
        lookup = next(_by_range(table, other), lookup)
    if not lookup:
        return None
    known = set(map(name_key, (*own.headers, *lookup.keys, *(lookup.range or ()))))
    if not (new := [each for each in other.headers if each and name_key(each) not in known]):
        return None
    found = _matching_rows(own, lookup)
    added = {
        cell(len(own.headers) + n): other.as_written(header).gather(found) for n, header in enumerate(new)
    }
    return replace(own, headers=(*own.headers, *new), rows=own.rows.with_columns(**added)), lookup


def _by_range(table: Mapped, other: Sample) -> Iterator[LookupFile]:
    """The ways in which the other's rows are periods, one after another for each key. The best is first."""
    own = table.sample
    if len(other.dates) < 2 or not own.dates:
        return
    columns = _shared_columns(own, other)
    for size in (1, 2, 3, 0):
        found = []
        for keys in combinations(columns, size):
            for first, last in permutations(list(other.dates)[:_MOST_DATES], 2):
                if _are_periods(other, keys, first, last):
                    dates = DateRange(_date_for(table, first), first, last)
                    lookup = LookupFile(other, tuple(columns[key] for key in keys), keys, 0, dates)
                    share = _matching_rows(own, lookup).count() / max(own.dates[dates.date].count(), 1)
                    found.append(replace(lookup, share=share))
        yield from sorted((each for each in found if each.share > 0.01), key=lambda each: -each.share)


def _shared_columns(own: Sample, other: Sample) -> dict[str, str]:
    """From each header of the other table to the one of the input that has its values."""
    values, theirs = (
        {
            h: each.text(h).drop_nulls().unique()
            for h in each.headers[:_MOST_COLUMNS]
            if h and h not in each.dates
        }
        for each in (own, other)
    )
    shared = {}
    for key, keys in theirs.items():
        agreement = {
            header: share_found(keys, held)
            + share_found(held, keys)
            + (name_key(header) == name_key(key)) / 2
            for header, held in values.items()
        }
        if agreement and agreement[best := max(agreement, key=agreement.__getitem__)] > 1:
            shared[key] = best
    return dict(list(shared.items())[:_MOST_KEYS])


def _are_periods(other: Sample, keys: tuple[str, ...], first: str, last: str) -> bool:
    rows = _periods(other, keys, first, last)
    start, end = pl.col("first"), pl.col("last")
    faulty = (end < start) | (start < end.shift().over("key")).fill_null(False)
    return bool(rows.height > (0 if keys else 1) and rows.select(faulty.mean()).item() <= _MOST_OVERLAPS)


def _periods(other: Sample, keys: tuple[str, ...], first: str, last: str) -> pl.DataFrame:
    ends = {"first": other.dates[first].fill_null(date.min), "last": other.dates[last].fill_null(date.max)}
    return _keys(other, keys).with_columns(**ends).drop_nulls("key").sort("first")


def _date_for(table: Mapped, first: str) -> str:
    """The input's date that a range is of: that of production, unless the range's header speaks of sales."""
    names = ["failure_date", *(["sale_date"] if first in _OF_SALE else []), "production_date"]
    dates = table.sample.dates
    stated = (table.columns[name] for name in names if table.columns.get(name) in dates)
    earliest = pl.DataFrame(dates).select(pl.all().to_physical().mean()).row(0, named=True)
    return next(stated, min(earliest, key=earliest.__getitem__))


def _keys(sample: Sample, headers: tuple[str, ...]) -> pl.DataFrame:
    parts = [bare(sample.text(header)) for header in headers]
    blank = pl.repeat("", sample.rows.height)  # the key of ranges that hold for all rows
    return pl.select(key=pl.concat_str(blank, *parts, separator="\n")).with_row_index("row")


def _matching_rows(own: Sample, lookup: LookupFile) -> pl.Series:
    """For each row of the input, the number of its row in the lookup file, if it has one."""
    rows = _keys(own, lookup.on)
    if lookup.range is None:
        theirs = _keys(lookup.sample, lookup.keys).unique("key", keep="first")
        return rows.join(theirs, "key", "left", maintain_order="left")["row_right"]
    periods = _periods(lookup.sample, lookup.keys, lookup.range.first, lookup.range.last)
    rows = rows.with_columns(day=own.dates[lookup.range.date]).sort("day")
    rows = rows.join_asof(periods, left_on="day", right_on="first", by="key", check_sortedness=False)
    return rows.sort("row").select(pl.when(pl.col("day") <= pl.col("last")).then("row_right")).to_series()
