"""Rewrites label columns in their usual spelling, as enums."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from pipelines.ingest.reading.column import Distinct
from pipelines.labels import SEGMENT_SEPARATOR, UNSPECIFIED, folded, usual_spellings


def spellings_in(frame: pl.DataFrame, column: str, weight: str) -> dict[str, str]:
    return usual_spellings(frame.group_by(column).agg(pl.col(weight).sum()).iter_rows())


def respelled(labels: pl.Series, usual: dict[str, str], empty: str | None = UNSPECIFIED) -> pl.Series:
    """A label that `usual` lacks becomes null; a missing one is read as `empty`."""
    return _mapped(labels, lambda label: usual.get(folded(label or empty)) if label or empty else None, usual)


def under_current_names(claims: pl.DataFrame, renamed: dict[str, str]) -> pl.DataFrame:
    """Gives each claim the `mode` under which it is analysed, and a `booked_mode` if that is another.

    `renamed` has the name today of each renamed mode, by its folded old name.
    """
    booked, modes = claims["mode"], claims["current_mode"]
    if not (renamed or modes.count()):
        return claims.rename({"current_mode": "booked_mode"})
    modes = modes.zip_with(modes.is_not_null(), booked)
    if names := {old: renamed[folded(old)] for old in modes.unique().drop_nulls() if folded(old) in renamed}:
        modes = modes.cast(pl.String).replace(names).cast(modes.dtype)
    changed = pl.when(modes.ne_missing(booked)).then(booked.fill_null(UNSPECIFIED))
    return claims.drop("current_mode").with_columns(mode=modes, booked_mode=changed)


def label_columns(
    joined: pl.Series, count: int, weights: pl.Series, *others: pl.Series
) -> list[list[pl.Series]]:
    """For each of the first labels that `joined` holds, its column there and in the `others`.

    Their spelling is the usual one in `joined`. A row whose labels end early has null for the rest.
    """
    if not count:
        return []
    distinct = [Distinct(each.cast(pl.String)) for each in (joined, *others)]
    parts = [each.values["text"].str.split(SEGMENT_SEPARATOR) for each in distinct]
    found = []
    for index in range(count):
        written = [each.list.get(index, null_on_oob=True).replace("", UNSPECIFIED) for each in parts]
        own = distinct[0].each(written[0].cast(pl.Categorical))
        usual = usual_spellings(
            pl.DataFrame({"label": own, "rows": weights}).group_by("label").sum().iter_rows()
        )
        found.append([x.each(respelled(y, usual, None)) for x, y in zip(distinct, written, strict=True)])
    return found


def segment_spellings(units: pl.DataFrame, count: int) -> list[dict[str, str]]:
    if not count:
        return []
    counted = units.group_by("segments").agg(pl.col("rows").sum()).rows()
    return [
        usual_spellings((_part(joined, index), rows) for joined, rows in counted) for index in range(count)
    ]


def segment_columns(joined: pl.Series, usual: Sequence[dict[str, str]]) -> list[pl.Series]:
    """`segment_0`, `segment_1`, ...: null where a row does not say, or names a value that no unit has."""

    def column(index: int) -> pl.Series:
        def spelling(text: str | None) -> str | None:
            return None if text is None else usual[index].get(folded(_part(text, index)))

        return _mapped(joined, spelling, usual[index]).alias(f"segment_{index}")

    return [column(index) for index in range(len(usual))]


def _part(joined: str | None, index: int) -> str | None:
    return joined.split(SEGMENT_SEPARATOR)[index] if joined else None


def _mapped(
    labels: pl.Series, spelling: Callable[[str | None], str | None], usual: dict[str, str]
) -> pl.Series:
    written = labels.unique()
    kind = pl.Enum(sorted(usual.values()))
    if not len(written):
        return pl.Series(labels.name, dtype=kind)
    spelt = pl.Series(labels.name, [spelling(text) for text in written], kind)
    if len(written) == 1:
        return spelt.new_from_index(0, len(labels))
    if labels.dtype == pl.String:
        return labels.replace_strict(written, spelt)
    # A categorical's numbers lead straight to their spellings.
    known, codes = (
        (each.to_physical().cast(pl.UInt32) + 1).fill_null(0).to_numpy() for each in (written, labels)
    )
    places = np.zeros(known.max() + 1, np.uint32)
    places[known] = np.arange(len(known))
    return spelt.gather(places[codes])
