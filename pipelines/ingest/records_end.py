"""How far a schedule may go: it runs by the calendar, also when the extracts have stopped coming."""

from datetime import date

from pipelines.ingest.cutoff import data_cutoff
from pipelines.ingest.inventory import Inventory
from pipelines.months import month_key


def records_end(inventory: Inventory, day: date, today: date) -> date:
    """That day if the records reach it, and otherwise the last day that they do."""
    stated = min(inventory.inputs.claims.end_date or day, day)
    last_full = inventory.default_as_of(today)
    if stated <= last_full or inventory.inputs.monthly:
        return min(stated, last_full)
    sales, claims = (
        {on: rows for on, rows in inventory.rows_by_day(source).items() if on <= today}
        for source in ("sales", "claims")
    )
    both = {on: sales.get(on, 0) + claims.get(on, 0) for on in sales.keys() | claims.keys()}
    ends = [each.last_day for each in map(data_cutoff, (both, claims)) if each and not each.covers(stated)]
    return max(min([stated, *ends]), last_full)


def past_the_records(day: date, end: date) -> str:
    month = month_key(day)
    return (
        f"The records end on {end}, so the schedule has nothing new for {month}. It goes on when new "
        f"extracts come. `warranty run --as-of {month}` computes the month all the same."
    )
