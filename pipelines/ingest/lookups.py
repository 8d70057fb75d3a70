"""Adds the columns of lookup files to the rows of an input file."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import polars as pl

from pipelines.config.inputs import File, Input, Lookup, listed
from pipelines.errors import InputError
from pipelines.ingest.fields import columns_named
from pipelines.ingest.periods import in_period, period_ends, without_overlaps
from pipelines.ingest.reading.column import Column
from pipelines.ingest.reading.dates import DateReader, in_usual_calendar
from pipelines.ingest.reading.formats import Origin, Sought, open_table
from pipelines.ingest.reading.header import by_names, name_key
from pipelines.ingest.reading.names import folded_cells
from pipelines.ingest.reading.non_data import data_rows
from pipelines.ingest.reading.table import Table, cell, file_spans, shown, stored_as_number

_WARNING_SHARE = 0.01


@dataclass(frozen=True)
class _LookupFile:
    path: str
    place: str
    # The columns of the input that it is joined on, and those that it adds.
    on: list[int]
    adds: range
    # `line`, `key_0` and so on, any `first_day` and `last_day`, and the added cells under their new numbers.
    rows: pl.DataFrame
    warnings: tuple[tuple[str, str], ...]
    # For a lookup by date range: the input's column of dates, and its reader.
    dates: tuple[int, DateReader] | None

    @property
    def needs(self) -> list[int]:
        return [*self.on, *(self.dates[:1] if self.dates else ())]

    @property
    def keys(self) -> list[str]:
        return [f"key_{number}" for number in range(len(self.on))]


class Lookups:
    """`table` has the input's headers, followed by those of each lookup file that it does not have yet."""

    def __init__(self, table: Table, section: Input, origins: Sequence[Origin], scratch: Path):
        self.table, self._date_order = table, section.date_order
        self._files: list[_LookupFile] = []
        # By the number of the input file.
        self._rows: Counter[int] = Counter()
        self._unmatched: dict[tuple[int, str], Counter[str]] = defaultdict(Counter)
        for lookup, origin in zip(section.lookups, origins, strict=True):
            self._add(lookup, origin, scratch)

    @property
    def key_columns(self) -> dict[str, int]:
        return {f"key:{index}": index for file in self._files for index in file.needs}

    def keep(self, used: Collection[int]) -> None:
        """Drops the columns that nothing reads. Only the others must have one value for each key."""
        for number, file in enumerate(self._files):
            cells = [cell(index) for index in file.adds if index in used]
            stored = [stored_as_number(index) for index in file.adds if index in used]
            others = [name for name in (*stored, "first_day", "last_day") if name in file.rows]
            rows = file.rows.select("line", *file.keys, *cells, *others)
            values = [folded_cells(rows[name]) for name in cells]
            if file.dates:
                alike = rows.select(*values, any=pl.col("line") * 0).hash_rows()
                rows = without_overlaps(file.place, rows, file.keys, alike)
                self._files[number] = replace(file, rows=rows.drop("line").with_columns(matched=True))
                continue
            rows = rows.filter(rows.select(*file.keys, *values).to_struct().is_first_distinct())
            if (twice := rows.filter(pl.struct(file.keys).is_duplicated()).sort(*file.keys, "line")).height:
                raise InputError(
                    f"{file.place}: lines {twice['line'][0]} and {twice['line'][1]} give different values "
                    f"for {shown(' / '.join(twice.select(file.keys).row(0)))}. Keep one of them, or "
                    "name in `on` the further column that tells them apart."
                )
            self._files[number] = replace(file, rows=rows.drop("line").with_columns(matched=True))

    def joined(self, batch: pl.DataFrame, files: int) -> pl.DataFrame:
        self._rows.update(
            {part: span.stop - span.start for part, span in enumerate(file_spans(batch, files))}
        )
        for file in self._files:
            keys = [
                folded_cells(batch[cell(i)]).alias(key) for i, key in zip(file.on, file.keys, strict=True)
            ]
            batch, rows, on = batch.with_columns(keys), file.rows, file.keys
            stated = pl.any_horizontal(pl.col(on) != "") if on else pl.lit(True)
            if file.dates:
                index, reader = file.dates
                days = reader.read(in_usual_calendar(batch[cell(index)], self.table.from_1904)).value
                batch, stated = batch.with_columns(day=days), stated & pl.col("day").is_not_null()
                rows, on = in_period(batch, rows, on), [*on, "day"]
            batch = batch.join(rows, on, "left", maintain_order="left")
            lost = batch.filter(pl.col("matched").is_null(), stated)
            written = pl.concat_str(map(cell, file.needs), separator=" / ", ignore_nulls=True).alias("key")
            counts = lost.group_by(written, part=pl.col("part") if files > 1 else pl.lit(0)).len()
            counts = counts.sort("part", "len", "key", descending=[False, True, False])
            for part, span in enumerate(file_spans(counts, files)):
                if (own := counts[span]).height:
                    tally = self._unmatched[part, file.path]
                    tally.update(dict(zip(own["key"][:100], own["len"][:100], strict=True)))
                    tally[""] += int(own["len"].slice(100).sum())
            batch = batch.drop(*on, "matched")
        return batch

    def settle(self) -> bool:
        """Whether the dates were read in the order that the whole column shows."""
        return all([file.dates[1].settle() for file in self._files if file.dates])  # noqa: C419 (settles each)

    def start_again(self) -> None:
        self._rows.clear()
        self._unmatched.clear()

    def findings(self, fields: Collection[int], part: int) -> Iterator[tuple[str, str, str]]:
        """A list of codes to exclude need not hold every code, but a file that gives `fields` should."""
        for file in self._files:
            yield from (("warning", code, f"{file.path}: {message}") for code, message in file.warnings)
            rows, tally = self._rows[part], self._unmatched[part, file.path]
            if count := tally.total():
                examples = ", ".join([shown(key) for key, _ in tally.most_common(4) if key][:3])
                names = " and ".join(self.table.headers[index] for index in file.needs)
                matters = count > _WARNING_SHARE * rows and any(index in file.adds for index in fields)
                message = (
                    f"{count:,} of {rows:,} rows have a value of {names} that "
                    f"{file.path} lacks, such as {examples}, so its columns are empty for them"
                )
                yield "warning" if matters else "info", "lookup_unmatched", message

    def _add(self, lookup: Lookup, origin: Origin, scratch: Path) -> None:
        on, keys = listed(lookup.on), listed(lookup.key or lookup.on)
        own, dates = [_column(self.table, header, "") for header in on], None
        other, rows, theirs = lookup_rows(
            lookup, [*keys, *listed(lookup.start), *listed(lookup.to)], origin, scratch
        )
        if lookup.date:
            index = _column(self.table, lookup.date, "")
            dates = (
                index,
                DateReader(Column(self.table.place, self.table.headers[index]), self._date_order, True),
            )
            rows = rows.hstack(period_ends(other, rows, theirs[-2:], lookup.date_order))
        taken = set(map(name_key, self.table.headers))
        new = [
            i for i, header in enumerate(other.headers) if i not in theirs and name_key(header) not in taken
        ]
        adds = range(len(self.table.headers), len(self.table.headers) + len(new))
        renamed = {
            name(i): name(j) for i, j in zip(new, adds, strict=True) for name in (cell, stored_as_number)
        }
        rows = rows.select(
            "line",
            *(
                folded_cells(rows[cell(index)]).alias(f"key_{n}")
                for n, index in enumerate(theirs[: len(keys)])
            ),
            *(("first_day", "last_day") if dates else ()),
            *(pl.col(old).alias(name) for old, name in renamed.items() if old in rows),
        )
        rows = rows.filter(pl.any_horizontal(pl.col("^key_.*$") != "")) if keys else rows
        self._files.append(_LookupFile(lookup.path, other.place, own, adds, rows, other.warnings, dates))
        self.table = replace(self.table, headers=(*self.table.headers, *(other.headers[i] for i in new)))


def lookup_rows(
    file: File, headers: Sequence[str], origin: Origin, scratch: Path
) -> tuple[Table, pl.DataFrame, list[int]]:
    """The file's table that has those headers, its data rows, and the numbers of those columns."""
    settings = Input(**file.model_dump(include=set(File.model_fields)))
    sought = Sought(by_names(headers), lambda table: all(columns_named(table, each) for each in headers))
    with open_table(origin, settings, sought, scratch) as table:
        rows = data_rows(table)
    keys = listed(file.key or file.on) if isinstance(file, Lookup) else []
    advice = ' If it has another name here, add key = "...".'
    return table, rows, [_column(table, header, advice * (header in keys)) for header in headers]


def _column(table: Table, header: str, advice: str) -> int:
    matches = columns_named(table, header)
    if len(matches) > 1:
        raise InputError(
            f"{table.place}: has {len(matches)} columns named {shown(header)}. Rename all but one."
        )
    if not matches:
        close = get_close_matches(header, table.headers, n=1)
        raise InputError(
            f"{table.place}: has no column {shown(header)}, on which a lookup is joined. "
            + (f"Did you mean {shown(close[0])}?" if close else "Correct the name.")
            + advice
        )
    return matches[0]
