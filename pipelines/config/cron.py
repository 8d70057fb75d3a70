"""Checks a cron expression. Dagster's own check would cost every command a second of imports."""

import re

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAYS = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"]
# Name, lowest and highest value, and the names of the values from the lowest on.
_FIELDS: tuple[tuple[str, int, int, list[str]], ...] = (
    ("minute", 0, 59, []),
    ("hour", 0, 23, []),
    ("day", 1, 31, []),
    ("month", 1, 12, _MONTHS),
    ("weekday", 0, 7, _WEEKDAYS),
)
_ITEM = re.compile(r"(?:\*|(\w+)(?:-(\w+))?)(?:/([1-9][0-9]?))?", re.ASCII)
_LONGEST = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def checked_cron(text: str) -> str:
    fields = text.lower().split()
    if len(fields) != len(_FIELDS):
        raise ValueError('write minute, hour, day, month and weekday, as in "0 6 * * *" for 06:00 every day')
    _, _, days, months, _ = (_values(field, *kind) for field, kind in zip(fields, _FIELDS, strict=True))
    if min(days) > max(_LONGEST[month - 1] for month in months):
        raise ValueError(f"that month has no day {min(days)}; choose an earlier one")
    return " ".join(fields)


def _values(field: str, name: str, lowest: int, highest: int, names: list[str]) -> list[int]:
    known = {f"{value:0{width}}": value for value in range(lowest, highest + 1) for width in (1, 2)}
    known |= {word: lowest + index for index, word in enumerate(names)}
    values: list[int] = []
    for item in field.split(","):
        found = _ITEM.fullmatch(item)
        first = last = None
        if found:
            first = known.get(found[1]) if found[1] else lowest
            last = known.get(found[2]) if found[2] else first if found[1] and not found[3] else highest
        if not found or first is None or last is None or first > last:
            raise ValueError(
                f"{item!r} is no {name}; write *, a number from {lowest} to {highest}, a rising range such "
                "as 1-5, or a step such as */2"
            )
        values += range(first, last + 1, int(found[3] or 1))
    return values
