"""`tie_out`: where each amount of the claims files went."""

import polars as pl

from pipelines.analyses.liabilities.accounts import Accounts
from pipelines.exposure.fleet import Fleet


def tie_out_rows(fleet: Fleet, accounts: Accounts) -> pl.DataFrame:
    """The total is of the rows as they were read, and the parts are of the amounts that are used."""
    amounts, payments = fleet.file_amounts, fleet.payments
    cash, at_closing = (float(accounts.paid(column=each).sum()) for each in ("cash", "amount"))
    items = [
        ("total", "All rows that are known", amounts.total - amounts.not_yet_known),
        *(("part", f"Left out: {reason}", amount) for reason, amount in amounts.left_out.items()),
        ("part", "Supplier recoveries", accounts.recovered),
        ("part", "Open, as billed", float(accounts.billed.sum())),
        ("part", "Paid to date" + ", at the rates of the days of payment" * bool(payments.rates.place), cash),
        ("part", "Revaluation of those payments to the closing rates", at_closing - cash),
        (
            "memo",
            "Paid in the month on rows that were left out",
            payments.paid_outside,
        ),
    ]
    items = [each for each in items if round(each[2], 2) or each[1].startswith(("All", "Paid to"))]
    rows = pl.DataFrame(items, {"kind": pl.String, "item": pl.String, "amount": pl.Float64}, orient="row")
    return rows.with_row_index("position", 1)
