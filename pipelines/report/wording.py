"""Numbers, dates and labels as the page writes them."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

from pipelines.labels import ALL

MISSING = "\N{EN DASH}"


def number(value: float | None) -> str:
    """Three significant digits, and every digit before the point."""
    if value is None or not math.isfinite(value):
        return MISSING
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{min(max(decimals, 0), 6)}f}"


def whole(value: float | None) -> str:
    return MISSING if value is None or not math.isfinite(value) else f"{value:,.0f}"


def rounded(value: float | None) -> str:
    """For a headline, where more digits would claim a precision that a forecast lacks."""
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if value and size <= abs(value) < math.inf:
            return f"{number(value / size)} {name}"
    return number(value)


def signed(value: float) -> str:
    """For a change."""
    text = number(value) if value and value % 1 else whole(value or 0)
    return text.replace("-", "\N{MINUS SIGN}") if not value or value < 0 else f"+{text}"


def percent(share: float) -> str:
    return f"{share * 100:.4g}%"


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{whole(count)} {noun if round(count) == 1 else plural or noun + 's'}"


def day(value: date) -> str:
    return f"{value.day} {value:%B %Y}"


def month(value: date) -> str:
    return f"{value:%B %Y}"


def place(product: str, mode: str) -> str:
    return ", ".join(label for label in (product, mode) if label != ALL)


def named(row: Mapping[str, Any]) -> str:
    return place(row["product"], row["mode"]) or "All products"


FILTERS = {
    each.__name__: each for each in (number, whole, rounded, signed, percent, counted, day, month, named)
}
