"""The months of a reporting period, each of which opens with the one before."""

from dataclasses import dataclass
from datetime import date

from pipelines.errors import InputError
from pipelines.labels import ALL
from pipelines.months import add_months, month_key
from pipelines.report.published import PublishedMonth, Row


@dataclass(frozen=True)
class Period:
    last: PublishedMonth
    opening_as_of: date
    movements: list[Row]  # of `liability_movements`, for all products together, the oldest first
    remark: str | None  # if the period is not the one that was asked for

    @property
    def months(self) -> list[date]:
        return sorted({row["as_of"] for row in self.movements})

    def rows(self, query: str) -> list[Row]:
        return self.last.rows(f"period/{query}", opening=self.opening_as_of)


def period_from(first: date, last: PublishedMonth) -> Period:
    """From the close of the month before `first`. The first close of all opens with its own liability."""
    wanted, asked = month_key(add_months(first, -1)), f"--from {month_key(first)}"
    if first > last.as_of:
        raise InputError(
            f"{asked} is after the report's month, {month_key(last.as_of)}. Choose an earlier one."
        )
    rows = last.rows("period/movements")
    totals = {row["as_of"]: row for row in rows if row["entity"] == row["cover"] == ALL}
    if last.as_of not in totals:
        raise InputError(
            f"{month_key(last.as_of)} has no liability: its claims have no costs, or an earlier release "
            "computed it. Name cost under [claims.columns], or run the month again."
        )
    chain, day = [], last.as_of
    while month_key(day) > wanted and day in totals and (before := totals[day]["opening_as_of"]):
        if before in totals and abs(totals[before]["closing"] - totals[day]["opening"]) > 0.001:
            raise InputError(
                f"{month_key(day)} opens with a liability that {month_key(before)} no longer has. Run "
                f"`warranty run --as-of {month_key(day)}` first."
            )
        chain.append(day)
        day = before
    remark = None
    if chain and month_key(day) == month_key(first):
        remark = f"No month before {month_key(day)} is closed, so the period opens at its end, on {day}."
    elif month_key(day) != wanted:
        starts = [month_key(add_months(totals[each]["opening_as_of"], 1)) for each in reversed(chain)]
        choice = f"Choose --from from {', '.join(starts)}, or else close" if starts else "Close"
        raise InputError(
            f"{asked}: the period would open with the close of {wanted}, but {month_key(last.as_of)} "
            f"rests on no such close. {choice} {wanted}, and then run and close each month after it."
        )
    return Period(last, day, [row for row in rows if row["as_of"] in chain], remark)
