"""Follows each unit of a simulated world from its failures to the rows of the claims ledger."""

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.calibration.surprise_world import WEAR, YEAR, Floats, Ints, World


def repairs(unit: Ints, day: Ints, mode: int | Ints, fixed_price: float = np.nan) -> pl.DataFrame:
    """Lists visits to the workshop. A job with a fixed price costs that multiple of its mode's mean."""
    return pl.DataFrame(
        {
            "unit": unit.astype(np.int64),
            "day": day.astype(np.int64),
            "mode": np.full(len(unit), mode, np.int64),
            "fixed_price": np.full(len(unit), fixed_price),
        }
    )


def failures(world: World, index: int, proneness: Floats, random: Generator) -> pl.DataFrame:
    """Draws one mode's failures at the highest stress, and keeps each by the stress of its own day."""
    mode, stress = world.modes[index], world.stress[index]
    reach = np.interp(world.final_wear(mode), WEAR, mode.cumulative_hazard)
    unit = np.repeat(np.arange(len(reach)), random.poisson(reach * proneness * stress.max()))
    wear = np.interp(random.random(len(unit)) * reach[unit], mode.cumulative_hazard, WEAR)
    start = world.sold[unit] + 0.5
    if mode.by_usage:
        days, used = world.clock()
        needed = wear * world.age_limit / YEAR * world.typical_use / world.use[unit]
        day = np.interp(np.interp(start, days, used) + needed, used, days).astype(np.int64)
    else:
        day = (start + wear * world.age_limit).astype(np.int64)
    kept = random.random(len(unit)) * stress.max() < stress[day]
    found = repairs(unit[kept], day[kept], index).sort("day", maintain_order=True)
    return found.unique("unit", keep="first", maintain_order=True) if mode.once else found


def billed(world: World, jobs: pl.DataFrame, random: Generator) -> pl.DataFrame:
    """Keeps the repairs that the terms cover, and gives each a code, a cost and a day of posting.

    `cost` is what a row shows, and `amount` is what it adds to its claim's net cost. They differ only on a
    row that restates an earlier one.
    """
    unit, day, mode = (jobs[name].to_numpy() for name in ("unit", "day", "mode"))
    usage, limits = world.usage(unit, day), np.array([each.age_limit for each in world.modes])
    covered = (day - world.sold[unit] <= limits[mode]) & (usage <= world.usage_limit)
    jobs = jobs.with_columns(usage=usage).filter(covered)
    cost = _costs(world, jobs, random)
    return jobs.with_columns(
        code=pl.Series([each.name for each in world.modes]).gather(jobs["mode"]),
        posted=jobs["day"] + _lags(world, len(jobs), random),
        cost=cost,
        amount=cost,
    )


def ledger(world: World, random: Generator) -> pl.DataFrame:
    """Gives every row that the units will ever cause, in the order of posting."""
    drawn = [failures(world, n, proneness, random) for n, proneness in enumerate(world.proneness)]
    jobs = pl.concat([*drawn, *world.extra_repairs])
    for step in world.repair_steps:
        jobs = step(jobs)

    # The ids are shuffled, so that they say nothing of the claims that are not on file.
    rows = billed(world, jobs, random)
    rows = rows.with_columns(claim_id=random.permutation(len(rows)))
    for step in world.ledger_steps:
        rows = step(rows)
    return rows.sort("posted", "claim_id", maintain_order=True)


def _costs(world: World, jobs: pl.DataFrame, random: Generator) -> Floats:
    day, mode, fixed = (jobs[name].to_numpy() for name in ("day", "mode", "fixed_price"))
    facts = [(each.price, each.labour_share, each.price_spread, each.major_share) for each in world.modes]
    price, labour_share, spread, major_share = np.array(facts)[mode].T

    # Labour is booked in tenths of the standard time. A whole assembly takes longer and costs far more.
    major = random.random(len(day)) < major_share
    hours = np.ceil(10 * random.gamma(spread**-2, spread**2)) / 10 * np.where(major, 2, 1)
    parts = random.lognormal(-(spread**2) / 2, spread) * np.where(major, random.uniform(4, 12, len(day)), 1)
    hours, parts = (np.where(np.isnan(fixed), each, fixed) for each in (hours, parts))
    cost = labour_share * hours * world.labour[day] + (1 - labour_share) * parts * world.parts[mode, day]
    return (price * cost).round(2)


def _lags(world: World, size: int, random: Generator) -> Ints:
    """Each claim waits at the dealer and then for approval. A few go back and forth for much longer."""
    lag = random.exponential(0.6, size) + random.uniform(0.1, 0.7, size)
    lag += np.where(random.random(size) < world.slow_share, random.uniform(1, 5, size), 0)
    return np.rint(lag * world.mean_lag / (1 + 3 * world.slow_share)).astype(np.int64)
