"""The mode under which a claim is analysed, where a supersession or a tag changes the booked one."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from pipelines.config.inputs import Supersessions
from pipelines.errors import InputError
from pipelines.ingest.lookups import lookup_rows
from pipelines.ingest.reading.column import Column, Distinct
from pipelines.ingest.reading.formats import Origin
from pipelines.ingest.reading.names import LabelReader, folded_cells
from pipelines.ingest.reading.table import cell, shown

_NO_LIMIT = 2**31


def last_numbers(settings: Supersessions, origin: Origin, scratch: Path) -> dict[str, str]:
    """For each part that has been superseded, by its folded number, the number at the end of its chain."""
    table, rows, columns = lookup_rows(settings, [settings.old, settings.new], origin, scratch)
    old, new = (
        LabelReader(Column(table.place, table.headers[index]), _NO_LIMIT).read(rows[cell(index)]).value
        for index in columns
    )
    # By each old number: its line, how it is written, and its successor as folded and as written.
    steps: dict[str, tuple[int, str, str, str]] = {}
    for line, before, after, key, next_key in zip(
        rows["line"], old, new, folded_cells(old), folded_cells(new), strict=True
    ):
        # Many part masters write 0 for "no successor".
        if key and next_key.strip("0") and key != next_key:
            first_line, _, first_key, first = steps.setdefault(key, (line, before, next_key, after))
            if first_key != next_key:
                raise InputError(
                    f"{table.place}: lines {first_line} and {line} give {shown(before)} two successors, "
                    f"{shown(first)} and {shown(after)}. Keep one of them."
                )
    last: dict[str, str] = {}
    for key in steps:
        chain: dict[str, None] = {}
        while key in steps and key not in last:
            if key in chain:
                loop = [steps[each] for each in list(chain)[list(chain).index(key) :]]
                numbers = " to ".join(shown(each[1]) for each in [*loop[:10], loop[0]])
                raise InputError(
                    f"{table.place}, lines {', '.join(str(each[0]) for each in loop[:10])}: the "
                    f"supersessions form a loop, {numbers}. "
                    f"Empty {shown(settings.new)} for the number that is in use today."
                )
            chain[key], end, key = None, steps[key][3], steps[key][2]
        last |= dict.fromkeys(chain, last.get(key, end))
    return last


def current_modes(
    booked: pl.Series | None,
    text: pl.Series | None,
    last: Mapping[str, str],
    tags: Mapping[str, Sequence[str]],
) -> pl.Expr:
    """Null where the booked mode stands. The first tag that fits comes before any supersession."""
    choices = [pl.lit(None, pl.String)]
    if text is not None and tags:
        distinct = Distinct(text)
        fitting = [
            pl.when(pl.col("text").str.contains(_any_of(words))).then(pl.lit(tag))
            for tag, words in tags.items()
        ]
        choices.append(pl.lit(distinct.each(distinct.values.select(pl.coalesce(fitting)).to_series())))
    if booked is not None and last:
        choices.append(
            pl.lit(folded_cells(booked).replace_strict(last, default=None, return_dtype=pl.String))
        )
    return pl.coalesce(choices)


def _any_of(words: Sequence[str]) -> str:
    """A pattern for whole words or phrases in any case, whatever stands between the words of a phrase."""
    phrases = (r"[\W_]+".join(re.findall(r"[^\W_]+", each)) for each in words)
    return rf"(?i)(?:^|[\W_])(?:{'|'.join(phrases)})(?:$|[\W_])"
