"""Numbers, dates and labels as the page writes them."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from pipelines.labels import ALL

MISSING = "\N{EN DASH}"


def _decimals(value: float) -> int:
    """As many as give three significant digits."""
    return min(max(2 - math.floor(math.log10(abs(value))), 0), 6) if value and math.isfinite(value) else 0


def number(value: float | None, like: float | None = None) -> str:
    """Three significant digits, and every digit before the point; or the decimals that `like` would have."""
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:,.{_decimals(like or value)}f}"


def whole(value: float | None) -> str:
    return MISSING if value is None or not math.isfinite(value) else f"{value:,.0f}"


def cents(value: float | None) -> str:
    return MISSING if value is None else f"{value:z,.2f}".replace("-", "\N{MINUS SIGN}")


def rounded(value: float | None, like: float | None = None) -> str:
    """For a headline, where more digits would claim a precision that a forecast lacks."""
    leading = like or value
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if value is not None and leading and math.isfinite(value) and size <= abs(leading) < math.inf:
            return f"{number(value / size, leading / size)} {name}"
    return number(value, leading)


def limits(row: Mapping[str, Any], name: str, write: str = "number", factor: float = 1) -> str:
    """The limits of one of a row's values, to the precision of that value."""
    value, *ends = (row[name + end] and row[name + end] * factor for end in ("", "_lower", "_upper"))
    writer = {"number": number, "rounded": rounded}[write]
    return " to ".join(writer(end, value or ends[1]) for end in ends)


def before_and_after(before: float, now: float, is_whole: bool) -> tuple[str, str, str]:
    """Two values to one precision, and the difference of the two as they are written."""
    decimals = 0 if is_whole else _decimals(now or before)
    first, second = (round(value, decimals) for value in (before, now))
    change = f"{second - first:+,.{decimals}f}" if second != first else f"{0:.{decimals}f}"
    return f"{first:,.{decimals}f}", f"{second:,.{decimals}f}", change.replace("-", "\N{MINUS SIGN}")


def apportioned(parts: Sequence[float | None], total: float) -> list[int]:
    """Whole numbers that add up to the rounded total. Those with the largest remainders are rounded up."""
    values = [part or 0.0 for part in parts]
    floors = [math.floor(value) for value in values]
    order = sorted(range(len(values)), key=lambda index: floors[index] - values[index])
    raised = order[: max(round(total) - sum(floors), 0)]
    return [floor + (index in raised and floor < values[index]) for index, floor in enumerate(floors)]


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
    each.__name__: each
    for each in (
        *(number, whole, cents, rounded, limits, before_and_after, apportioned),
        *(signed, percent, counted, day, month, named),
    )
}
