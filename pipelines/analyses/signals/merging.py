"""Lists each problem once: a wider explanation takes the place of the signals that it accounts for."""

from collections.abc import Iterable

from pipelines.analyses.signals.shared import Shared
from pipelines.analyses.signals.signal import Signal
from pipelines.analyses.signals.text import Worded


def with_shared(signals: list[Signal], found: Iterable[Shared]) -> list[Signal]:
    """What one product's own tests have already explained as well stays as they have it."""
    for problem in (each for each in found if not each.is_single):
        shared, explained = problem.signal, [each for each in signals if each.explained_by(problem.excess)]
        if len(explained) == len(shared.scopes) == 1 and _same_cause(own := explained[0], shared):
            # All of a lot is at risk, also what was built just outside the signal's months.
            own.suspects = shared.suspects
            own.aliases |= shared.aliases
            continue
        shared.absorb(explained)
        signals = [*(each for each in signals if each not in explained), shared]
    return signals


def with_worded(signals: list[Signal], found: Iterable[Worded]) -> list[Signal]:
    """Words only describe a problem whose cause is known. Otherwise they say more than its mode does."""
    for problem in found:
        worded, excess = problem.signal, problem.excess
        whole = sum(each.sum() for each in excess.values())
        caused = [
            each
            for each in signals
            if any(x.factor for x in each.suspects) and each.share_of(excess) > whole / 2
        ]
        if caused:
            caused[0].columns["words"] = caused[0].columns["words"] or worded.columns["words"]
            caused[0].aliases |= worded.aliases
            continue
        explained = [each for each in signals if each.explained_by(excess)]
        worded.absorb(explained)
        signals = [*(each for each in signals if each not in explained), worded]
    return signals


def _same_cause(own: Signal, shared: Signal) -> bool:
    named = [[(x["factor"], x["value"]) for x in each.causes[:1]] for each in (own, shared)]
    return bool(named[0]) and named[0] == named[1] and own.columns["mode"] == shared.columns["mode"]
