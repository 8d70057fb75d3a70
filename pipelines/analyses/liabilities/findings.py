"""What to know before booking the liability."""

from collections.abc import Iterator

import numpy as np

from pipelines.analyses.liabilities.accounts import Accounts
from pipelines.findings import Finding

# A claim is stale once it has been open for twice as long as this share of the money takes, and that long.
_USUALLY_PAID, _LEAST_STALE_DAYS, _MUCH_STALE = 0.99, 180, 0.1
_MUCH_CUT = 0.05
_MUCH_LATE = 0.1  # of the recoveries, in the later half of the delays that the records can show


def open_claim_findings(accounts: Accounts) -> Iterator[Finding]:
    payments, billed = accounts.payments, accounts.billed
    days = max(2 * int(np.argmax(payments.unpaid <= 1 - _USUALLY_PAID)), _LEAST_STALE_DAYS)
    stale = (accounts.waited > days) & (billed > 0)
    if stale.sum() > 2 and billed @ stale > _MUCH_STALE * billed.sum():
        message = (
            f"{stale.sum():,} claims have been open for more than {days} days. They are billed at "
            f"{billed @ stale:,.0f}, of {billed.sum():,.0f} that is open, and count as owed. If they were "
            "denied, leave them out with `exclude` under [claims]. If they were paid, fill in their "
            "payment dates."
        )
        yield Finding("warning", "open_claims_stale", message)
    if billed.any():
        message = (
            f"The open claims are billed at {billed.sum():,.0f}, and are expected to come to "
            f"{accounts.owed.sum():,.0f}. That allows for adjustments, and for "
            f"{payments.denied.value + payments.zeroed.value:.0%} of the amount to be denied."
        )
        yield Finding("info", "open_claims", message)
    if (cut := payments.overwritten).value > _MUCH_CUT:
        message = (
            "Open claims are dearer than paid ones of their kind, yet no row shows an adjustment. So the "
            "export seems to overwrite what was billed with what was paid, and the open claims were cut by "
            f"{cut.value:.0%}, give or take {2 * cut.variance**0.5:.0%}. To measure the cuts exactly, keep "
            "each month's export as a file of its own, or export adjustments as lines."
        )
        yield Finding("warning", "amounts_overwritten", message)


def recovery_findings(accounts: Accounts) -> Iterator[Finding]:
    curve, longest = accounts.recovery_curve, int(accounts.waited.max(initial=0))
    if not accounts.recovered:
        message = (
            "No claim has a recovery yet, so none is expected. If the files hold some, check the values "
            "that recoveries lists under [claims]: until then they count as credits, and lower the liability."
        )
        yield Finding("warning", "no_recoveries", message)
    elif (late := curve.take(longest // 2 + 1, mode="clip")) > _MUCH_LATE * curve[0] > 0:
        message = (
            f"{late / curve[0]:.0%} of the recoveries come more than {longest // 2} days after their claim, "
            f"and the oldest claim is {longest} days old. Any that take longer than that cannot be seen yet, "
            "so recoveries_due may be too low. Add older claims, if you have them."
        )
        yield Finding("warning", "recoveries_undeveloped", message)
