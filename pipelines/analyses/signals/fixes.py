"""`fix_effects`: the units built with each stated fix, against those built just before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Bools, ratio
from estimators.rates.effects import EARLIER_BATCHES, QUALITY, Comparison
from estimators.signals.fixes import RateRatio, can_tell, compare
from pipelines.analyses.signals.watch import Watch
from pipelines.analyses.wording import against_in_words
from pipelines.config.alerts import Fix
from pipelines.labels import ALL, folded

_NO_EFFECT = 0.8  # the lower limit from which a fix has done too little to wait for


@dataclass(frozen=True, eq=False)
class Sides:
    """A fix in one product. A month with units of both kinds is on neither side."""

    fix: Fix
    modes: Bools
    before: Bools  # (batches,)
    after: Bools


def fixes_of(watch: Watch, fixes: Sequence[Fix]) -> Iterator[Sides]:
    """Those that apply to the product, and to a mode that it has."""
    own = [each for each in fixes if folded(each.product or ALL) in (ALL, folded(watch.layout.product.name))]
    starts, ends = (
        days(watch.batch_months) for days in (watch.calendar.first_days, watch.calendar.last_days)
    )
    modes = [_modes(each, watch) for each in own]
    for fix, chosen in zip(own, modes, strict=True):
        day = np.datetime64(fix.built_from)
        sides = np.array([ends < day, starts >= day])
        sides[0] &= sides[0][::-1].cumsum()[::-1] <= EARLIER_BATCHES
        for other, theirs in zip(own, modes, strict=True):
            # A fix of one mode does not end the period of a fix of all.
            if (theirs >= chosen).all() and (then := np.datetime64(other.built_from)) != day:
                sides &= starts >= then if then < day else ends < then
        if chosen.any():
            yield Sides(fix, chosen, *sides)


def _modes(fix: Fix, watch: Watch) -> Bools:
    part, modes = watch.effects.part, watch.layout.mix.modes
    if folded(fix.mode or ALL) == ALL:
        return np.ones(len(modes), dtype=bool)
    named = [number for number, mode in enumerate(part.modes) if folded(mode) == folded(fix.mode)]
    return np.isin(modes, part.successor[named])


def compared(watch: Watch, sides: Sides) -> Comparison:
    return watch.effects.of_batches(sides.modes, sides.after, sides.before, by_unit=False)


def fix_row(watch: Watch, sides: Sides, confidence: float) -> dict[str, Any]:
    fix, effects, dispersion = sides.fix, watch.effects, _dispersion(watch, sides)
    size, exact = compared(watch, sides), _at_same_ages(watch, sides, dispersion, confidence)
    # The size is the fit's. Its limits are as wide as those of the exact comparison.
    scale = size.ratio / exact.ratio if 0 < exact.ratio < np.inf and size.ratio > 0 else 1.0
    found = replace(exact, observed=size.observed, expected=size.expected, ratio=exact.ratio * scale)
    found = replace(found, lower=exact.lower * scale, upper=exact.upper * scale)
    verdict, months, description = _verdict(watch, sides, found, dispersion, confidence)

    # Without the fix, its units would have gone on at the rate of those before it.
    before = (
        sides.modes[effects.placed.mode] & np.append(sides.before, False)[effects.batch] & ~effects.in_burst
    )
    price = watch.cost_of(before) / max(effects.part.claims.count[before].sum(), 1)
    to_come = effects.to_come(sides.modes, QUALITY).sum(axis=2)[:, :-2] @ sides.after
    claims, cost = to_come * effects.quality(sides.modes, sides.before) + size.expected * np.array([1, price])
    shown = verdict in ("worked", "worse", "no effect")
    saved = (1 - np.array([found.ratio, found.upper, found.lower])) * (1.0 if shown else np.nan)
    named = fix.mode and folded(fix.mode) != ALL
    return {
        "name": fix.name,
        "product": watch.product,
        "mode": effects.part.modes[watch.layout.mix.modes[sides.modes][0]] if named else ALL,
        "built_from": fix.built_from,
        "units": float(watch.layout.units[:-2] @ sides.after),
        "observed": round(found.observed),
        "expected": found.expected,
        "ratio": found.ratio,
        "ratio_lower": found.lower,
        "ratio_upper": found.upper,
        "verdict": verdict,
        "months_to_tell": months,
        "claims_saved": float(saved[0] * claims),
        **{
            f"cost_saved{end}": float(x * cost)
            for end, x in zip(("", "_lower", "_upper"), saved, strict=True)
        },
        "description": description,
    }


def _at_same_ages(watch: Watch, sides: Sides, dispersion: float, confidence: float) -> RateRatio:
    """By the likelihood given each row's and age's total, which needs no age curve."""
    effects, layout, both = watch.effects, watch.layout, np.array([sides.before, sides.after], dtype=float)
    rows, placed, dated = np.unique(layout.row_of[sides.modes]), effects.placed, len(sides.before)
    exposure = layout.on_file.summed(effects.at_one_quality[rows], 1, 0)[:, :dated]
    places = (
        np.searchsorted(rows, layout.row_of[placed.mode]).clip(max=len(rows) - 1),
        effects.batch,
        placed.age,
    )
    own = effects.part.claims.count * sides.modes[placed.mode] * ~effects.in_burst
    counts = counted((len(rows), dated + 1, len(layout.axes.ages)), places, own)[:, :dated]
    counts, exposure = (np.einsum("sb,rba->sra", both, x).reshape(2, -1) for x in (counts, exposure))
    return compare(
        counts,
        exposure,
        dispersion,
        confidence,
    )


def _dispersion(watch: Watch, sides: Sides) -> float:
    """The factor on the variance from units that claim several times."""
    effects, claims = watch.effects, watch.effects.part.claims
    own = (
        sides.modes[effects.placed.mode]
        & np.append(sides.before | sides.after, False)[effects.batch]
        & ~effects.in_burst
    )
    sizes = np.unique(claims.unit[own & (claims.unit >= 0)], return_counts=True)[1]
    return 1 + float(sizes @ (sizes - 1)) / max(claims.count[own].sum(), 1)


def _verdict(
    watch: Watch,
    sides: Sides,
    found: RateRatio,
    dispersion: float,
    confidence: float,
) -> tuple[str, int | None, str]:
    since = f"Units {watch.made} since {sides.fix.built_from.day} {sides.fix.built_from:%B %Y}"
    blurred = (
        "" if watch.made == "built" else " Months of sale stand in for production, which blurs a change."
    )
    if found.upper < 1 or found.lower > 1:
        change = against_in_words(found.observed, found.expected)
        return "worked" if found.upper < 1 else "worse", None, f"{since} claim {change}.{blurred}"
    if found.lower > _NO_EFFECT:
        most = f"any gain is under {1 - found.lower:.0%}"
        return "no effect", None, f"{since} claim about as much as before: {most}.{blurred}"
    if not sides.before.any():
        return "cannot tell", None, f"No whole month's units were {watch.made} before it, to compare with."
    months = _months_to_tell(watch, sides, dispersion, confidence)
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


def _months_to_tell(watch: Watch, sides: Sides, dispersion: float, confidence: float) -> int | None:
    """If production goes on as in the last year, each new month claims as the last ones did at their age."""
    effects, fix, level = watch.effects, sides.fix, watch.effects.quality(sides.modes, sides.before)
    to_come, ahead = effects.to_come(sides.modes, QUALITY)[0, :-2], watch.layout.axes.months.clip(1)
    horizon = int(ahead.max(initial=1))
    # (batches, months from now): the claims on file by then.
    arriving = np.pad(to_come @ (ahead[:, None] <= np.arange(1, horizon + 1)), ((0, 0), (1, 0)))
    by_then = level * (effects.due_by_batch(sides.modes)[:, None] + arriving)
    earlier, due = sides.before @ by_then, sides.after @ by_then
    if watch.batch_months[-1] >= -2 and (sides.after[-1] or not sides.after.any()):
        first, units = (
            max(watch.calendar.month_of(fix.built_from) + (fix.built_from.day > 1), 1),
            watch.layout.units[:-2],
        )
        per_unit = np.interp(np.arange(horizon), -watch.batch_months[::-1], ratio(by_then[:, 0], units)[::-1])
        due = due + np.pad(np.median(units[-EARLIER_BATCHES:]) * per_unit.cumsum(), (first, 0))[: horizon + 1]
    clear = can_tell(earlier, due, dispersion, confidence)
    return int(clear.argmax()) if clear.any() else None
