"""Judges whether a line that would not be read as a row is one, by comparing it with a line that is."""

import re
from collections.abc import Sequence

from pipelines.ingest.reading.header import Row

# Only cells with digits tell rows from prose. A cell is of the first kind that fits.
_KINDS = re.compile(
    r"""[ "']*(?:(?P<date>[0-9]+[-./]\w+[-./][0-9]+(?:[ T].*)?)|(?P<number>\W{0,3}[0-9][0-9.,' ]*\W{0,3})"""
    r"""|(?P<code>[^\s0-9]*[0-9]\S*)|(?P<phrase>[^0-9]*[0-9].*))[ "']*""",
    re.DOTALL,
)
_LONGEST_VALUE = 60


def is_like(row: Row, other: Row) -> bool:
    """Whether `other` has the same kind of value in most of the places where `row` has digits.

    A remark with separators shifts the cells after it, so the places are counted from either end.
    """
    kinds = list(map(_kind, row))
    for pairs in (zip(kinds, other, strict=False), zip(kinds[::-1], other[::-1], strict=False)):
        agree = [kind == _kind(text) for kind, text in pairs if kind and text and text.strip()]
        if 2 * sum(agree) > len(agree):
            return True
    return False


def shares_a_date(row: Row, other: Row) -> bool:
    """Whether both have a date in the same place. That is weaker evidence than being alike."""
    return any(_kind(one) == "date" == _kind(two) for one, two in zip(row, other, strict=False))


def rows_above_header(rows: Sequence[Row], header: int) -> tuple[tuple[str, str], ...]:
    """A warning if lines that pass for titles are rows, as after a file was sorted with its header."""
    if not header:
        return ()
    filled = [[text for text in row if text and text.strip()] for row in rows]
    below = next((index for index in range(header + 1, len(rows)) if filled[index]), None)
    if below is None:
        return ()
    width = max(2, len(filled[below]) - 1)
    count = sum(len(filled[index]) >= width and is_like(rows[below], rows[index]) for index in range(header))
    message = (
        f"{count:,} lines above the header look like rows, but were skipped as titles. If they are rows, "
        "move the header above them"
    )
    return (("rows_above_header", message),) if count else ()


def _kind(text: str | None) -> str | None:
    found = _KINDS.fullmatch(text) if text and len(text) <= _LONGEST_VALUE else None
    return found.lastgroup if found else None
