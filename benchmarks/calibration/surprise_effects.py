"""What can happen to a simulated fleet or to its records.

Each effect is written from its description, on days and single units, and draws its own size and timing. Each
has begun by the as-of date, and takes its natural course afterwards. They were written without sight of the
forecast's model. Whoever works on that model should leave this file unread, or the study is no longer blind.
"""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.calibration.surprise_claims import repairs
from benchmarks.calibration.surprise_world import MONTH, WEAR, YEAR, Flags, Ints, World, log_uniform


def campaign(world: World, random: Generator) -> None:
    """Owners of some batches are invited to a repair at a fixed price. Letters go out over some weeks."""
    start = _day_ago(world, random, 1.5, 18)
    covered = (world.sold < start) & (world.sold + world.age_limit > start + 60)
    first = np.quantile(world.built[covered], random.choice([0, random.uniform(0, 0.75)]))
    called = covered & (world.built >= first) & (world.built < first + random.uniform(2, 9) * MONTH)
    unit = np.flatnonzero(called & (random.random(len(called)) < log_uniform(random, 0.05, 0.6)))
    wait = random.uniform(0, random.uniform(7, 45), len(unit))
    wait += random.exponential(random.uniform(10, 50), len(unit))
    job = repairs(unit, start + wait, _some_mode(world, random), random.uniform(0.2, 0.9))
    world.extra_repairs.append(job)


def fix(world: World, random: Generator) -> None:
    """A better part is phased into production while the stock of the old one is used up."""
    world.proneness[_some_mode(world, random), _phased_in(world, random)] *= random.uniform(0.15, 0.65)


def worse_part(world: World, random: Generator) -> None:
    """A cheaper part is phased into production, and nobody has withdrawn it."""
    world.proneness[_some_mode(world, random), _phased_in(world, random)] *= log_uniform(random, 1.4, 3)


def bad_batch(world: World, random: Generator) -> None:
    """For some weeks, the line or one of its shifts fits a part badly."""
    first = _day_ago(world, random, 5, min(30, world.age_limit / MONTH + 3))
    bad = (world.built >= first) & (world.built < first + random.uniform(14, 80))
    bad &= random.random(len(bad)) < random.uniform(0.5, 1)
    world.proneness[_some_mode(world, random), bad] *= log_uniform(random, 2.5, 10)


def learning(world: World, random: Generator) -> None:
    """The first units have teething troubles, which the factory removes one at a time."""
    for _ in range(random.integers(4, 12)):
        cured = world.built > random.triangular(0, 0, world.today - 4 * MONTH)
        world.proneness[_some_mode(world, random), ~cured] *= random.uniform(1.1, 1.5)


def early_wear_out(world: World, random: Generator) -> None:
    """Some units of some months have a part that gives out within the warranty. The first have done so."""
    life = random.uniform(0.4, 0.9) * min(world.age_limit, world.today - 4 * MONTH)
    first = max(0, world.today - 2 * MONTH - life * random.uniform(0.9, 1.6))
    flawed = (world.built >= first) & (world.built < first + random.uniform(2, 7) * MONTH)
    unit = np.flatnonzero(flawed & (random.random(len(flawed)) < log_uniform(random, 0.03, 0.25)))
    age = life * random.triangular(0.35, 0.9, 1.8, len(unit)) * (world.typical_use / world.use[unit]) ** 0.3
    world.extra_repairs.append(repairs(unit, world.sold[unit] + age, _some_mode(world, random)))


def seasons(world: World, random: Generator) -> None:
    """Some parts suffer in heat or cold. Each year's season comes a little early or late, mild or harsh."""
    peak, length = random.uniform(0, YEAR), random.uniform(50, 110)
    weather = np.zeros(len(world.days))
    for middle in np.arange(peak - YEAR, len(weather) + YEAR, YEAR):
        distance = np.abs(world.days - middle - random.uniform(-20, 20))
        weather += random.uniform(0.7, 1.3) * (1.5 - distance / length * 1.5).clip(0, 1)
    for mode in {_some_mode(world, random) for _ in range(3)}:
        factor = 1 + log_uniform(random, 0.4, 2.5) * weather
        world.stress[mode] *= factor / factor.mean()


def cold_snap(world: World, random: Generator) -> None:
    """A week or three of extreme weather breaks one part on units of every age."""
    start = _day_ago(world, random, 1.5, 18)
    days = slice(start, start + random.integers(7, 22))
    world.stress[_some_mode(world, random), days] *= log_uniform(random, 3, 9)


def wandering_rates(world: World, random: Generator) -> None:
    """Many small causes come and go. Each lasts weeks or months, in the field or in the factory."""
    size, days = random.uniform(0.06, 0.18), len(world.days)
    field, factory = np.zeros((2, len(world.modes), days))
    for causes, strength in ((field, size), (factory, size * random.uniform(0.3, 1))):
        for start in random.integers(-365, days, round((days + 365) / MONTH)):
            end = start + round(log_uniform(random, 15, 300))
            modes = slice(None) if random.random() < 0.5 else _some_mode(world, random)
            causes[modes, max(start, 0) : max(end, 0)] += strength * random.uniform(-1.3, 1.3)
    world.stress *= np.exp(field)
    world.proneness *= np.exp(factory)[:, world.built]


def growing_usage(world: World, random: Generator) -> None:
    """Either all owners use their units more each year, or each year's buyers are heavier users."""
    start, growth = _day_ago(world, random, 12, 60), random.uniform(0.04, 0.15)
    if random.random() < 0.5:
        world.activity *= 1 + growth * (world.days - start).clip(0) / YEAR
    else:
        world.use *= 1 + growth * (world.sold - start).clip(0) / YEAR


def rental_deal(world: World, random: Generator) -> None:
    """A rental firm takes much of some months' output, and uses it hard."""
    start = _day_ago(world, random, 5, 24)
    rented = (world.sold >= start) & (world.sold < start + random.uniform(1, 4) * MONTH)
    rented &= random.random(len(rented)) < random.uniform(0.3, 0.7)
    world.use[rented] = world.typical_use * random.uniform(1.8, 3.5, rented.sum())
    world.proneness[:, rented] *= random.uniform(1.1, 1.6)


def expiry_rush(world: World, random: Generator) -> None:
    """Dealers offer a free check in the last weeks of the warranty, and find something to claim for."""
    per_unit = sum(
        (np.interp(world.final_wear(mode), WEAR, mode.cumulative_hazard) * proneness).mean()
        for mode, proneness in zip(world.modes, world.proneness, strict=True)
    )
    unit = np.flatnonzero(random.random(len(world.sold)) < per_unit * random.uniform(0.04, 0.15))
    early = random.triangular(0, 0, random.uniform(25, 75), len(unit)).astype(np.int64)
    mode = random.choice(len(world.modes), len(unit), p=[each.share for each in world.modes])
    world.extra_repairs.append(repairs(unit, world.sold[unit] + world.age_limit - early, mode))


def lockdown(world: World, random: Generator) -> None:
    """Workshops close and units are used less. Most repairs are made up for later, if still covered."""
    start = _day_ago(world, random, 1.5, 20)
    end = start + round(random.uniform(1.5, 4) * MONTH)
    closed, returning, queue = random.uniform(0.6, 0.97), random.uniform(0.75, 1), random.uniform(30, 120)
    world.activity[start:end] *= random.uniform(0.5, 1)

    def put_off(jobs: pl.DataFrame) -> pl.DataFrame:
        day = jobs["day"].to_numpy()
        waits = (day >= start) & (day < end) & (random.random(len(day)) < closed)
        later = end + random.triangular(0, 0, queue, len(day)).astype(np.int64)
        jobs = jobs.with_columns(day=np.where(waits, later, day))
        return jobs.filter(~waits | (random.random(len(day)) < returning))

    world.repair_steps.append(put_off)


def parts_shortage(world: World, random: Generator) -> None:
    """One spare part runs out. Repairs wait for it, and are then made in the order of the queue."""
    mode, start = _some_mode(world, random), _day_ago(world, random, 2, 15)
    length, clearing = round(random.uniform(1.5, 5) * MONTH), random.uniform(15, 60)
    unserved = random.uniform(0.5, 0.95)

    def wait(jobs: pl.DataFrame) -> pl.DataFrame:
        day = jobs["day"].to_numpy()
        waits = (jobs["mode"].to_numpy() == mode) & (day >= start) & (day < start + length)
        waits &= random.random(len(day)) < unserved
        later = start + length + ((day - start) / length * clearing).astype(np.int64)
        return jobs.with_columns(day=np.where(waits, later, day))

    world.repair_steps.append(wait)


def labour_step(world: World, random: Generator) -> None:
    """The hourly rate that dealers are paid rises on one day, and stays there."""
    world.labour[_day_ago(world, random, 2, 24) :] *= random.uniform(1.1, 1.45)


def part_price_step(world: World, random: Generator) -> None:
    """One part is repriced, or is repaired from now on where it used to be replaced."""
    factor = random.uniform(1.25, 2) if random.random() < 0.6 else random.uniform(0.4, 0.75)
    world.parts[_some_mode(world, random), _day_ago(world, random, 2, 24) :] *= factor


def inflation(world: World, random: Generator) -> None:
    """Wages are revised once a year and the price list twice, each time by a different amount."""
    rate = random.uniform(0.03, 0.1)
    for prices, interval in ((world.labour, YEAR), (world.parts, YEAR / 2)):
        for day in np.arange(random.uniform(0, interval), len(world.days), interval):
            prices[..., round(day) :] *= 1 + rate * interval / YEAR * random.uniform(0.6, 1.4)


def stricter_audit(world: World, random: Generator) -> None:
    """After an audit, dealers stop claiming for some of the small jobs. Those are never paid."""
    start, dropped = _day_ago(world, random, 3, 20), random.uniform(0.25, 0.7)
    small = random.uniform(0.3, 0.6)

    def drop(rows: pl.DataFrame) -> pl.DataFrame:
        heeded = ((rows["day"].to_numpy() - start) / 45).clip(0, 1) * dropped
        cheap = (rows["cost"] < rows["cost"].quantile(small)).to_numpy()
        return rows.filter(~cheap | (random.random(len(rows)) >= heeded))

    world.ledger_steps.append(drop)


def new_lag(world: World, random: Generator) -> None:
    """Dealers move one by one to a new way of claiming, which is much quicker or much slower."""
    start, rollout = _day_ago(world, random, 4, 20), random.uniform(1, 90)
    factor = random.uniform(0.25, 0.6) if random.random() < 0.5 else random.uniform(1.6, 2.8)

    def relag(rows: pl.DataFrame) -> pl.DataFrame:
        day, posted = rows["day"].to_numpy(), rows["posted"].to_numpy()
        moved = day > start + rollout * random.random(len(day))
        later = day + np.rint((posted - day) * factor).astype(np.int64)
        return rows.with_columns(posted=np.where(moved, later, posted))

    world.ledger_steps.append(relag)


def batched_reports(world: World, random: Generator) -> None:
    """Some importers collect their claims, and send them in every two or three months."""
    interval = int(random.choice([61, 91]))
    first, abroad = random.integers(interval), random.random(len(world.sold)) < random.uniform(0.2, 0.7)

    def collect(rows: pl.DataFrame) -> pl.DataFrame:
        posted = rows["posted"].to_numpy()
        waiting = abroad[rows["unit"].to_numpy()] * ((first - posted) % interval)
        return rows.with_columns(posted=posted + waiting)

    world.ledger_steps.append(collect)


def backlog(world: World, random: Generator) -> None:
    """The claims office is short of staff for some months, and then works off its pile, oldest first."""
    start = _day_ago(world, random, 1.5, 12)
    length, clearing = round(random.uniform(2, 6) * MONTH), random.uniform(15, 75)
    piled = random.uniform(0.3, 0.8)

    def pile_up(rows: pl.DataFrame) -> pl.DataFrame:
        posted = rows["posted"].to_numpy()
        waits = (posted >= start) & (posted < start + length) & (random.random(len(rows)) < piled)
        later = start + length + ((posted - start) / length * clearing).astype(np.int64)
        return rows.with_columns(posted=np.where(waits, later, posted))

    world.ledger_steps.append(pile_up)


def renamed_mode(world: World, random: Generator) -> None:
    """A mode gets a new code from one day of repair or of posting. Some dealers keep the old one a while."""
    ordinary = np.array([mode.age_limit == world.age_limit for mode in world.modes])
    mode, start = _some_mode(world, random, ordinary), _day_ago(world, random, 2.5, 24)
    dated_by, overlap = str(random.choice(["day", "posted"])), random.choice([0, random.uniform(10, 60)])

    def rename(rows: pl.DataFrame) -> pl.DataFrame:
        switched = pl.Series(rows[dated_by].to_numpy() >= start + overlap * random.random(len(rows)))
        renamed = pl.when(switched, pl.col("mode") == mode).then(pl.lit("K-4100"))
        return rows.with_columns(code=renamed.otherwise("code"))

    world.ledger_steps.append(rename)


def migration(world: World, random: Generator) -> None:
    """The records begin with a new system. Older claims were settled in the old one, and are not on file."""
    start = round(random.uniform(0.15, 0.65) * world.today)
    dated_by = str(random.choice(["day", "posted"]))
    world.ledger_steps.append(lambda rows: rows.filter(pl.col(dated_by) >= start))


def late_invoices(world: World, random: Generator) -> None:
    """Some claims are first booked at a part of their cost, and restated when the last invoice comes."""
    share, wait = random.uniform(0.2, 0.5), random.uniform(30, 120)

    def restate(rows: pl.DataFrame) -> pl.DataFrame:
        late = random.random(len(rows)) < share
        booked = (rows["cost"] * np.where(late, random.uniform(0.35, 0.85, len(rows)), 1)).round(2)
        delay = pl.Series(1 + random.triangular(0, 0.7 * wait, 2.3 * wait, len(rows)).astype(np.int64))
        final = rows.with_columns(posted=pl.col("posted") + delay, amount=pl.col("cost") - booked)
        return pl.concat([rows.with_columns(cost=booked, amount=booked), final.filter(late)])

    world.ledger_steps.append(restate)


def late_credits(world: World, random: Generator) -> None:
    """Suppliers refund a part of some claims, months later. Some settle only once a quarter."""
    share = random.uniform(0.2, 0.6) * random.uniform(0.6, 1.4, len(world.modes))
    refund, wait = random.uniform(0.35, 0.75), random.uniform(75, 240)
    interval = int(random.choice([1, 91]))

    def credit(rows: pl.DataFrame) -> pl.DataFrame:
        final = rows.unique("claim_id", keep="last", maintain_order=True)
        final = final.filter(random.random(len(final)) < share[final["mode"].to_numpy()])
        due = final["posted"].to_numpy() + (wait * random.triangular(0.3, 0.8, 1.9, len(final))).astype(int)
        amount = -(final["cost"] * refund).round(2)
        credits = final.with_columns(posted=due + -due % interval, cost=amount, amount=amount)
        return pl.concat([rows, credits])

    world.ledger_steps.append(credit)


def missing_months(world: World, random: Generator) -> None:
    """The claims were exported one to four months before the as-of date, at a month's end or within one."""
    world.last_filed = _day_ago(world, random, 1, 4)
    if random.random() < 0.5:
        months = world.months(world.days)
        world.last_filed = int(np.searchsorted(months, months[world.last_filed - 15] + 1)) - 1


def late_sales(world: World, random: Generator) -> None:
    """Many dealers register a sale weeks or months after it, under its true date."""
    units = len(world.sold)
    delay = random.uniform(25, 100) * random.triangular(0, 0.4, 2.6, units)
    delay *= random.random(units) < random.uniform(0.5, 1)
    world.on_sales_file &= world.sold + delay.astype(np.int64) <= world.today


def _day_ago(world: World, random: Generator, least: float, most: float) -> int:
    """Picks a day between so many months before the as-of date, but not in the first three of production."""
    return world.today - round(random.uniform(least * MONTH, min(most * MONTH, world.today - 3 * MONTH)))


def _some_mode(world: World, random: Generator, among: Flags | bool = True) -> int:
    """Picks a mode, the commoner the likelier."""
    shares = np.array([mode.share for mode in world.modes]) * among
    return int(random.choice(len(shares), p=shares / shares.sum()))


def _phased_in(world: World, random: Generator) -> Ints:
    """Picks a change of part, and gives the units that have the new one."""
    start, stock = _day_ago(world, random, 6, 30), random.uniform(0, 45)
    return np.flatnonzero(world.built >= start + stock * random.random(len(world.built)))


# Effects are applied in this order, which is that of a claim's path from the factory to the file.
EFFECTS: dict[str, Callable[[World, Generator], None]] = {
    effect.__name__: effect
    for effect in (
        growing_usage,
        rental_deal,
        fix,
        worse_part,
        bad_batch,
        learning,
        early_wear_out,
        seasons,
        cold_snap,
        wandering_rates,
        campaign,
        expiry_rush,
        lockdown,
        parts_shortage,
        labour_step,
        part_price_step,
        inflation,
        stricter_audit,
        new_lag,
        batched_reports,
        backlog,
        renamed_mode,
        migration,
        late_invoices,
        late_credits,
        missing_months,
        late_sales,
    )
}

# These have misled a forecast before. They are drawn more often, so that they make up about half.
KNOWN_TROUBLES = (
    "campaign",
    "renamed_mode",
    "lockdown",
    "missing_months",
    "migration",
    "labour_step",
    "late_credits",
    "late_sales",
    "growing_usage",
    "wandering_rates",
)


def possible_effects(world: World) -> list[str]:
    """Leaves out what could not have shown by the as-of date."""
    some_expired = world.today > world.age_limit + 6 * MONTH
    return [name for name in EFFECTS if name != "expiry_rush" or some_expired]
