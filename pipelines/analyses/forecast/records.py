"""One product's units and claims as arrays, from which its forecast is made for as_of or for an earlier day.

Time is in ticks from as_of, which is 0, so the past is negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, narrow, ratio
from estimators.forecast.defects import Defect
from pipelines.analyses.batches import Batches, Calendar, batches_of, column, modes_of, since_report
from pipelines.analyses.forecast.covers import Cover, covers_of
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population

# A product with fewer claims may yet show the modes that most other products have.
_FEW_CLAIMS = 200
# The reading of a younger unit is mostly its delivery, or rounding.
_READING_DAYS, _READING_MONTHS = 14, 2


@dataclass(frozen=True, eq=False)
class Claims:
    """There may be tens of millions, so whole numbers have 32 bits, and the others are not copied."""

    mode: Ints
    batch: Ints
    sold: Ints
    failed: Ints
    reported: Ints  # the failure's tick where there is no report date
    failure_day: Ints  # the same two as dates, in days from 1970
    report_day: Ints
    has_lag: Bools
    quantity: Floats
    cost: Floats  # of each claim of the row
    rate: Floats  # usage per tick
    has_rate: Bools
    usage_limit: Floats

    def where(self, chosen: Bools) -> Self:
        if chosen.all():
            return self
        rows = np.flatnonzero(chosen)
        return type(self)(*(getattr(self, each.name).take(rows) for each in fields(self)))


@dataclass(frozen=True, eq=False)
class Records:
    population: Population
    modes: list[str]
    batches: Batches
    claims: Claims
    covers: list[Cover]
    cover: Ints  # (modes,)
    once: Bools  # (modes,): no unit has had it twice
    clustering: Floats  # (1 + modes,): claims per visit, of all modes together and of each
    pairs: Floats  # (1 + modes,): ordered pairs of claims on one unit that did not arrive together
    # The batches of each are modelled as a further mode of the same name, at the end of `modes`.
    defects: Sequence[Defect] = ()

    @property
    def named_modes(self) -> list[str]:
        return self.modes[: len(self.modes) - len(self.defects)]

    @property
    def first_sale(self) -> int:
        return 1 - self.batches.units_by_age.shape[1]

    @property
    def opened(self) -> int:
        """The first tick whose failures are recorded."""
        return -int(np.flatnonzero(self.population.lag.recorded).max(initial=-1))

    @cached_property
    def age_limit(self) -> int | None:
        """The longest."""
        limits = [cover.population.terms.age_limit for cover in self.covers]
        return None if None in limits else max(limit or 0 for limit in limits)


def fleet_records(fleet: Fleet, calendar: Calendar) -> list[Records]:
    own = [modes_of(population) for population in fleet.products]
    claimed = [
        modes for population, (modes, _) in zip(fleet.products, own, strict=True) if len(population.claims)
    ]
    labels, counts = np.unique([mode for modes in claimed for mode in modes], return_counts=True)
    usual = labels[counts >= (len(claimed) - 1) / 2].tolist() or labels.tolist()
    return [
        _records(population, *each, usual, calendar)
        for population, each in zip(fleet.products, own, strict=True)
    ]


def _records(
    population: Population, modes: list[str], mode: Ints, usual: Sequence[str], calendar: Calendar
) -> Records:
    claims, quantity = population.claims, population.column("quantity")
    if quantity.sum() < _FEW_CLAIMS and usual:
        own, modes = modes, sorted({*usual, *(modes if len(claims) else ())})
        mode = np.searchsorted(modes, own)[mode]
    batches = batches_of(population, calendar)
    youngest = _READING_MONTHS if calendar.monthly else _READING_DAYS
    sold = -column(claims, "in_service")
    rows = Claims(
        mode=narrow(mode),
        batch=_placed(batches, sold),
        sold=sold,
        failed=sold + column(claims, "age"),
        reported=-column(claims, since_report()),
        failure_day=population.column("failure_date"),
        report_day=column(claims, pl.max_horizontal("failure_date", "report_date").to_physical()),
        has_lag=column(claims, pl.col("lag").is_not_null()),
        quantity=quantity,
        cost=column(claims, pl.col("cost").fill_null(0.0)),
        rate=population.column("rate"),
        has_rate=column(claims, ((pl.col("age") >= youngest) & (pl.col("rate") >= 0)).fill_null(False)),
        usage_limit=population.column("usage_limit"),
    )
    covers, cover = covers_of(population, modes, batches)
    once = np.bincount(mode[~population.column("first_of_mode")], minlength=len(modes)) == 0
    return Records(
        population,
        modes,
        batches,
        rows,
        covers,
        cover,
        once,
        *_repeats(population, rows, len(modes)),
    )


def with_defects_apart(records: Records, defects: Sequence[Defect], batches: Ints) -> Records:
    """`batches` are those of the records that the defects' own refer to."""
    mode, covers, cover = records.claims.mode.copy(), [*records.covers], records.cover.tolist()
    for number, defect in enumerate(defects, len(records.modes)):
        only = np.zeros(len(records.batches.units_by_age) + 1, dtype=bool)
        only[batches], only[-1] = defect.suspect, defect.suspect[-1]
        mode[(mode == defect.mode) & only[records.claims.batch]] = number
        whole = covers[cover[defect.mode]]
        covers += [replace(whole, only=~only), replace(whole, only=only)]
        cover[defect.mode] = len(covers) - 2
        cover.append(len(covers) - 1)
    used, places = np.unique(cover, return_inverse=True)
    modes = [*records.modes, *(records.modes[defect.mode] for defect in defects)]
    claims = replace(records.claims, mode=mode)
    # A defective part is replaced by a sound one.
    once = np.append(records.once, np.ones(len(defects), dtype=bool))
    repeats = _repeats(records.population, claims, len(modes))
    kept = [covers[each] for each in used]
    return Records(records.population, modes, records.batches, claims, kept, places, once, *repeats, defects)


def _placed(batches: Batches, sold: Ints) -> Ints:
    """A claim that is not linked to its unit is of some batch that sold units then, in their proportions."""
    lost = np.flatnonzero(batches.units_by_age[batches.of_claim, -sold] == 0)
    batch = batches.of_claim.copy() if len(lost) else batches.of_claim
    lost = lost[np.argsort(sold[lost], kind="stable")]
    running = batches.units_by_age[:, -sold[lost]].cumsum(axis=0)
    # Steps of the golden ratio spread any run of claims evenly.
    levels = (np.arange(len(lost)) * 0.618034 + 0.5) % 1
    batch[lost] = np.where(running[-1] > 0, (running < levels * running[-1]).sum(axis=0), batch[lost])
    return batch


def _repeats(population: Population, claims: Claims, modes: int) -> tuple[Floats, Floats]:
    total = counted((modes,), (claims.mode,), claims.quantity)
    # A unit's claims are adjacent and in order of failure.
    repeats = population.repeats[0]
    new_unit = population.column("first")[repeats]
    new_visit = new_unit | (np.diff(claims.failed[repeats], prepend=1) != 0)

    def pairs(starts: Bools) -> Floats:
        group = np.cumsum(starts)
        keys, sizes = np.unique(group * modes + claims.mode[repeats], return_counts=True)
        of_any = np.bincount(group)
        return np.append(of_any @ (of_any - 1), counted((modes,), (keys % modes,), sizes * (sizes - 1.0)))

    together = pairs(new_visit)
    return 1 + ratio(together, np.append(total.sum(), total)), pairs(new_unit) - together
