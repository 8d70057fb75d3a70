"""Runs and closes the months of a project, with only the steps that the liability needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from pipelines.analyses.month import Month
from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.months import month_end, month_start
from pipelines.warehouse.closes import Booked

MOVEMENTS = ("new_sales", "cash_paid", "experience", "prices", "exchange", "corrections", "method", "overlay")


@dataclass(frozen=True)
class Closed:
    tables: Mapping[str, pl.DataFrame]
    booked: Sequence[Booked]  # this month, after the earlier ones

    def total(self, table: str) -> dict[str, float]:
        """The row of all products, entities and covers, which comes first."""
        return self.tables[table].row(0, named=True)


def closed(config: Path, month: str, folder: Path, before: Closed | None = None) -> Closed:
    """Books the month in a new `folder`, opening with the close `before` it."""
    as_of, earlier = month_end(month_start(month)), before.booked if before else ()
    with open_run(load_project(config)) as run:
        files = run.read_under(run.config)
        work = Month(
            run.config, files.inventory, as_of, files.linked, {}, booked=earlier, read_under=run.read_under
        )
        # Later months take their rates and their sales from these two.
        tables = {
            **work.tables("liabilities"),
            "monthly_returns": work.tables("censoring")["monthly_returns"],
        }
        rates = [(code, rate) for code, rate in work.fleet.payments.rates.closing.items()]
        tables["paid_by_currency"] = pl.DataFrame(
            rates, {"claim_currency": pl.String, "rate": pl.Float64}, orient="row"
        )
    folder.mkdir()
    for name, table in tables.items():
        table.write_parquet(folder / f"{name}.parquet")
    settings = run.config.result_settings()
    return Closed(
        tables, [*earlier, Booked(as_of, folder, settings, files.inventory.basis(as_of, settings), month)]
    )


def cents_apart(month: Closed) -> int:
    """The largest amount by which a row's movements, or a sum of rows, fail to add up."""
    keys = ["product", "entity", "cover"]
    moved, owed = (
        month.tables[name].select(
            *keys, (pl.col(pl.Float64).exclude("units_sold", "^total_.*$") * 100).round()
        )
        for name in ("liability_movements", "liabilities")
    )
    steps = pl.sum_horizontal("opening", *MOVEMENTS) - 2 * pl.col("cash_paid")
    gaps = [
        moved.drop_nulls("opening").select(steps - pl.col("closing")).to_series(),
        owed.select(
            pl.sum_horizontal("open_claims", "unreported", "future", "overlay") - pl.col("total")
        ).to_series(),
        owed.join(moved, keys).select(pl.col("total") - pl.col("closing")).to_series(),
    ]
    for table, key in ((table, key) for table in (moved, owed) for key in keys):
        if (named := table[key] != "(all)").any():
            signed = table.with_columns(pl.col(pl.Float64) * (2 * named.cast(pl.Int8) - 1))
            gaps += signed.drop(key).group_by(*{*keys} - {key}).sum().select(pl.col(pl.Float64)).get_columns()
    return int(pl.concat(gaps).abs().to_numpy().max())
