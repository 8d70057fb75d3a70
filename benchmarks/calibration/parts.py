"""Faults that cut across products, in simulated ERP exports whose sizes and layouts vary with the seed."""

import os
from dataclasses import replace

import numpy as np
import polars as pl

import warranty_curves as wc
from benchmarks.calibration.erp_fleets import FAULTS, varied_design
from benchmarks.calibration.runs import repeat
from benchmarks.markdown import table
from pipelines.simulation.erp import ErpExport, simulate_erp

_FAULTY_FLEETS, _SOUND_FLEETS = 70, 50
# For each fault, its name in the table, and the claims on file that it must have caused to count as large.
_ROWS = {
    "bad_lot": ("A shared lot with 5 times one part's rate", 25),
    "bad_dealer": ("A dealer whose units have twice the claims", 100),
    "overbilling": ("A dealer who bills 1.5 times as much", 50),
    "bad_country": ("A country with 3 times one part's rate", 40),
    "hidden_fault": ("A fault that shows only in the text", 30),
}


def estimated(export: ErpExport, **changes: object) -> wc.Results:
    settings = export.settings(in_memory=True) | {"as_of": export.design.end, "resources": {"threads": 1}}
    return wc.estimate(**settings | changes)


def lot_is_found(export: ErpExport, results: wc.Results) -> bool:
    """One signal of the part names the lot, and lists 90% of its units sold and at most 10% others."""
    truth, headers = export.faults["bad_lot"], export.design.headers
    signals = results.signals.filter(mode=truth.numbers[-1])
    if signals.height != 1 or truth.value not in signals["cause"].item():
        return False
    sold = export.tables["sales"].drop_nulls(headers.sale_date)[headers.unit_id]
    listed, affected = (
        set(results.units_at_risk(signals["signal_id"].item())["unit_id"]),
        {*truth.units} & {*sold},
    )
    return len(listed & affected) >= 0.9 * max(len(affected), len(listed))


def found(export: ErpExport, results: wc.Results) -> dict[str, bool]:
    faults, standing_out = export.faults, results.comparisons.filter("stands_out")
    words = results.signals.filter(kind="text", mode=faults["hidden_fault"].numbers[-1])["words"]
    assert export.design.hidden_fault
    nouns = {word for noun in export.design.hidden_fault.nouns for word in noun.split()}

    def stands_out(fault: str, *conditions: pl.Expr, **labels: str) -> bool:
        return standing_out.filter(*conditions, value=faults[fault].value, **labels).height > 0

    return {
        "bad_lot": lot_is_found(export, results),
        "bad_dealer": stands_out("bad_dealer", pl.col("ratio_lower") > 1, mode="(all)", source="sales"),
        "overbilling": stands_out(
            "overbilling", pl.col("cost_ratio_lower") > 1, mode="(all)", source="claims"
        ),
        "bad_country": stands_out("bad_country", mode=faults["bad_country"].numbers[-1]),
        "hidden_fault": len(words) == 1 and not nouns.isdisjoint(words.item().replace(",", "").split()),
    }


def faulty(number: int) -> list[tuple[int, bool]]:
    """For each fault, the claims on file that it has caused, and whether it was found."""
    seed = int(os.environ.get("CALIBRATION_FIRST_SEED", 2000)) + number
    design = varied_design(seed, *FAULTS)
    # The commonest parts give most lots enough claims to be found.
    export = simulate_erp(replace(design, bad_lot=replace(design.bad_lot, part_rank=number % 2)), seed)
    outcomes = found(export, estimated(export))
    return [(len(export.faults[name].claims), outcomes[name]) for name in _ROWS]


def sound(number: int) -> tuple[int, int, bool, bool, bool]:
    """Its products, those with an alert of their own, and what the searches over all products have raised."""
    seed = int(os.environ.get("CALIBRATION_FIRST_SEED", 2000)) + 1000 + number
    export = simulate_erp(varied_design(seed), seed)
    results = estimated(export)
    signals = results.signals.filter(pl.col("kind") != "records")
    wide = (pl.col("product_level") != "product") | ~pl.col("mode_level").is_in(["(all)", "mode"])
    alerts, stands_out = signals.filter(level="alert"), results.comparisons["stands_out"].any()
    own = alerts.filter(~wide, pl.col("kind") != "text")["product"].n_unique()
    return (
        export.design.models,
        own,
        alerts.height > 0,
        signals.filter(wide | (pl.col("kind") == "text")).height > 0,
        stands_out,
    )


def study(share: float) -> str:
    runs, rows = np.array(repeat("faults", faulty, _FAULTY_FLEETS, share)), []
    for (name, least), (claims, hits) in zip(_ROWS.values(), runs.transpose(1, 2, 0), strict=True):
        large = claims >= least
        rows.append([name, least, *(f"{hits[each].sum()} of {each.sum()}" for each in (large, ~large))])
    quiet = np.array(repeat("no fault", sound, _SOUND_FLEETS, share))
    products, own, *fleets = quiet.sum(axis=0).tolist()
    labels = (
        "with any alert",
        "with a watch or an alert across products, nodes or words",
        "in which a value stands out",
    )
    sums = [["Products with an alert of their own", f"{own} of {products}"]]
    sums += [
        [f"Fleets {label}", f"{count} of {len(quiet)}"] for label, count in zip(labels, fleets, strict=True)
    ]
    return "\n\n".join(
        [
            table(["fault", "claims caused, at least", "found", "found with fewer"], rows),
            table(["with no fault", "count"], sums),
        ]
    )
