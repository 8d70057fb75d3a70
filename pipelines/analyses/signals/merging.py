"""Lists each problem once: a wider explanation takes the place of the signals that it accounts for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pipelines.analyses.signals.shared import Shared
from pipelines.analyses.signals.signal import Listing, Signal
from pipelines.analyses.signals.text import Worded


@dataclass(frozen=True)
class Lapsed:
    """A test of a batch or a step that once put a watch on the list, and is part of no signal today."""

    listing: Listing
    mode: int | None  # among the product's modes; None for all together
    batch: int


def with_shared(signals: list[Signal], found: Iterable[Shared]) -> list[Signal]:
    """A signal of one product that already names the same lot keeps its row, and gets the lot's units."""
    for problem in (each for each in found if not each.is_single):
        shared, explained = problem.signal, [each for each in signals if each.explained_by(problem.excess)]
        if len(explained) == len(shared.scopes) == 1 and _same_cause(own := explained[0], shared):
            # All of a lot is at risk, also what was built just outside the signal's months.
            own.suspects = shared.suspects
            own.aliases |= shared.ids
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
            caused[0].aliases |= worded.ids
            continue
        explained = [each for each in signals if each.explained_by(excess)]
        worded.absorb(explained)
        signals = [*(each for each in signals if each not in explained), worded]
    return signals


def settle_ids(signals: list[Signal], lapsed: Mapping[int, list[Lapsed]]) -> None:
    """A signal answers to the ids of the `lapsed` tests, by product, that were about its modes and batches.

    One that a search has found takes the id under which the problem was first listed.
    """
    taken = set[Listing]()
    for signal in sorted(signals, key=lambda each: each.modelled):
        for scope in signal.scopes if signal.columns["production_month"] else ():
            for each in lapsed.get(scope.product, ()):
                if scope.batches[each.batch] and (each.mode is None or scope.modes[each.mode]):
                    signal.listings |= {each.listing} - taken
                    taken.add(each.listing)
        if not signal.modelled:
            signal.aliases.add(signal.id)
            signal.columns["signal_id"] = min(signal.listings).id


def _same_cause(own: Signal, shared: Signal) -> bool:
    named = [[(x["factor"], x["value"]) for x in each.causes[:1]] for each in (own, shared)]
    return bool(named[0]) and named[0] == named[1] and own.columns["mode"] == shared.columns["mode"]
