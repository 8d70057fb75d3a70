"""The exchange rates of one month: the closing rate of each currency, and its rate on any earlier day."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.conversion import currency_code, currency_meant
from pipelines.ingest.inventory import Inventory
from pipelines.ingest.reading.table import shown

_SCHEMA = {"currency": pl.String, "day": pl.Date, "rate": pl.Float64}


@dataclass(frozen=True, eq=False)
class ExchangeRates:
    """A row's `currency` is null if it is that of the results, whose rate is 1."""

    home: str | None
    place: str | None  # of the file of dated rates, if there is one
    fixed: Mapping[str, float]
    history: pl.DataFrame  # `currency`, `day` and `rate`, by day. A fixed rate holds before any dated one.
    closing: Mapping[str, float]

    @classmethod
    def of(cls, inventory: Inventory, as_of: date, closing: Mapping[str, float]) -> "ExchangeRates":
        """`closing` takes the place of those currencies' rates on `as_of`."""
        inputs, dated = inventory.inputs, inventory.dated_rates
        fixed = {currency_code(name): rate for name, rate in inputs.rates.items()}
        fixed.pop(currency_code(inputs.currency or ""), None)
        rows = [(code, date.min, rate) for code, rate in fixed.items()]
        rows += [(code, date.fromisoformat(day), rate) for code, day, rate in (dated.rows if dated else ())]
        history = pl.DataFrame([each for each in rows if each[1] <= as_of], _SCHEMA, orient="row").sort("day")
        last = dict(history["currency", "rate"].iter_rows())
        return cls(inputs.currency, dated.name if dated else None, fixed, history, {**last, **closing})

    def at_closing(self, rows: pl.DataFrame, amount: str) -> pl.DataFrame:
        """Takes rows as they were ingested, and gives each `currency` the name under which it has a rate.

        An amount that has no rate stays as it is. `on_days` refuses it, should the row be used.
        """
        written = rows["currency"].drop_nulls().unique().to_list()
        if not written:
            return rows
        home = currency_code(self.home or "")
        names = {code: currency_meant(code, {home, *self.closing}, home) or code for code in written}
        # Without dated rates, the amounts were converted as they were read.
        factors = {
            code: self.closing.get(name, 1.0) / (1.0 if self.place else self.fixed.get(name, 1.0))
            for code, name in names.items()
        }
        code, foreign = pl.col("currency").cast(pl.String), {x: y for x, y in names.items() if y != home}
        return rows.with_columns(
            pl.col(amount) * code.replace_strict(factors, default=1.0, return_dtype=pl.Float64),
            currency=code.replace_strict(foreign, default=None, return_dtype=pl.String).cast(pl.Categorical),
        )

    def on_days(
        self, rows: pl.DataFrame, day: str, place: Callable[[dict[str, int]], str] | None = None
    ) -> pl.Series:
        """Each row's rate on its `day`, over the closing rate; 1 if it has no day.

        A day before the first rate takes that one, or is an error if `place` can say where its row is.
        """
        if not (self.place and rows["currency"].count()):
            return pl.repeat(1.0, len(rows), eager=True)
        wanted = rows.select("file", "line", "amount", pl.col("currency").cast(pl.String), day=day)
        days = wanted.select("currency", "day").drop_nulls().unique().sort("day")
        found = days.join_asof(self.history, on="day", by="currency", check_sortedness=False)
        wanted = wanted.join(found, ["currency", "day"], "left", maintain_order="left")
        currency, rate = pl.col("currency"), pl.col("rate")
        dated = currency.is_not_null() & pl.col("day").is_not_null()
        if place and len(lacking := wanted.filter(dated, rate.is_null(), pl.col("amount") != 0)):
            first = lacking.sort("day", "file", "line").row(0, named=True)
            raise InputError(
                f"{place(first)}: needs the rate of {shown(first['currency'])} on {first['day']}, which "
                f"{self.place} lacks. Add a row there, dated that day or earlier, with what one "
                f"{shown(first['currency'])} was worth in {self.home}."
            )
        earliest = dict(self.history["currency", "rate"].reverse().iter_rows())
        first_rate, closing = (
            currency.replace_strict(each, default=1.0, return_dtype=pl.Float64) if each else pl.lit(1.0)
            for each in (earliest, dict(self.closing))
        )
        return wanted.select(
            pl.when(dated).then(rate.fill_null(first_rate) / closing).otherwise(1.0)
        ).to_series()
