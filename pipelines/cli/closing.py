"""The commands that book a month and lift that again: `close` and `reopen`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from pipelines.cli.options import config_option, month_argument
from pipelines.errors import InputError
from pipelines.months import month_end

if TYPE_CHECKING:
    from pipelines.assets.run_context import RunContext
    from pipelines.warehouse.stored_months import StoredMonth


@click.command()
@month_argument
@click.option("--note", metavar="TEXT", help="For the log, such as who approved the figures.")
@config_option
def close(month: str, note: str | None, config_file: Path) -> None:
    """Book a published month, so that nothing changes it.

    The month must be final, and its files and settings unchanged since its run. Later months then open from
    its figures.
    """
    from pipelines.cli.process import changing_months, showing_progress
    from pipelines.warehouse.close_log import closed_months
    from pipelines.warehouse.closing import close_month

    with changing_months(config_file) as run:
        if entry := closed_months(run.warehouse).get(month):
            click.echo(f"{month} is closed already, since {entry.time:%Y-%m-%d}. The log has no new entry.")
            return
        with showing_progress():
            stored, is_of_this_release = _fit_to_close(run, month)
        close_month(run.warehouse, stored, note, run.work)
        click.echo(f"{month} is closed, with the result of run {stored.run_id}.")
        if not is_of_this_release:
            click.echo("Another release computed that result. It is booked as it was published.")
        _name_later_months(run, month)


def _fit_to_close(run: "RunContext", month: str) -> "tuple[StoredMonth, bool]":
    """The month's result, and whether this release computed it. An upgrade forces no restatement."""
    from pipelines.assets.month_status import changes
    from pipelines.warehouse.closing import require_no_later_close
    from pipelines.warehouse.stored_months import stored_months

    again = f"Run `warranty run --as-of {month}`, check its figures, and then close it."
    if not (stored := stored_months(run.warehouse).get(month)):
        raise InputError(f"{month} is not published, so it cannot be closed. {again}")
    require_no_later_close(run.warehouse, month, "closed")
    stored.require_whole()
    if stored.as_of != month_end(stored.as_of):
        raise InputError(
            f"{month} is provisional, as of {stored.as_of}, so it cannot be closed. It needs the records up "
            f"to {month_end(stored.as_of)}. {again}"
        )
    changed = changes(run.project, run.inventory, stored)
    words = {"inputs": "its inputs", "settings": "the settings", "closes": "the closes before it"}
    if causes := [words[name] for name in changed if name in words]:
        raise InputError(
            f"{month} is out of date, so it cannot be closed: {' and '.join(causes)} have changed since it "
            f"was computed. {again}"
        )
    return stored, "release" not in changed


@click.command()
@month_argument
@click.option("--reason", metavar="TEXT", required=True, help="Why the booked figures must change.")
@config_option
def reopen(month: str, reason: str, config_file: Path) -> None:
    """Lift the close of the last closed month.

    Its result stays published until a run replaces it, and the booked copy stays for good.
    """
    from pipelines.cli.process import changing_months
    from pipelines.warehouse.closing import reopen_month

    if not reason.strip():
        raise InputError(f"--reason is empty. Say why {month} is reopened: the log keeps it for the auditor.")
    with changing_months(config_file) as run:
        lifted = reopen_month(run.warehouse, month, reason, run.work)
        click.echo(f"{month} is open again. What was booked stays in {lifted.folder}.")
        _name_later_months(run, month)


def _name_later_months(run: "RunContext", month: str) -> None:
    from pipelines.warehouse.closes import closes_before, opened_from
    from pipelines.warehouse.stored_months import stored_months

    if later := [
        key
        for key, stored in stored_months(run.warehouse).items()
        if key > month and stored.basis.closes != opened_from(closes_before(run.warehouse, stored.as_of))
    ]:
        click.echo(
            "The later months open from other figures now. To refresh them: "
            f"warranty backfill --from {later[0]} --to {later[-1]}"
        )
