"""Closes and reopens months, in the order in which each opens from the one before."""

import shutil
from dataclasses import replace
from pathlib import Path

from pipelines.errors import InputError, RunError
from pipelines.months import month_key
from pipelines.warehouse.checksums import write_checksums
from pipelines.warehouse.close_log import Entry, append, closed_months, new_entry
from pipelines.warehouse.closes import closes_before, opened_from
from pipelines.warehouse.layout import Warehouse, scratch_name
from pipelines.warehouse.replacing import mend_closed
from pipelines.warehouse.stored_months import StoredMonth, stored_months


def close_month(warehouse: Warehouse, checked: StoredMonth, note: str | None, scratch: Path) -> None:
    """Books the result that the caller has found up to date, unless a run or a close came in between."""
    month = month_key(checked.as_of)
    with warehouse.lock("publish"):
        require_no_later_close(warehouse, month, "closed")
        closes = opened_from(closes_before(warehouse, checked.as_of))
        if stored_months(warehouse).get(month) != checked or closes != checked.basis.closes:
            raise RunError(
                f"{month} was not closed, since another command changed it or an earlier close meanwhile. "
                "Look at `warranty status`, and then close it again."
            )
        if month in closed_months(warehouse):
            raise InputError(f"{month} is closed already.")
        copy = scratch_name(scratch) / checked.folder.name
        # A copy and not a hard link, so that damage to one can be repaired from the other.
        shutil.copytree(checked.folder, copy, ignore=lambda *_: [file.name for file in checked.newest_only()])
        replace(checked, folder=copy).require_whole(named=checked.folder)
        write_checksums(copy)  # the first two releases stored none
        entry = new_entry("close", checked.as_of, checked.run_id, note, checked.record()["settings"], copy)
        append(warehouse, entry, copy.parent)


def reopen_month(warehouse: Warehouse, month: str, reason: str, scratch: Path) -> Entry:
    """Returns the close that was lifted."""
    with warehouse.lock("publish"):
        closed = closed_months(warehouse)
        if not (close := closed.get(month)):
            choice = f"The last closed month is {max(closed)}." if closed else "No month is closed."
            raise InputError(f"{month} is not closed, so it cannot be reopened. {choice}")
        require_no_later_close(warehouse, month, "reopened")
        mend_closed(warehouse, scratch, [month])
        (draft := scratch_name(scratch)).mkdir()
        append(
            warehouse, new_entry("reopen", close.as_of, close.run_id, reason, close.settings, draft), draft
        )
    return close


def require_no_later_close(warehouse: Warehouse, month: str, verb: str) -> None:
    if later := [each for each in reversed(closed_months(warehouse)) if each > month]:
        raise InputError(
            f"{month} cannot be {verb}, since {later[-1]} is closed and its opening figures would change. "
            "Let a correction show in the next month that you close, or first reopen "
            f"{', then '.join(later)}."
        )
