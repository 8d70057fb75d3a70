"""The changes in the records, in words."""

import json
from collections.abc import Iterator

import numpy as np

from pipelines.exposure.record_changes import RecordChange
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL

_LEAST_CLAIMS = 30
_CODES = {"renamed": "mode_renamed", "late sales": "sales_late"}


def record_findings(book: Book) -> Iterator[Finding]:
    """The exposure has already warned of records that begin late or end early."""
    for change in book.changes:
        if change.kind in _CODES:
            yield Finding("warning", _CODES[change.kind], described(book, change), ALL, mode_of(book, change))
    claims = book.triangle.claims
    if len(claims) >= _LEAST_CLAIMS and not book.triangle.calendar.monthly:
        days = claims.failure_day.astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        if max((days == months).mean(), (days + 1 == months + 1).mean()) > 0.8 and len(np.unique(months)) > 2:
            message = (
                "Nearly all failures are dated to the first or the last day of a month. Counted in days, "
                "their ages and lags are wrong, and the reserve can be wrong many times over. Set "
                'time_step = "month" under [analysis].'
            )
            yield Finding("warning", "failures_by_month", message)


def mode_of(book: Book, change: RecordChange) -> str:
    return book.triangle.modes[change.modes[1]] if change.modes else ALL


def described(book: Book, change: RecordChange) -> str:
    if change.modes:
        old, new = (book.triangle.modes[each] for each in change.modes)
        return (
            f"The mode {old!r} has had no claim since {change.day}, and {new!r} has gained about as many. "
            "The forecasts and signals take them for one mode with a new code; the curves do not. If that "
            f"is so, add {_quoted(old)} = {_quoted(new)} to renamed_modes under [claims]."
        )
    if change.kind == "late sales":
        return (
            f"The sales seem to lack about {change.expected:,.0f} units, most of them sold since "
            f"{change.day}: they fall off, while claims name units that they do not have. The reserve "
            "includes those units. Refresh the sales."
        )
    side, edge = ("before", "begin") if change.kind == "start" else ("since", "end")
    return (
        f"The claims on file {edge} on {change.day}, though about {change.expected:,.0f} more would be "
        f"expected {side}. The forecasts and signals take the records to {edge} there."
    )


def _quoted(name: str) -> str:
    """As a TOML string."""
    return json.dumps(name, ensure_ascii=False)
