"""Months and ratios as they read in a sentence."""

from datetime import date


def months_in_words(first: date, last: date) -> str:
    return f"in {first:%B %Y}" if first == last else f"from {first:%B %Y} to {last:%B %Y}"


def times_in_words(factor: float) -> str:
    if factor >= 2:
        return f"{factor:.1f} times as much"
    return f"{abs(factor - 1):.0%} {'more' if factor > 1 else 'less'}"


def due_in_words(expected: float) -> str:
    return f"{expected:,.{int(expected < 10)}f}" if expected >= 0.5 else "hardly any"


def against_in_words(observed: float, expected: float) -> str:
    """A ratio to an expectation of nearly nothing would say nothing."""
    return times_in_words(observed / expected) if expected >= 0.5 else "often, where hardly any were due"
