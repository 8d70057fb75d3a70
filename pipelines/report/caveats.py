"""The diagnostics, grouped so that a finding that repeats for many products or modes is read once."""

from dataclasses import dataclass
from itertools import groupby

from pipelines.report.published import Row
from pipelines.report.wording import place

_WRONG_SCALE = (
    "Some failures are driven by age and some by usage, and a curve on the other scale depends on the "
    "warranty's limits. Each curve that this concerns carries a note. The claim rate and the reserve count "
    "what the warranty pays, so they do not depend on choosing a scale."
)


@dataclass(frozen=True)
class Statement:
    message: str
    places: list[str]  # empty if it concerns just the whole fleet


@dataclass(frozen=True)
class Caveat:
    severity: str
    code: str
    statements: list[Statement]


def caveats(diagnostics: list[Row]) -> list[Caveat]:
    """The rows come ordered by severity and code."""
    return [
        Caveat(severity, code, [Statement(_WRONG_SCALE, [])] if code == "wrong_scale" else _merged([*rows]))
        for (severity, code), rows in groupby(diagnostics, lambda row: (row["severity"], row["code"]))
    ]


def _merged(rows: list[Row]) -> list[Statement]:
    places: dict[str, list[str]] = {}
    for row in rows:
        places.setdefault(row["message"], []).append(place(row["product"], row["mode"]))
    return [
        Statement(message, [] if named == [""] else [each or "All products" for each in named])
        for message, named in places.items()
    ]
