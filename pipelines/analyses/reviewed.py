"""Refuses a review of a signal that was never listed. One that has only lapsed is no fault."""

from collections.abc import Callable, Collection
from pathlib import Path

from pipelines.analyses.month import Month
from pipelines.analyses.signals.reviews import unmatched_review
from pipelines.errors import InputError


def require_known_signals(
    month: Month, ever_listed: Callable[[], Collection[str]], config_file: Path | None
) -> None:
    """It lets a month pass that is older than the data, since the signal may then be yet to come."""
    reviews = month.config.reviews
    if not reviews or month.as_of < month.inventory.default_as_of(month.config.schedule.today()):
        return
    found = set(month.tables("alerts")["diagnostics"]["message"])
    names = [each.signal_id for each in reviews if unmatched_review(each.signal_id).message in found]
    for name in sorted(set(names).difference(ever_listed() if names else ())):
        lines = config_file.read_text("utf-8", "replace").upper().splitlines() if config_file else []
        line = next((f", line {number}" for number, text in enumerate(lines, 1) if name in text), "")
        raise InputError(
            f"{config_file or 'estimate'}{line}: [[reviews]] names the signal {name!r}, which no month has "
            "had. Copy its signal_id from the table `signals`, or remove the review."
        )
