"""What changed since the month published before."""

from dataclasses import dataclass
from datetime import date

from pipelines.months import add_months
from pipelines.report.caveats import Caveat
from pipelines.report.published import PublishedMonth, Row


@dataclass(frozen=True)
class Change:
    name: str
    before: float
    now: float
    is_rate: bool

    @property
    def share(self) -> float | None:
        return self.now / self.before - 1 if self.before > 0 else None


@dataclass(frozen=True)
class Changes:
    since: date  # the month compared with
    figures: list[Change]
    forecast: Row | None  # what the month before forecast for this one, and the outcome
    new_warnings: list[Caveat]
    other_settings: bool


def changes_of(month: PublishedMonth) -> Changes:
    """With no earlier month published, only the claims reported in the two months can be compared."""
    earlier = month.earlier
    since = earlier.as_of if earlier else add_months(month.as_of, -1)
    before, now = month.rows("changes", since=since, earlier=earlier.as_of if earlier else None)
    names = {
        "reported": "Claims reported in the month",
        "units": "Units under warranty",
        "claims": "Claims to come",
    }
    names["rate"] = "Claims per 100 of the next units built"
    names["paid"] = month.priced("Cost reported in the month")
    if earlier and earlier.currency in (None, month.currency):
        names["cost"] = month.priced("Reserve")
    order = ("reported", "paid", "units", "rate", "claims", "cost")
    known = {(caveat.severity, caveat.code) for caveat in (earlier or month).caveats}
    return Changes(
        since,
        [
            Change(names[key], before[key], now[key], key == "rate")
            for key in order
            if key in names and None not in (before[key], now[key])
        ],
        next(iter(month.rows("last_forecast")), None),
        [
            each
            for each in month.caveats
            if each.severity != "info" and (each.severity, each.code) not in known
        ],
        bool(earlier and earlier.config != month.config),
    )
