"""Turns the rows of a sheet into a life table, or into histories of repeat failures."""

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.processes import Histories
from pipelines.analyses.life_tables.sheet import Sheet
from pipelines.errors import InputError
from pipelines.ingest.reading.table import shown

MOST_REPEAT_FAILURES = 10_000_000


def _events(sheet: Sheet) -> pl.Series:
    if "event" in sheet.roles:
        return sheet.events("event")
    if "lower" in sheet.roles or "upper" in sheet.roles:
        return pl.Series([None] * len(sheet), dtype=pl.String)
    if "mode" in sheet.roles:
        survived = sheet.events("mode").eq_missing("censored") | sheet.text(sheet.roles["mode"]).is_null()
        modes = sheet.text(sheet.roles["mode"]).filter(~survived).unique().sort()
        sheet.notes.append(f"There is no event column, so these modes count as failures: {', '.join(modes)}.")
        return pl.Series(np.where(survived, "censored", "failed"))
    if sheet.marked_survivors.any():
        sheet.notes.append(
            "There is no event column, so a time with + counts as censored and the rest as failed."
        )
        return pl.Series(np.where(sheet.marked_survivors, "censored", "failed"))
    if sheet.unused:
        sheet.missing("event")
    sheet.notes.append("There is no event column, so every row counts as a failure.")
    return pl.Series(["failed"] * len(sheet))


def _ends(sheet: Sheet) -> tuple[Floats, Floats, Bools]:
    """The ends of each row's interval, and whether its unit failed there."""
    if "lower" in sheet.roles or "upper" in sheet.roles:
        for role in {"lower", "upper"} - sheet.roles.keys():
            sheet.missing(role)
        if "time" in sheet.roles:
            raise InputError(f"{sheet.path}: has both time and lower, upper. Keep one of the two forms.")
        lower, upper = sheet.times("lower", 0.0), sheet.times("upper", np.inf)
    else:
        lower = upper = sheet.times("time")
    events = _events(sheet)
    failed, censored, left, interval = (
        events.eq_missing(kind).to_numpy() for kind in ("failed", "censored", "left", "interval")
    )
    sheet.refuse(sheet.marked_survivors & ~censored, "the time ends in +, but the unit failed. Correct one.")
    if sheet.has_r_intervals:
        upper = np.where(interval | (lower == 0) & left, upper, lower)
    sheet.refuse(lower > upper, "lower is above upper. Swap or correct them.")
    sheet.refuse(interval & (lower == upper), "an interval needs lower below upper. Give both ends.")
    sheet.refuse(left & (lower > 0) & (lower < upper), "a left-censored row has two ends. Call it interval.")
    sheet.refuse((failed | left | interval) & np.isinf(upper), "a failure has no upper end. Give one.")
    lower, upper = np.where(left, 0.0, lower), np.where(censored & (lower == upper), np.inf, upper)
    sheet.refuse(
        upper == 0, "a failure at time 0 has no likelihood. Give it as left-censored at a small time."
    )
    return lower, upper, ~censored & np.isfinite(upper)


def _of_mode(sheet: Sheet, failed: Bools, mode: str) -> Bools:
    if "mode" not in sheet.roles:
        sheet.missing("mode")
    modes = sheet.text(sheet.roles["mode"])
    sheet.refuse(failed & modes.is_null().to_numpy(), "a failure has no mode. Name it, if only as unknown.")
    known = modes.filter(failed).unique().sort()
    if mode not in known:
        raise InputError(
            f"{sheet.path}: no failure has the mode {shown(mode)}. Choose from {', '.join(known)}."
        )
    return failed & modes.eq_missing(mode).to_numpy()


def read_life_table(sheet: Sheet, covariates: Floats | None, mode: str | None) -> LifeTable:
    lower, upper, failed = _ends(sheet)
    below, above = sheet.times("truncated_below", 0.0), sheet.times("truncated_above", np.inf)
    if "unit_id" in sheet.roles and "truncated_below" not in sheet.roles:
        units = sheet.text(sheet.roles["unit_id"])
        sheet.refuse(
            (~units.is_first_distinct() & units.is_not_null()).to_numpy(),
            "the unit appears again. For repeat failures use --distribution power-law.",
        )
    if mode is not None:
        failed = _of_mode(sheet, failed, mode)
        upper = np.where(~failed & (lower == upper), np.inf, upper)
    withdrawn = ~failed & np.isfinite(upper)
    sheet.refuse(
        (upper <= below)
        | (~failed & (lower < below))
        | ((lower >= above) & (upper > above))
        | (below >= above),
        "the life lies outside truncated_below to truncated_above. Correct the time or the limit.",
    )
    sheet.refuse(
        ~failed & np.isfinite(above),
        "only failures can be truncated above, and this row is censored. Remove the row or its limit.",
    )
    table = LifeTable.from_intervals(
        lower,
        upper,
        sheet.counts(),
        withdrawn=withdrawn,
        truncated_below=below,
        truncated_above=above,
        covariates=covariates,
    )
    if table.units == 0:
        raise InputError(f"{sheet.path}: no row says anything about a life. Check the times and the counts.")
    if withdrawn.any():
        sheet.notes.append("Units censored between two times are taken to leave evenly over that interval.")
    return table


def read_histories(sheet: Sheet) -> Histories:
    """A row is a failure or the end of a unit's watch. Without `unit_id` all rows are of one unit."""
    for role in sheet.roles.keys() & {"lower", "upper", "truncated_above"}:
        raise InputError(f"{sheet.path}: repeat failures need exact times. Remove the column {role}.")
    time, upper, failed = _ends(sheet)
    sheet.refuse(failed & (time < upper), "repeat failures need exact times. Give the time of this one.")
    unit = np.zeros(len(sheet), dtype=np.int64)
    if "unit_id" in sheet.roles:
        names = sheet.text(sheet.roles["unit_id"])
        sheet.refuse(names.is_null().to_numpy(), "the unit has no name. Fill it in.")
        unit = names.rank("dense").cast(pl.Int64).to_numpy() - 1
    elif sheet.unused or (~failed).sum() > 1:
        sheet.missing("unit_id")
    counts, end = sheet.counts(), np.zeros(unit.max() + 1)
    np.maximum.at(end, unit, time)
    # Many programs count failures in this column, and so write 0 in the row that ends a watch.
    unended = np.bincount(unit, ~failed)[unit] == 0
    failed = failed & ~(unended & (counts == 0) & (time == end[unit]))
    ends = np.bincount(unit, ~failed)
    sheet.refuse(
        ~failed & ((ends[unit] > 1) | (counts > 1)), "a unit's watch ends once. Give each unit one such row."
    )
    if len(ends) > 1:
        sheet.refuse(ends[unit] == 0, "the unit's watch has no end. Add a row with its last age and event 0.")
    elif not ends.any():
        sheet.notes.append("No row ends the watch, so it is taken to end at the last failure.")
    sheet.refuse(
        ~failed & (time < end[unit]), "the unit fails after this end of its watch. Correct the times."
    )
    start = _entries(sheet, unit, time, failed)
    if not (end > start).any() or counts.sum() > MOST_REPEAT_FAILURES:
        raise InputError(
            f"{sheet.path}: needs some time in service and at most 10 million failures. Check it."
        )
    repeats, watched = np.where(failed, counts, 0).astype(int), end > start
    number = (np.cumsum(watched) - 1)[unit]
    return Histories(np.repeat(number, repeats), np.repeat(time, repeats), end[watched], start[watched])


def _entries(sheet: Sheet, unit: Ints, time: Floats, failed: Bools) -> Floats:
    """The age from which each unit was watched. One of its rows is enough to give it."""
    stated, start = sheet.times("truncated_below", np.nan), np.zeros(unit.max() + 1)
    np.fmax.at(start, unit, stated)
    sheet.refuse(
        stated < start[unit],
        "the unit's rows differ in truncated_below. Give the age at which its watch began.",
    )
    sheet.refuse(
        (time < start[unit]) | (failed & (time == start[unit])),
        "this is not after truncated_below, where the unit's watch began. Correct one of the two.",
    )
    return start
