"""Whether a signal's review still holds, or the problem has since got clearly worse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio
from estimators.intervals import surprise
from estimators.signals.shapes import split_evidence
from pipelines.analyses.signals.signal import Row, Scope, Signal
from pipelines.analyses.signals.watch import Watch
from pipelines.config.alerts import Review
from pipelines.findings import Finding

# A reviewed problem is clearly worse at this factor on its rate, with this log likelihood ratio.
_WORSE_FACTOR, _WORSE_EVIDENCE = 1.5, 6.0


@dataclass(frozen=True, eq=False)
class SinceReview:
    """One product's part of a signal, at the last month end before its review and at each one since.

    Row 0 has the batches up to the last that had shown the problem by the review, and row 1 the later ones.
    """

    months: Ints
    seen: Floats  # (2, months): the signal's claims on file
    due: Floats  # likewise: the claims that the rate model gives without the problem

    @classmethod
    def of(cls, watch: Watch, scope: Scope, usual: Floats, review: Review) -> "SinceReview":
        """`usual` (rows, cells on file) has the claims due on the units at risk, without the problem."""
        effects, cells, looks = watch.effects, watch.layout.on_file, watch.looks
        months, timeline = watch.layout.axes.months[:looks], watch.layout.grid.timeline
        start = max(int((watch.calendar.last_days(months) <= np.datetime64(review.date)).sum()) - 1, 0)
        look, batch = watch.look[scope.claims].clip(max=looks), effects.placed.batch[scope.claims]
        last = batch[look <= start].max(initial=-1)
        seen = counted((2, looks + 1), (1 * (batch > last), look), effects.part.claims.count[scope.claims])
        sides = (usual * ((cells.batch > last) == later) for later in (False, True))
        on_file = np.array([effects.summed(each, scope.modes, 2) for each in sides])
        due = ratio(on_file, timeline.past_means(timeline.on_file))[:, :looks] @ watch.history.reported.T
        return cls(months[start:], seen.cumsum(axis=1)[:, start:looks], due[:, start:])

    def at(self, months: Ints) -> Floats:
        """`seen` and `due` at those month ends, which may reach beyond the product's own."""
        places = (np.searchsorted(self.months, months, side="right") - 1).clip(0)
        return np.array([self.seen[:, places], self.due[:, places]])


def review_of(signal: Signal, reviews: Sequence[Review]) -> Review | None:
    """The latest review that names any id which the signal has had."""
    own = [each for each in reviews if each.signal_id in signal.ids]
    return max(reversed(own), key=lambda each: each.date, default=None)


def unmatched_review(name: str) -> Finding:
    message = f"The review of {name} changes nothing: this month has no such signal."
    return Finding("info", "review_unmatched", message)


def status_columns(signal: Signal, review: Review | None, parts: Sequence[SinceReview]) -> Row:
    if not review:
        return {"status": "open", "review_date": None, "review_note": None}
    found: Row = {"status": review.status, "review_date": review.date, "review_note": review.note}
    if not parts:
        return found
    months = np.unique(np.concatenate([each.months for each in parts]))
    seen, due = np.sum([each.at(months) for each in parts], axis=0)
    seen_then, due_then = seen[:, :1].sum(axis=0), due[:, :1].sum(axis=0)
    seen_since, due_since = seen.sum(axis=0) - seen_then, due.sum(axis=0) - due_then
    worse = split_evidence(seen_since, due_since.clip(0), seen_then, due_then) > _WORSE_EVIDENCE
    worse &= seen_since * due_then > _WORSE_FACTOR * seen_then * due_since
    # A problem that was closed has spread if later production has it too. One that is known may go on.
    if review.status == "closed" and signal.columns["production_month"]:
        usual = due[1] * ratio(signal.columns["expected"], due[:, -1].sum())
        has_it = surprise(seen[1], usual.clip(0.5)) > _WORSE_EVIDENCE
        worse |= has_it & (seen[1] > (_WORSE_FACTOR - 1) * seen[0])
    return found | {"status": "reopened", "is_new": not worse[:-1].any()} if worse.any() else found
