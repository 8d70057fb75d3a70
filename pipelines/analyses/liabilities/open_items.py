"""`open_items`: the claims that have been reported and not paid."""

import numpy as np
import polars as pl

from pipelines.analyses.liabilities.valuation import Valuation
from pipelines.exposure.known import ENTITY
from pipelines.labels import ALL


def open_item_rows(valuation: Valuation, named_products: bool) -> pl.DataFrame:
    accounts, fleet, cost = valuation.accounts, valuation.fleet, pl.col("stated_cost") * pl.col("quantity")
    if not (fleet.payments.dated and accounts.is_open.any()):
        return pl.DataFrame()
    chosen = np.flatnonzero(accounts.is_open)
    claims = pl.concat([each.claims for each in fleet.products], rechunk=False)[chosen]
    return fleet.claim_ids.added_to(claims).select(
        *("claim_id", "unit_id", "failure_date", "report_date"),
        product=pl.col("product") if named_products else pl.lit(ALL),
        entity=pl.col(ENTITY) if ENTITY in claims else pl.lit(ALL),
        cost=cost,
        expected_cost=accounts.owed[chosen],
    )
