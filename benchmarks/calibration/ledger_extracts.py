"""The files that the simulated manufacturer's ERP system exports at a month end."""

import json
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal

import polars as pl
from polars import col

from benchmarks.calibration.ledger_world import CURRENCY, World, as_keyed, month_ends


@dataclass(frozen=True)
class Layout:
    """How the same world is written down. Supplier recoveries are always credit lines of their own."""

    # One file with a row a claim, a file a month with the rows that changed, or one file of ledger lines.
    claims: Literal["snapshot", "monthly", "lines"] = "snapshot"
    # A denied claim keeps its amount and is excluded, or comes to zero with or without a payment date.
    denials: Literal["exclude", "zero", "zero_undated"] = "exclude"
    cover: Literal["end_date", "terms"] = "end_date"


def extract(world: World, month: str, layout: Layout) -> dict[str, pl.DataFrame]:
    """Each file's rows, by its name."""
    end = month_ends(month)[1]
    plan = pl.when("extended").then(pl.lit("Extended")).otherwise(pl.lit("Standard")).alias("Plan")
    last_day = (col("sold") + pl.duration(days="cover_days")).alias("Warranty End")
    sales = world.units.filter(col("registered") <= end).select(
        pl.format("S{}", "unit").alias("Serial"),
        col("product").alias("Product"),
        col("entity").alias("Legal Entity"),
        col("sold").alias("Sale Date"),
        plan if layout.cover == "terms" else last_day,
    )
    rates = world.rates.filter(col("date") <= end, col("currency") != CURRENCY)
    files = {"sales.csv": sales} | ({"rates.csv": rates} if len(rates) else {})
    for (day,), rows in _claim_rows(world, end, layout).partition_by("extracted", as_dict=True).items():
        name = f"claims_{day:%Y-%m}.csv" if layout.claims == "monthly" else "claims.csv"
        files[name] = rows.drop("extracted")
    return files


def _claim_rows(world: World, end: date, layout: Layout) -> pl.DataFrame:
    claims = world.claims.join(world.units.select("unit", "currency"), on="unit")

    def extracted_after(day: str) -> pl.DataFrame:
        extracted = col(day).dt.month_end() if layout.claims == "monthly" else pl.lit(end)
        return claims.with_columns(extracted=extracted).filter(
            col(day) <= end, col("entered") <= col("extracted")
        )

    rows = extracted_after("entered")
    if layout.claims == "monthly":
        restated = extracted_after("corrected").filter(col("keyed_claimed") != col("claimed"))
        rows = pl.concat([rows, extracted_after("decided"), restated]).unique(["claim", "extracted"])
    decided = col("decided") <= col("extracted")
    denied = decided & col("denied")
    claimed, paid = as_keyed("claimed", col("extracted")), as_keyed("paid", col("extracted"))
    stands = ~decided | (denied & (layout.denials == "exclude"))
    amount = pl.when(stands).then(claimed).otherwise(paid)
    paid_on = pl.when(decided & (~denied | (layout.denials == "zero"))).then("decided")
    status = pl.when(denied).then(pl.lit("Denied")).when(decided).then(pl.lit("Paid"))

    def lines(of: pl.DataFrame, kind: str, posted: str, payment: pl.Expr, value: pl.Expr) -> pl.DataFrame:
        return of.select(
            pl.format("C{}", "claim").alias("Claim No"),
            pl.lit(kind).alias("Line Type"),
            pl.format("S{}", "unit").alias("Serial"),
            col("mode").alias("Fault"),
            col("failed").alias("Repair Date"),
            col(posted).alias("Posting Date"),
            payment.alias("Payment Date"),
            status.otherwise(pl.lit("Open")).alias("Status"),
            value.round(2).alias("Amount"),
            col("currency").alias("Currency"),
            "extracted",
        )

    parts = [lines(rows, "Claim", "reported", paid_on, claimed if layout.claims == "lines" else amount)]
    if layout.claims == "lines":
        parts.append(
            lines(rows.filter(amount != claimed), "Adjustment", "decided", paid_on, amount - claimed)
        )
    recovered = extracted_after("recovered").filter(col("recovery") > 0)
    parts.append(lines(recovered, "Supplier Recovery", "recovered", col("recovered"), -col("recovery")))
    return pl.concat(parts).sort("extracted", "Posting Date", "Claim No", maintain_order=True)


def settings(world: World, layout: Layout) -> dict[str, dict[str, Any]]:
    """The sections of warranty.toml that say what the files mean. They give away nothing of the future."""
    design = world.design
    sales = {"unit_id": "Serial"}
    warranty: dict[str, Any] = {"age_limit_months": design.base_months}
    if layout.cover == "end_date":
        sales["warranty_end_date"] = "Warranty End"
    elif design.extended_share:
        months = design.base_months + design.extra_months
        warranty["terms"] = [{"where": {"Plan": ["Extended"]}, "age_limit_months": months}]
    claims: dict[str, Any] = {
        "path": "claims*.csv",
        "columns": {
            "claim_id": "Claim No",
            "unit_id": "Serial",
            "mode": "Fault",
            "failure_date": "Repair Date",
            "report_date": "Posting Date",
            "payment_date": "Payment Date",
            "cost": "Amount",
            "currency": "Currency",
        },
        "recoveries": {"Line Type": ["Supplier Recovery"]},
    }
    claims |= (
        {"exclude": {"Status": ["Denied"]}} if layout.denials == "exclude" else {"ignore_columns": ["Status"]}
    )
    if layout.claims == "lines":
        claims["repeated_ids"] = "lines"
    return {
        "sales": {"path": "sales.csv", "columns": sales},
        "claims": claims,
        "warranty": warranty,
        "money": {"currency": CURRENCY} | ({"dated_rates": "rates.csv"} if design.entities > 1 else {}),
        "close": {"by": "Legal Entity"},
    }


def write(world: World, month: str, layout: Layout, folder: Path, **changes: dict[str, Any]) -> Path:
    """Replaces the extract in a folder, and returns its config. `changes` are added to the sections."""
    folder.mkdir(parents=True, exist_ok=True)
    for old in folder.glob("claims*.csv"):
        old.unlink()
    for name, rows in extract(world, month, layout).items():
        rows.write_csv(folder / name, float_precision=6 if name == "rates.csv" else 2)
    sections = settings(world, layout)
    sections |= {name: sections.get(name, {}) | keys for name, keys in changes.items()}
    config = folder / "warranty.toml"
    config.write_text(
        "\n".join(f"[{name}]\n" + "\n".join(_pairs(keys)) + "\n" for name, keys in sections.items())
    )
    return config


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{json.dumps(key)} = {_toml(value)}" for key, value in table.items()]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return str(value) if isinstance(value, date) else json.dumps(value)
