"""Finds the column by which one table refers to the rows of another, from the values of both."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import polars as pl

from pipelines.cli.onboarding.samples import FEWEST_ROWS, Sample
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.vocabulary import Words

_MOST_COLUMNS = 100
_DATE_OR_FRACTION = r"^[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}|^[0-9]{4}-[0-9]{2}$|^[0-9]+[.,][0-9]+$"
# A unit may have been sold twice, so a few of its ids may repeat.
_DISTINCT = 0.8
_ID = Words("id$, no$, nr$, num, *nummer, key$, ref, tag$, code$, serial, unit$, asset, part$, *teil$")


class Link(NamedTuple):
    key: str  # the header that tells the rows of one table apart
    on: str  # the header in the table that refers to them
    share: float  # of the referring rows, whose value is among the keys


def bare(ids: pl.Series) -> pl.Series:
    return ids.str.replace(r"^'?0+(.)", "$1").str.replace(r"^([0-9]+)\.0+$", "$1")


def share_found(values: pl.Series, keys: pl.Series) -> float:
    values = bare(values.drop_nulls())
    return len(values.filter(values.is_in(bare(keys.drop_nulls()).implode()))) / max(len(values), 1)


def best_link(
    keyed: Sample, referring: Sample, taken: Collection[str] = (), fewest_keys: int = FEWEST_ROWS
) -> Link | None:
    """The pair of columns that agree most often, apart from the `taken` headers. None if none stands out."""
    values = {header: bare(referring.text(header).drop_nulls()) for header in _free(referring, taken)}
    links: list[Link] = []
    for key in _free(keyed, taken):
        keys = bare(keyed.text(key).drop_nulls())
        if keys.n_unique() < max(fewest_keys, _DISTINCT * len(keys), keyed.rows.height / 2):
            continue
        if keys.str.contains(_DATE_OR_FRACTION).sum() <= len(keys) / 2:
            links += _links(key, keys, values, keyed.is_whole)
    # Equal headers, and then the order of the columns, decide between equally good pairs.
    return max(links, key=lambda link: (round(link.share, 1), _alike(link.key, link.on)), default=None)


def _free(sample: Sample, taken: Collection[str]) -> list[str]:
    return [header for header in sample.headers[:_MOST_COLUMNS] if header and header not in taken]


def _links(key: str, keys: pl.Series, columns: dict[str, pl.Series], all_keys: bool) -> Iterator[Link]:
    numbers = keys.cast(pl.Int64, strict=False).sort()
    # Numbers that are small, or that fill their range, agree by chance with others such as readings.
    is_dense = not numbers.has_nulls() and 10 * len(keys) > numbers[-1] - numbers[0]
    is_small = keys.str.contains("^[0-9]{1,4}$").sum() > len(keys) / 20 or (
        is_dense and numbers[0] < len(keys)
    )
    for header, values in columns.items():
        found = values.filter(values.is_in(keys.implode()))
        is_clear = found.n_unique() >= FEWEST_ROWS
        # Only the first rows of a long table are looked at, so most references may point beyond them.
        may_be_rare = is_clear and not (all_keys or is_dense or is_small)
        if len(found) <= len(values) / 2 and not may_be_rare:
            continue
        counts_rows = values.cast(pl.Int64, strict=False).diff().eq(1).sum() > len(values) / 2
        are_ids = is_clear and key in _ID and header in _ID and not counts_rows
        if not is_small or are_ids or _alike(key, header):
            yield Link(key, header, len(found) / len(values))


def _alike(first: str, second: str) -> bool:
    return name_key(first) == name_key(second)
