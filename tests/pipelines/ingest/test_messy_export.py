"""A clean fleet, rewritten as a messy export, gives the clean fleet's results."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

TERMS = """[warranty]\nage_limit_months = 18\nusage_limit = 20000
[usage]\nmean_per_year = 12000\nsd_per_year = 4000\n"""
PREPARATION = """[sales]\ninclude = { Channel = ["retail"] }
[claims]
exclude = { Status = ["Denied"], Kind = ["Recall"] }
repeated_ids = "lines"
lookups = [{ path = "codes.csv", on = "Op" }]
[claims.columns]
claim_id = ["Dealer", "Order"]
cost = ["Parts", "Labour"]
currency = "Paid in"
usage_unit = "Odometer in"
mode = "System"
[money]\ncurrency = "USD"\nrates = { EUR = 1.25 }
[ids]\nignore_leading_zeros = true
"""
CODES = "Op,System,Kind\nP1,Pump,\nP2,Pump,\nS1,Seal,\nS2,Seal,\nR1,Pump,Recall"


def clean_fleet(rng, units=400, claims=250):
    def days(most, count):
        return pl.duration(days=pl.Series(rng.integers(0, most, count)))

    sales = pl.select(unit_id=pl.int_range(1, units + 1), sale_date=date(2022, 1, 1) + days(700, units))
    failed = sales[rng.integers(0, units, claims)].select(
        "unit_id",
        claim_id=pl.int_range(claims),
        failure_date=pl.col("sale_date") + days(600, claims),
        usage=rng.integers(100, 22_000, claims).astype(float),
        mode=rng.choice(["Pump", "Seal"], claims),
        cost=rng.integers(40, 900, claims).astype(float),
    )
    failed = failed.unique(["unit_id", "failure_date"], keep="first", maintain_order=True)
    return sales, failed.with_columns(report_date=pl.col("failure_date") + days(40, len(failed)))


def messy_export(rng, sales, claims):
    def chance(share, frame=claims):
        return pl.lit(pl.Series(rng.random(len(frame)) < share))

    def either(rows, this, that):
        return pl.when(rows).then(pl.lit(this)).otherwise(pl.lit(that))

    claims = claims.with_columns(
        Dealer=pl.col("claim_id") % 7,
        Order=(pl.col("claim_id") // 7).cast(pl.String),
        Op=pl.col("mode").str.head(1) + either(chance(0.5), "1", "2"),
        Status=pl.lit("Paid"),
        km=chance(0.4),
        credit=either(chance(0.3), 30.0, 0.0),
    )
    credits = claims.filter(pl.col("credit") > 0).with_columns(cost=-pl.col("credit"))
    own_id = pl.format("CN{}", "claim_id")
    demos = claims.head(20).with_columns(pl.col("unit_id") + 1000, Order="D" + pl.col("Order"))
    rows = pl.concat(
        [
            claims.with_columns(cost=pl.col("cost") + pl.col("credit") - 20),
            *[claims.with_columns(cost=10.0)] * 2,
            credits.with_columns(Order=pl.when(chance(0.5, credits)).then(own_id).otherwise("Order")),
            claims.filter(chance(0.2)).with_columns(Status=pl.lit("DENIED")),
            claims.filter(chance(0.2)).with_columns(Order="R" + pl.col("Order"), Op=pl.lit("r1")),
            demos,
        ]
    )
    euros = chance(0.5, rows)
    paid = pl.col("cost") / either(euros, 1.25, 1.0)
    rows = rows.select(
        *("Dealer", "Order", "unit_id", "failure_date", "report_date", "Op", "Status"),
        either(euros, "EUR", "usd").alias("Paid in"),
        either("km", "KM", "mi").alias("Odometer in"),
        usage=(pl.col("usage") * either("km", 1.609344, 1.0)).round(6),
        Parts=(paid * 0.75).round(2),
        Labour=(paid * 0.25).round(2),
    )[rng.permutation(len(rows))]
    reported = pl.col("report_date")
    sales = pl.concat(
        [
            sales.with_columns(Channel=pl.lit("Retail")),
            sales.with_columns(pl.col("unit_id") + 1000, Channel=pl.lit("Demo")),
        ]
    )
    return {
        "sales": sales.with_columns(pl.col("unit_id").cast(pl.String).str.zfill(8)),
        # The two extracts overlap.
        "claims_1": rows.filter(reported < date(2023, 9, 1)),
        "claims_2": rows.filter(reported >= date(2023, 5, 1)),
        "codes": CODES,
    }


@pytest.mark.parametrize(("seed", "as_of"), [(1, "2024-06-30"), (2, "2023-07-31"), (3, "2025-12-31")])
def test_a_messy_export_gives_the_results_of_the_clean_fleet(export, tmp_path, seed, as_of):
    rng = np.random.default_rng(seed)
    sales, claims = clean_fleet(rng)
    clean = export(TERMS, as_of, sales=sales, claims=claims)
    files = messy_export(rng, sales, claims)
    (tmp_path / "claims.csv").unlink()
    messy = export(TERMS + PREPARATION, as_of, **files)

    assert messy.claims == clean.claims > 50
    assert messy.counts["cost_used"] == pytest.approx(clean.counts["cost_used"])
    for step in ("curves", "claim_rates", "forecasts") if seed == 1 else ("claim_rates",):
        expected = clean.month.tables(step)
        for name, table in messy.month.tables(step).items():
            if name not in ("diagnostics", "paid_by_currency"):  # only the messy export has currencies
                assert_frame_equal(
                    table.drop("currency", strict=False),
                    expected[name].drop("currency", strict=False),
                    rel_tol=1e-9,
                )
    assert not [finding for finding in messy.known.findings if finding.severity == "warning"]
