"""Does the reserve hold on simulated fleets with effects that the forecast is not told of?

CALIBRATION_FIRST_SEED draws other fleets. A run uses 260 seeds from that one on.
CALIBRATION_ROWS names a CSV file that gets a row for each fleet.
"""

import os
import warnings
from functools import partial
from typing import Any

import polars as pl

import warranty_curves as wc
from benchmarks.calibration.runs import repeat
from benchmarks.calibration.surprise_fleets import simulate
from benchmarks.markdown import table

FLEETS, PLAIN_FLEETS = 200, 60
FAR_OFF = 0.3

_AMOUNTS = ("cost", "cost_lower", "cost_upper")
_ERROR = pl.col("error")

# A fleet that gets no reserve counts as a miss and as far off. It has no error or width to average.
_MEASURES = {
    "fleets": (pl.len(), "d"),
    "limits held": (pl.col("held").mean(), ".1%"),
    "median width": (pl.col("width").median(), ".1%"),
    "median error": (_ERROR.median(), "+.1%"),
    "median absolute error": (_ERROR.abs().median(), ".1%"),
    "mean error": (_ERROR.mean(), "+.1%"),
    "RMS error": ((_ERROR**2).mean().sqrt(), ".1%"),
    "chance alone": ((pl.col("chance") ** 2).mean().sqrt(), ".1%"),
    f"off by over {FAR_OFF:.0%}": ((_ERROR.abs() > FAR_OFF).fill_null(True).mean(), ".1%"),
    "any warning": (pl.col("warned").mean(), ".0%"),
    "no reserve": (_ERROR.null_count(), "d"),
}
_OVERALL = [name for name in _MEASURES if name != "mean error"]
_BY_EFFECT = ["fleets", "mean error", "RMS error", "limits held", "any warning"]


def first_seed() -> int:
    return int(os.environ.get("CALIBRATION_FIRST_SEED", 0))


def one_fleet(first: int, effects: tuple[str, ...] | None, number: int) -> dict[str, Any]:
    """The warnings are those that a user gets on asking for `reserves`."""
    fleet, reserve, refusal = simulate(first + number, effects), {}, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wc.DataWarning)
        try:
            reserve = fleet.estimate().reserves.filter(product="(all)", mode="(all)").row(0, named=True)
        except (wc.InputError, wc.RunError) as error:
            refusal = str(error)
        except Exception as error:
            error.add_note(f"The simulated fleet has the seed {first + number}.")
            raise
    messages = [str(each.message) for each in caught if issubclass(each.category, wc.DataWarning)]
    return {
        "seed": first + number,
        "effects": " ".join(fleet.effects),
        "units": len(fleet.sales),
        "claim_rows": len(fleet.claims),
        "truth": fleet.true_reserve,
        "chance": (fleet.later_claims.group_by("claim_id").agg(pl.sum("amount"))["amount"] ** 2).sum() ** 0.5
        / fleet.true_reserve,
        **{name: reserve.get(name) for name in _AMOUNTS},
        "warned": bool(messages),
        "warnings": " | ".join(messages),
        "refusal": refusal,
    }


def scored_fleets(first: int, share: float = 1.0) -> pl.DataFrame:
    """Gives a row for each fleet. The plain ones have no `effects`."""
    rows = repeat("Fleets with effects", partial(one_fleet, first, None), FLEETS, share)
    rows += repeat("Plain fleets", partial(one_fleet, first + FLEETS, ()), PLAIN_FLEETS, share)
    types = dict.fromkeys(_AMOUNTS, pl.Float64) | {"refusal": pl.String}
    cost, lower, upper = (pl.col(name).fill_nan(None) for name in _AMOUNTS)
    return pl.DataFrame(rows, schema_overrides=types).with_columns(
        error=cost / pl.col("truth") - 1,
        held=pl.col("truth").is_between(lower, upper).fill_null(False),
        width=(upper - lower) / cost.abs(),
    )


def _cells(scores: pl.DataFrame, names: list[str]) -> list[str]:
    values = [(scores.select(measure).item(), style) for measure, style in map(_MEASURES.__getitem__, names)]
    return ["" if value is None else format(value, style) for value, style in values]


def study(share: float) -> str:
    scores = scored_fleets(first_seed(), share)
    if path := os.environ.get("CALIBRATION_ROWS"):
        scores.write_csv(path)
    plain, changed = scores.filter(effects=""), scores.filter(pl.col("effects") != "")
    overall = [["Two to four effects", *_cells(changed, _OVERALL)], ["Plain", *_cells(plain, _OVERALL)]]
    effects = pl.col("effects").str.split(" ")
    by_effect = [
        [name.replace("_", " "), *_cells(changed.filter(effects.list.contains(name)), _BY_EFFECT)]
        for name in sorted({name for names in changed["effects"] for name in names.split()})
    ]
    return "\n\n".join(
        [
            f"The reserve and its 95% limits against what simulated fleets went on to cost, from seed "
            f"{first_seed()}. The width is a share of the reserve. Chance alone is about the RMS error that "
            "would remain if every rate and price were known.",
            table(["simulated fleets", *_OVERALL], overall),
            "A fleet counts under each of its effects, so a row also holds the errors that others caused.",
            table(["effect", *_BY_EFFECT], by_effect),
        ]
    )
