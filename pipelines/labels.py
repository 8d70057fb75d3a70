"""Products, modes and segment values: one spelling for each, however the files write it."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeVar

ALL = "(all)"
UNSPECIFIED = "(unspecified)"
SEGMENT_SEPARATOR = chr(31)
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---")

Value = TypeVar("Value")


def folded(label: str | None) -> str:
    """Equal for labels that differ only in case, spacing, typography or a final full stop."""
    plain = unicodedata.normalize("NFKC", label or UNSPECIFIED).translate(_TYPOGRAPHY)
    return " ".join(plain.split()).casefold().removesuffix(".")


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
