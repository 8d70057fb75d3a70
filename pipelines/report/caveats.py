"""A month's diagnostics as a reader meets them: one entry for each kind, with the gravest first."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby

from pipelines.report.wording import place

# Until the user settles one of these, every number may answer another question than the one asked.
_CHANGE_THE_MEANING = (
    "unread_column",
    "ages_from_shipment",
    "mixed_currencies",
    "usage_unit_differs",
    "running_totals",
    "failures_by_month",
    "rows_within_quotes",
)


@dataclass(frozen=True)
class Statement:
    message: str
    places: list[str]  # empty if it concerns just the whole fleet

    @property
    def about(self) -> str:
        many = len(self.places) > 3
        return f"{self.places[0]} and {len(self.places) - 1} more" if many else "; ".join(self.places)

    def __str__(self) -> str:
        return f"{self.about}: {self.message}" if self.places else self.message


@dataclass(frozen=True)
class Caveat:
    severity: str
    code: str
    statements: list[Statement]

    @property
    def comes_first(self) -> bool:
        return self.severity != "info" and self.code in _CHANGE_THE_MEANING


def caveats(diagnostics: Iterable[Mapping[str, str]]) -> list[Caveat]:
    """The rows come ordered by severity and code."""
    found = [
        Caveat(severity, code, _merged(rows))
        for (severity, code), rows in groupby(diagnostics, lambda row: (row["severity"], row["code"]))
    ]
    return sorted(found, key=lambda caveat: not caveat.comes_first)


def _merged(rows: Iterable[Mapping[str, str]]) -> list[Statement]:
    places: dict[str, list[str]] = {}
    for row in rows:
        places.setdefault(row["message"], []).append(place(row["product"], row["mode"]))
    return [
        Statement(message, [] if named == [""] else [each or "All products" for each in named])
        for message, named in places.items()
    ]
