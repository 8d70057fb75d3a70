"""A signal: its row of the table, and the units and claims that it is about."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
from scipy import special

from estimators.arrays import Bools, Floats, Ints
from estimators.rates.effects import Comparison
from estimators.signals.scan import Levels
from pipelines.labels import ALL, folded

RECORDS_CAUSE = "It is a change in the records, not in the product."

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Scope:
    """One product's part of a signal."""

    product: int
    modes: Bools  # of the product's layout
    batches: Bools  # its dated ones, in which the signal is sought
    months: Bools  # its past periods of failure; likewise
    claims: Ints  # the places of the signal's claims among the product's


@dataclass(frozen=True)
class Suspects:
    """The units with one value of a factor, or with any, within some months of production, or in any."""

    factor: str | None = None
    value: str | None = None
    months: tuple[date, date] | None = None


@dataclass(frozen=True, order=True)
class Listing:
    """When a test first listed a problem, and under which id. The earliest names a merged problem."""

    day: date
    by_search: bool  # It is of a search over all products, and not of one product's own tests.
    place: tuple[Any, ...]  # This orders those of one day, as the product's own tests do.
    id: str


@dataclass(eq=False)
class Signal:
    columns: Row
    scopes: Sequence[Scope] = ()  # none for a change in the records
    causes: list[Row] = field(default_factory=list)  # its rows of `signal_causes`
    suspects: Sequence[Suspects] = ()  # the units at risk in each scope's product
    listings: set[Listing] = field(default_factory=set)  # of the tests and searches that have raised it
    aliases: set[str] = field(default_factory=set)  # further ids that a search may have given it before
    # Whether the rate model has an effect for it. If not, its own claims give its size.
    modelled: bool = True
    repeats: float = 1.0  # the usual claims for each that `expected` counts, since a unit may claim again

    @property
    def id(self) -> str:
        return str(self.columns["signal_id"])

    @property
    def ids(self) -> set[str]:
        """All under which it may have been listed. A review may name any of them."""
        return {self.id, *self.aliases, *(each.id for each in self.listings)}

    def share_of(self, excess: Mapping[int, Floats]) -> float:
        """How many of its claims are due to a problem that has these shares of each product's claims."""
        return float(sum(excess[x.product][x.claims].sum() for x in self.scopes if x.product in excess))

    def explained_by(self, excess: Mapping[int, Floats]) -> bool:
        """Whether most of its own excess is that problem's."""
        own = self.columns["observed"] - np.nan_to_num(self.columns["expected"]) if self.scopes else np.inf
        return self.share_of(excess) > max(own / 2, 0)

    def absorb(self, others: Sequence["Signal"]) -> None:
        """Takes over the others' ids, and the highest level that any of them has reached."""
        for each in others:
            self.listings |= each.listings or {Listing(each.columns["first_fired"], False, (), each.id)}
            self.aliases |= each.aliases
        every = [each.columns for each in (*others, self)]
        alerts = [each for each in every if each["level"] == "alert"]
        first = min(alerts or every, key=lambda each: each["first_fired"])
        self.columns |= {key: first[key] for key in ("level", "first_fired", "is_new")}


def signal_id(product: str, mode: str, kind: str, month: date | None) -> str:
    """From the test that first found the problem, which later months do not change."""
    key = repr((folded(product), folded(mode), kind, month and month.isoformat()))
    return "S" + hashlib.sha256(key.encode()).hexdigest()[:9].upper()


def signal_columns(
    kind: str, size: Comparison, months: tuple[date, date], description: str, **others: Any
) -> Row:
    """`others` hold at least `signal_id`, `is_new` and `first_fired`."""
    usual: Row = dict.fromkeys(("production_month", "units", "p_value", "excess_cost_to_date", "words"))
    usual |= {"level": "watch", "active": True, "first_month": months[0], "last_month": months[1]}
    usual |= {"observed": round(size.observed), "expected": size.expected, "ratio": size.ratio}
    excess = np.maximum([size.excess_claims, size.excess_cost], 0).tolist()
    usual |= {"excess_claims": excess[0], "excess_cost": excess[1]}
    return usual | {"kind": kind, "description": description} | others


def labels(product: str, mode: str) -> Row:
    """The columns that place a signal of one product, or of all, and of one mode, or of all."""
    levels = ALL if product == ALL else "product", ALL if mode == ALL else "mode"
    return {"product": product, "mode": mode, "product_level": levels[0], "mode_level": levels[1]}


def fired_columns(levels: Levels, log_odds: Floats, days: Sequence[date]) -> Row:
    """From a search's log odds at the looks on those days. It must have reached the level of a watch."""
    first = levels.first_look(log_odds) or 0
    return {
        "level": "alert" if (log_odds > levels.alert).any() else "watch",
        "first_fired": days[first],
        "is_new": first == len(days) - 1,
        "active": bool(levels.holds(log_odds[-1])),
    }


def search_listing(name: str, levels: Levels, log_odds: Floats, days: Sequence[date]) -> Listing:
    first = int((log_odds > levels.watch).argmax())
    return Listing(days[first], True, (-float(log_odds[first]),), name)


def p_value_of(log_likelihood_ratio: float) -> float:
    return float(special.ndtr(-np.sqrt(2 * max(log_likelihood_ratio, 0))))
