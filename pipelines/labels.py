"""Products, modes and segment values: one spelling for each, however the files write it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeVar

ALL = "(all)"
UNSPECIFIED = "(unspecified)"
SEGMENT_SEPARATOR = chr(31)

Value = TypeVar("Value")


def folded(label: str | None) -> str:
    return " ".join((label or UNSPECIFIED).split()).casefold()


def usual_spellings(counted: Iterable[tuple[str | None, int]]) -> dict[str, str]:
    """Maps each folded label to its commonest spelling."""
    counts: Counter[str] = Counter()
    for label, count in counted:
        counts[label or UNSPECIFIED] += count
    usual: dict[str, str] = {}
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        # The user's own "(all)" must not pass for the pooled value.
        usual.setdefault(folded(label), f'"{label}"' if label == ALL else label)
    return usual


def setting_for(label: str, settings: Mapping[str, Value]) -> Value | None:
    return next((value for name, value in settings.items() if folded(name) == folded(label)), None)
