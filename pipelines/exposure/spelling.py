"""Rewrites label columns in their usual spelling, as enums."""

from collections.abc import Callable, Sequence

import polars as pl

from pipelines.labels import SEGMENT_SEPARATOR, UNSPECIFIED, folded, usual_spellings


def spellings_in(frame: pl.DataFrame, column: str, weight: str) -> dict[str, str]:
    return usual_spellings(frame.group_by(column).agg(pl.col(weight).sum()).iter_rows())


def respelled(labels: pl.Series, usual: dict[str, str], empty: str | None = UNSPECIFIED) -> pl.Series:
    """A label that `usual` lacks becomes null; a missing one is read as `empty`."""
    return _mapped(labels, lambda label: usual.get(folded(label or empty)) if label or empty else None, usual)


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
        return labels.cast(kind)
    return labels.replace_strict(written, pl.Series([spelling(text) for text in written], dtype=kind))
