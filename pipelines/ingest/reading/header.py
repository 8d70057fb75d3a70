"""Finds the header among the first rows of a file, below any titles."""

import re
import string
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import NamedTuple

_LETTERS_AND_DIGITS = set(string.ascii_letters + string.digits)
Row = Sequence[str | None]


class Header(NamedTuple):
    position: int
    # How well the row serves as a header, to choose between separators or sheets.
    merit: tuple[int, int]


HeaderFinder = Callable[[Sequence[Row]], Header | None]


def name_key(name: str) -> str:
    """Equal for names that differ only in case, spacing or punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "", folded) or folded.strip()


def header_names(row: Row) -> tuple[str, ...]:
    return tuple(" ".join(re.sub(r"[\ufeff\x00-\x1f\x7f]", " ", text or "").split()) for text in row)


def by_names(expected: Collection[str]) -> HeaderFinder:
    """Finds the first row that holds the most expected names; failing any, the first as wide as the data."""
    return partial(_find_header, {name_key(name) for name in expected})


def _find_header(keys: set[str], rows: Sequence[Row]) -> Header | None:
    filled = [[text for text in row if text and text.strip()] for row in rows]
    widths = Counter(len(row) for row in filled if row)
    if not widths:
        return None
    usual = max(widths, key=lambda width: (widths[width], width))
    # Most cells are data, and their first character shows it.
    no_start = _LETTERS_AND_DIGITS - {first for key in keys for first in (key[:1], key[:1].upper())}
    names = ((text for text in row if not (text[0] in no_start and text.isascii())) for row in filled)
    hits = [len(keys.intersection(map(name_key, row))) for row in names]
    # A lone name may be the label of a title such as "Product: | Van".
    wide = [index for index, row in enumerate(filled) if len(row) >= usual or hits[index] > 1]
    position = max(wide, key=lambda index: hits[index])
    width = len(rows[position])
    alike = sum(len(row) == width for row in rows[position:]) if width > 1 else 0
    return Header(position, (hits[position], alike))
