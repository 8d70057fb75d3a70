"""`fix_effects`: the units built with each stated fix, against those built just before it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, ratio
from estimators.signals.fixes import RateRatio, can_tell, compare
from pipelines.analyses.signals.watch import CALENDAR_EFFECTS, Watch
from pipelines.analyses.wording import times_in_words
from pipelines.config.alerts import Fix
from pipelines.findings import Finding
from pipelines.labels import ALL, folded

_MONTHS_BEFORE = 12
_NO_EFFECT = 0.8  # the lower limit from which a fix has done too little to wait for


def fix_rows(watches: Sequence[Watch], fixes: Sequence[Fix]) -> Iterator[dict[str, Any] | Finding]:
    for fix in fixes:
        own = [each for each in watches if _applies(fix, each)]
        claimed = [each for each in own if _modes(fix, each).any()]
        yield from (
            _effect(each, fix, [other for other in fixes if _applies(other, each)]) for each in claimed
        )
        # In a backfill, a product or mode may be yet to come.
        if not claimed and fix.built_from <= watches[0].calendar.as_of:
            unknown = (
                f"no claim has the mode {fix.mode!r}" if own else f"no product is called {fix.product!r}"
            )
            message = f"The fix {fix.name!r} cannot be judged: {unknown}. Check its spelling under [[fixes]]."
            yield Finding("warning", "fix_unmatched", message)


def _applies(fix: Fix, watch: Watch) -> bool:
    return fix.product is None or folded(fix.product) in (ALL, folded(watch.records.population.product))


def _modes(fix: Fix, watch: Watch) -> Bools:
    return np.array(
        [fix.mode is None or folded(fix.mode) in (ALL, folded(mode)) for mode in watch.records.modes]
    )


def _sides(watch: Watch, fix: Fix, others: Sequence[Fix]) -> Bools:
    """(before and after, batches). A month with units of both kinds is on neither side."""
    starts, ends = (
        days(watch.batch_months) for days in (watch.calendar.first_days, watch.calendar.last_days)
    )
    day = np.datetime64(fix.built_from)
    sides = np.array([ends < day, starts >= day])
    sides[0] &= sides[0][::-1].cumsum()[::-1] <= _MONTHS_BEFORE
    for other in others:
        # A fix of one mode does not end the period of a fix of all.
        if (_modes(other, watch) >= _modes(fix, watch)).all() and other.built_from != fix.built_from:
            then = np.datetime64(other.built_from)
            sides &= starts >= then if then < day else ends < then
    return sides


def _effect(watch: Watch, fix: Fix, others: Sequence[Fix]) -> dict[str, Any]:
    fit, modes, sides = watch.model.fit, _modes(fix, watch), _sides(watch, fix, others)
    cells, rows, dated = fit.cells, fit.cells.counts, len(watch.batch_months)
    confidence = watch.records.population.axes.settings.analysis.confidence
    calendar = fit.part(*CALENDAR_EFFECTS)[:, cells.axes[2]]
    by_month = np.exp(calendar[1:] + calendar[0]) * ~fit.bursts
    exposure = np.einsum("sb,kbma->skma", 1.0 * sides, cells.exposure[:, :dated])[:, cells.cover[modes]]
    exposure = np.vecmat(by_month[modes], exposure)
    usual = fit.outside_bursts()
    by_batch = counted((cells.modes, dated + 2, len(cells.ages)), (rows.mode, rows.batch, rows.cell), usual)
    counts = np.einsum("sb,mba->sma", 1.0 * sides, by_batch[modes, :dated])
    dispersion = _dispersion(watch, modes, sides)
    found = compare(counts.reshape(2, -1), exposure.reshape(2, -1), dispersion, confidence)

    # Without the fix, its units would have gone on at the rate of those before it.
    level = ratio(by_batch[:, :dated].sum(axis=2) @ sides[0], watch.on_file @ sides[0]) * modes
    before = modes[watch.records.claims.mode] & np.append(sides[0], False)[watch.batch] & ~watch.in_burst
    so_far = float(level @ watch.on_file @ sides[1])
    price = watch.cost_of(before) / max(watch.records.claims.quantity[before].sum(), 1)
    claims, cost = (float(level @ each.sum(axis=2) @ sides[1]) for each in watch.to_come)
    verdict, months, description = _verdict(watch, fix, found, sides, level, dispersion, confidence)
    shown = verdict in ("worked", "worse", "no effect")
    saved = (1 - np.array([found.ratio, found.upper, found.lower])) * (1.0 if shown else np.nan)
    return {
        "name": fix.name,
        "product": watch.product,
        "mode": watch.records.modes[int(modes.argmax())] if fix.mode and folded(fix.mode) != ALL else ALL,
        "built_from": fix.built_from,
        "units": float(watch.model.setup.units[:dated] @ sides[1]),
        "observed": round(found.observed),
        "expected": found.expected,
        "ratio": found.ratio,
        "ratio_lower": found.lower,
        "ratio_upper": found.upper,
        "verdict": verdict,
        "months_to_tell": months,
        "claims_saved": float(saved[0] * (so_far + claims)),
        **{
            f"cost_saved{ending}": float(share) * (so_far * price + cost)
            for ending, share in zip(("", "_lower", "_upper"), saved, strict=True)
        },
        "description": description,
    }


def _dispersion(watch: Watch, modes: Bools, sides: Bools) -> float:
    """The factor on the variance from units that claim several times."""
    claims, (repeats, unit) = watch.records.claims, watch.records.population.repeats
    own = modes[claims.mode] & np.append(sides.any(axis=0), False)[watch.batch] & ~watch.in_burst
    sizes = np.bincount(unit[own[repeats]])
    return 1 + float(sizes @ (sizes - 1)) / max(claims.quantity[own].sum(), 1)


def _verdict(
    watch: Watch,
    fix: Fix,
    found: RateRatio,
    sides: Bools,
    level: Floats,
    dispersion: float,
    confidence: float,
) -> tuple[str, int | None, str]:
    since = f"Units {watch.made} since {fix.built_from.day} {fix.built_from:%B %Y}"
    blurred = (
        "" if watch.made == "built" else " Months of sale stand in for production, which blurs a change."
    )
    if found.upper < 1 or found.lower > 1:
        change = times_in_words(found.ratio) if found.earlier else "where those before did not"
        return "worked" if found.upper < 1 else "worse", None, f"{since} claim {change}.{blurred}"
    if found.lower > _NO_EFFECT:
        most = f"any gain is under {1 - found.lower:.0%}"
        return "no effect", None, f"{since} claim about as much as before: {most}.{blurred}"
    if not sides[0].any():
        return "cannot tell", None, f"No whole month's units were {watch.made} before it, to compare with."
    months = _months_to_tell(watch, fix, sides, level, dispersion, confidence)
    if months is None:
        return "cannot tell", None, "There are too few claims to tell, and waiting will not bring enough."
    if not months:
        return (
            "no effect",
            None,
            f"{since} show no clear change, and a halved rate would have shown.{blurred}",
        )
    wait = f"a halved rate would show in about {months} month{'s' * (months > 1)}"
    return "too early", months, f"It is too early to tell: {wait}."


def _months_to_tell(
    watch: Watch, fix: Fix, sides: Bools, level: Floats, dispersion: float, confidence: float
) -> int | None:
    """If production goes on as in the last year, each new month claims as the last ones did at their age."""
    timeline, to_come = watch.model.setup.timeline, np.einsum("m,mbt->bt", level, watch.to_come[0])
    ahead = timeline.months[timeline.first_open :].clip(1)
    horizon = int(ahead.max(initial=1))
    # (batches, months from now): the claims on file by then.
    arriving = np.pad(to_come @ (ahead[:, None] <= np.arange(1, horizon + 1)), ((0, 0), (1, 0)))
    by_then = (level @ watch.on_file)[:, None] + arriving
    earlier, due = 1.0 * sides @ by_then
    newest = watch.batch_months[-1]
    if newest >= -2 and (sides[1][-1] or not sides[1].any()):
        start = np.datetime64(fix.built_from, "M") - np.datetime64(watch.calendar.as_of, "M")
        first = max(int(start.astype(int)) + (fix.built_from.day > 1), 1)
        units = watch.model.setup.units[:-1]
        per_unit = np.interp(np.arange(horizon), -watch.batch_months[::-1], ratio(by_then[:, 0], units)[::-1])
        due = due + np.pad(np.median(units[-_MONTHS_BEFORE:]) * per_unit.cumsum(), (first, 0))[: horizon + 1]
    clear = can_tell(earlier, due, dispersion, confidence)
    return int(clear.argmax()) if clear.any() else None
