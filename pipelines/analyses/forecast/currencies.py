"""`paid_by_currency`: the amounts in other currencies, so that a new rate is not taken for a payment."""

from collections.abc import Iterator

import polars as pl

from pipelines.analyses.tables import Part
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL


def currency_rows(fleet: Fleet, book: Book, currency: str | None) -> Iterator[Part]:
    payments, amount, booked = fleet.payments, pl.col("amount"), pl.col("at_booking")
    foreign = payments.postings.filter(pl.col("currency").is_not_null(), ~pl.col("recovery"), amount != 0)
    if foreign.is_empty():
        return
    claims = pl.concat(each.claims["row", "product", "mode"] for each in fleet.products)
    in_month = pl.col("booked_on") >= fleet.as_of.replace(day=1)
    sums = (
        foreign.join(claims, "row", maintain_order="left")
        .group_by(pl.col("product", "mode", "currency").cast(pl.String), maintain_order=True)
        .agg(amount.sum(), paid_to_date=booked.sum(), exchange=(booked - amount).filter(in_month).sum())
    )
    for name, named in (("product", book.named_products), ("mode", book.named_modes)):
        pooled = sums.with_columns(pl.lit(ALL).alias(name))
        pooled = pooled.group_by("product", "mode", "currency", maintain_order=True).sum()
        sums = pl.concat([pooled, sums]) if named else pooled
    rate = pl.col("currency").replace_strict(
        dict(payments.rates.closing), default=1.0, return_dtype=pl.Float64
    )
    stated = pl.lit(currency, pl.String)
    yield (
        "paid_by_currency",
        sums.with_columns(amount / rate, rate=rate, claim_currency="currency", currency=stated),
    )
