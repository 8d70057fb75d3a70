"""Simulated problems that can be added to a plain fleet one claim at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.calibration.surprise_claims import billed, failures, repairs
from benchmarks.calibration.surprise_fleets import Fleet, exported, plain_world, simulate, stream
from benchmarks.calibration.surprise_world import MONTH, Flags, World

# A problem is plainly visible with this many standard deviations of its usual claims, and some to spare.
_DEVIATIONS, _SPARE = 15, 30


@dataclass(frozen=True, eq=False)
class Problem:
    units: Flags
    days: tuple[int, int] | None = None  # A campaign has a first and a last day. Other problems follow age.


@dataclass(frozen=True, eq=False)
class Path:
    plain: Fleet
    added: pl.DataFrame
    usual: int  # The plain fleet has so many claims of the same mode, units and days.

    def fleet(self, claims: int) -> Fleet:
        """Puts so many of the added claims on file. The fleet's true reserve is not brought up to date."""
        return replace(self.plain, claims=pl.concat([self.plain.claims, self.added.head(claims)]))


def _campaign(world: World, random: Generator) -> Problem:
    first = world.today - round(random.uniform(2, 6) * MONTH)
    last = first + 60
    return Problem((world.sold < first) & (world.sold + world.age_limit >= last), (first, last))


def _campaign_on_old_batches(world: World, random: Generator) -> Problem:
    """Takes the oldest tenth of the units that are still within the age limit, in whole batches."""
    everyone, batch = _campaign(world, random), world.months(world.built)
    return replace(everyone, units=everyone.units & (batch <= np.quantile(batch[everyone.units], 0.1)))


def _step(world: World, random: Generator) -> Problem:
    return Problem(world.built >= world.today - random.uniform(8, 14) * MONTH)


def _bad_batch(world: World, random: Generator) -> Problem:
    batch = world.months(world.built)
    return Problem(batch == batch.max() - random.integers(6, 12))


PROBLEMS: dict[str, Callable[[World, Generator], Problem]] = {
    "A campaign on all batches": _campaign,
    "A campaign on old batches": _campaign_on_old_batches,
    "A step in quality": _step,
    "A bad batch": _bad_batch,
}


def draw_path(name: str, seed: int) -> Path:
    """The problem strikes the commonest mode, on units that have not claimed for it, in a random order."""
    world, plain, random = plain_world(seed), simulate(seed, ()), stream(seed, name)
    problem, mode = PROBLEMS[name](world, random), int(np.argmax([each.share for each in world.modes]))
    own = plain.claims.filter(mode=world.modes[mode].name)
    usual = own.filter(problem.units[own["unit_id"].to_numpy()])
    if problem.days:
        usual = usual.filter(pl.col("failure_date").is_between(*world.dates(np.array(problem.days)).tolist()))
    wanted = round(_DEVIATIONS * len(usual) ** 0.5) + _SPARE

    free = problem.units.copy()
    free[own["unit_id"].to_numpy()] = False
    if problem.days:
        unit = np.flatnonzero(free)
        jobs = repairs(unit, random.integers(*problem.days, len(unit), endpoint=True), mode)
    else:
        jobs = failures(world, mode, world.proneness[mode] * free * 2 * wanted / (len(usual) + 1), random)
    rows = billed(world, jobs, random).filter(pl.col("posted") <= world.today)
    rows = rows[random.permutation(len(rows))[:wanted]]
    rows = rows.with_columns(claim_id=len(plain.claims) + len(plain.later_claims) + np.arange(len(rows)))
    return Path(plain, exported(world, rows), len(usual))
