"""Attaches a table that explains the values of a column, such as a list of codes, to its input."""

from dataclasses import dataclass, replace

import polars as pl

from pipelines.cli.onboarding.links import Link, bare, best_link
from pipelines.cli.onboarding.samples import Sample
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import cell


@dataclass(frozen=True)
class LookupFile:
    sample: Sample
    link: Link


def looked_up(table: Sample, other: Sample) -> tuple[Sample, LookupFile] | None:
    """The table with the other's columns added, as a run would see it. None if it does not refer to them."""
    known = set(map(name_key, table.headers))
    if not (link := best_link(other, table, [*table.dates, *other.dates], fewest_keys=2)):
        return None
    new = [each for each in other.headers if each and each != link.key and name_key(each) not in known]
    if not new:
        return None
    added = {cell(len(table.headers) + n): other.as_written(header) for n, header in enumerate(new)}
    rows = pl.DataFrame({"key": bare(other.text(link.key)), **added}).unique("key", keep="first")
    joined = table.rows.with_columns(key=bare(table.text(link.on))).join(
        rows, "key", "left", maintain_order="left"
    )
    return replace(table, headers=(*table.headers, *new), rows=joined.drop("key")), LookupFile(other, link)
