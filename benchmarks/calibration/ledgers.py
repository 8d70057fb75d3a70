"""The liability and its movements on simulated ledgers, whose later payments are known."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from benchmarks.calibration import ledger_changes as changes
from benchmarks.calibration.ledger_closes import MOVEMENTS, cents_apart, closed
from benchmarks.calibration.ledger_extracts import Layout, write
from benchmarks.calibration.ledger_world import Design, World, simulate, varied
from benchmarks.calibration.runs import repeat
from benchmarks.markdown import table

LEDGERS, BEFORE, MONTH = 30, "2025-10", "2025-11"
# One in so many ledgers is closed twice, to check its movements.
_CLOSED_TWICE = 10
LAYOUTS = {
    "lines, with adjustments": lambda seed: Layout("lines", _DENIALS[seed % 3], _COVERS[seed % 2]),
    "a file a month": lambda seed: Layout("monthly", _DENIALS[seed % 3], _COVERS[seed % 2]),
    "one file, overwritten": lambda seed: Layout("snapshot", _DENIALS[seed % 3], _COVERS[seed % 2]),
}
_DENIALS: tuple[Any, ...] = ("exclude", "zero", "zero_undated")
_COVERS: tuple[Any, ...] = ("end_date", "terms")
_FIGURES = ("open_claims", "total", "current", "recoveries_due")
_OVERLAY = {"month": MONTH, "amount": 25_000, "reason": "Field action"}

Change = tuple[Callable[[World, str], World] | None, dict[str, dict[str, Any]]]
CHANGES: dict[str, Change] = {
    "500 more units sold": (changes.new_sales, {}),
    "20 more claims paid": (changes.more_payments, {}),
    "100 more claims": (changes.new_claims, {}),
    "repairs cost 20% more": (changes.new_prices, {}),
    "currencies gain 10%": (changes.new_rate, {}),
    "5 open claims restated": (partial(changes.restated_rows, count=5, paid=False), {}),
    "20 paid claims come late": (changes.late_rows, {}),
    "inflation is stated": (None, {"money": {"inflation": 0.1}}),
    "an overlay": (None, {"close": {"overlays": [_OVERLAY]}}),
}


def one_ledger(name: str, number: int) -> dict[str, float]:
    """Each layout has ledgers of its own."""
    seed = (
        int(os.environ.get("CALIBRATION_FIRST_SEED", "1000")) + LEDGERS * list(LAYOUTS).index(name) + number
    )
    world, layout = simulate(seed, varied(seed)), LAYOUTS[name](seed)
    with TemporaryDirectory() as scratch:
        folder, before = Path(scratch), None
        if number % _CLOSED_TWICE == 0:
            before = closed(write(world, BEFORE, layout, folder), BEFORE, folder / BEFORE)
        month = closed(write(world, MONTH, layout, folder), MONTH, folder / MONTH, before)
    keys = ["product", "entity", "cover"]
    rows = month.tables["liabilities"].join(world.truth(MONTH), keys, suffix="_true", maintain_order="left")
    rows = rows.with_columns(held=pl.col("total_true").is_between("total_lower", "total_upper"))
    whole, entities = (
        rows.row(0, named=True),
        rows.filter(pl.col("entity") != "(all)", product="(all)", cover="(all)"),
    )
    return {
        **{x: whole[x] / whole[f"{x}_true"] - 1 for x in _FIGURES if whole[f"{x}_true"]},
        "held": float(whole["held"]),
        "entities_held": float(entities["held"].to_numpy().mean()),
        "cents": cents_apart(month),
        "cash": abs(month.total("liability_movements")["cash_paid"] - whole["cash_paid"]),
    }


def moved_by(world: World, layout: Layout, folder: Path) -> dict[str, dict[str, float]]:
    """The month's movements as it is, under "", and how each of the `CHANGES` alters them."""
    before, found = closed(write(world, BEFORE, layout, folder), BEFORE, folder / BEFORE), {}
    for number, (name, (change, settings)) in enumerate(({"": (None, {})} | CHANGES).items()):
        config = write(change(world, MONTH) if change else world, MONTH, layout, folder, **settings)
        found[name] = closed(config, MONTH, folder / str(number), before).total("liability_movements")
    return {name: {x: row[x] - bool(name) * found[""][x] for x in MOVEMENTS} for name, row in found.items()}


def _accuracy(name: str, scores: pl.DataFrame) -> list[str]:
    def error(figure: str) -> str:
        errors = scores[figure].drop_nulls().to_numpy()
        return f"{errors.mean():+.1%} ± {errors.std(ddof=1) / len(errors) ** 0.5:.1%}"

    held = (f"{scores[each].to_numpy().mean():.0%}" for each in ("held", "entities_held"))
    cents, cash = (scores[each].to_numpy().max() for each in ("cents", "cash"))
    return [name, str(len(scores)), *map(error, _FIGURES), *held, f"{cents / 100:.2f}", f"{cash:.3f}"]


def study(share: float) -> str:
    scores = {
        name: pl.DataFrame(repeat(name, partial(one_ledger, name), LEDGERS, share), infer_schema_length=None)
        for name in LAYOUTS
    }
    scores["all"] = pl.concat(scores.values(), how="diagonal")
    header = ["export", "ledgers", "open claims", "liability", "current", "recoveries", "limits held"]
    header += ["for an entity", "sums, off by", "cash, off by"]
    with TemporaryDirectory() as scratch:
        moved = moved_by(simulate(0, Design()), Layout("lines"), Path(scratch))
    rows = [
        [name or "the month as it is", *(f"{round(x):,}" for x in row.values())]
        for name, row in moved.items()
    ]
    accuracy = table(header, [_accuracy(*each) for each in scores.items()])
    return f"{accuracy}\n\n{table(['change', *(f'`{each}`' for each in MOVEMENTS)], rows)}"
