"""A simulated manufacturer's claims to the last payment, and what it truly owes at each month end.

The simulation shares no code with the estimators. Months are written as "2025-06".
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl
from polars import col

CURRENCY = "USD"
FIRST_SALE = date(2022, 1, 1)
DAYS_PER_MONTH = 365.25 / 12
# Each product has a share of the sales, and factors on the claim rate and on the cost.
PRODUCTS = {"Boiler": (0.5, 1.0, 1.0), "Heat pump": (0.3, 1.4, 1.7), "Water heater": (0.2, 0.7, 0.5)}
# Each mode has a share of the first year's claims, a Weibull shape, a mean cost and a factor on recoveries.
MODES = {"Leak": (0.4, 0.7, 180, 0.3), "Controls": (0.4, 1.0, 320, 1.4), "Pump": (0.2, 1.7, 750, 1.6)}
# Each entity has a currency, its first rate, a share of the sales, and factors on cost and on the days open.
ENTITIES = {
    "US Inc": (CURRENCY, 1.0, 0.45, 1.0, 0.8),
    "DE GmbH": ("EUR", 1.1, 0.35, 1.2, 1.0),
    "SE AB": ("SEK", 0.1, 0.2, 0.9, 1.5),
}


@dataclass(frozen=True)
class Design:
    """The fields after `base_months` are effects, which 0 switches off. Days are means."""

    units: int = 30_000
    sales_months: int = 54
    products: int = 3
    entities: int = 3
    claims_in_first_year: float = 0.2
    base_months: int = 24
    extra_months: int = 24
    extended_share: float = 0.25
    sales_growth: float = 0.1  # a year
    frailty: float = 0.3  # the variance of the units' own claim rates
    cost_spread: float = 0.6  # on the log scale
    late_sales_share: float = 0.15
    report_days: float = 20
    open_days: float = 45
    size_effect: float = 0.3  # the power of its size by which a claim is slower and more often denied
    denied_share: float = 0.12
    denial_delay: float = 0.5  # a denial takes this share longer than a payment
    adjusted_share: float = 0.35
    recovered_share: float = 0.3
    recovery_days: float = 150
    restated_share: float = 0.03
    late_rows_share: float = 0.02
    inflation: float = 0.04
    rate_volatility: float = 0.1  # a year


def varied(seed: int) -> Design:
    """A design in which each of the main effects is absent one time in five."""
    rng = np.random.default_rng([seed, 0])

    def effect(low: float, high: float) -> float:
        return float(rng.uniform(low, high) * (rng.random() > 0.2))

    return Design(
        products=int(rng.integers(1, 4)),
        entities=int(rng.integers(2, 4)),
        claims_in_first_year=rng.uniform(0.1, 0.35),
        base_months=int(rng.choice([12, 24, 36])),
        extra_months=int(rng.choice([12, 24])),
        extended_share=effect(0.1, 0.4),
        sales_growth=effect(-0.15, 0.25),
        frailty=effect(0.1, 0.8),
        cost_spread=rng.uniform(0.3, 0.9),
        late_sales_share=effect(0.05, 0.25),
        report_days=rng.uniform(5, 45),
        open_days=rng.uniform(20, 90),
        size_effect=effect(0.1, 0.4),
        denied_share=effect(0.04, 0.25),
        denial_delay=effect(-0.5, 1),
        adjusted_share=effect(0.1, 0.6),
        recovered_share=effect(0.15, 0.5),
        recovery_days=rng.uniform(60, 270),
        restated_share=effect(0.01, 0.06),
        late_rows_share=effect(0.01, 0.04),
        inflation=effect(0.01, 0.08),
        rate_volatility=effect(0.04, 0.18),
    )


def month_ends(month: str) -> tuple[date, date]:
    """The last day of the month before, and of the month itself."""
    first = date.fromisoformat(f"{month}-01")
    return first - timedelta(1), (first + timedelta(31)).replace(day=1) - timedelta(1)


def as_keyed(amount: str, day: date | pl.Expr) -> pl.Expr:
    """The amount `claimed` or `paid` as the records showed it on a day, with any mistake still in it."""
    return pl.when(col("corrected") > day).then(col(f"keyed_{amount}")).otherwise(col(amount))


@dataclass(frozen=True)
class World:
    """All that ever happens. A claim is on file from `entered`, and is paid or denied on `decided`."""

    design: Design
    units: pl.DataFrame
    claims: pl.DataFrame
    rates: pl.DataFrame

    def truth(self, month: str) -> pl.DataFrame:
        """The true amounts in CURRENCY, unrounded, by product, entity and cover, each also "(all)".

        What is owed is what is finally paid, at the closing rate. A claim's cover is "extended" if it fails
        after the base cover. Cash is gross, at each payment's own rate, and as that month's extract shows it.
        """
        opening, end = month_ends(month)
        rates = self.rates.sort("date")
        closing = rates.filter(col("date") <= end).group_by("currency").agg(closing=col("rate").last())
        rows = self.claims.join(self.units.filter(col("sold") <= end), on="unit").join(closing, on="currency")
        for day in ("decided", "recovered"):
            own = rates.rename({"date": day, "rate": f"{day}_rate"})
            rows = rows.sort(day).join_asof(own, on=day, by="currency", check_sortedness=False)

        def paid_by(day: date, known: date) -> pl.Expr:
            shown = (col("decided") <= day) & (col("entered") <= known)
            return as_keyed("paid", known) * col("decided_rate") * shown

        owed = col("paid") * col("closing") * (col("decided") > end)
        due = col("recovery") * col("closing") * (col("recovered") > end)
        failed, on_file = col("failed") <= end, col("entered") <= end
        years_ahead = (col("failed") - end).dt.total_days().clip(0) / 365.25
        received = col("recovered").is_between(opening, end, closed="right")
        amounts = {
            "open_claims": owed * on_file,
            "unreported": owed * (failed & ~on_file),
            "future": owed * ~failed,
            "total": owed,
            "current": owed * (col("decided") <= end + timedelta(365)),
            "total_unregistered": owed * (col("registered") > end),
            "total_at_closing_prices": owed / (1 + self.design.inflation) ** years_ahead,
            "open_as_claimed": as_keyed("claimed", end) * col("closing") * (on_file & (col("decided") > end)),
            "recoveries_due": due,
            "recoveries_due_on_paid": due * (col("decided") <= end),
            "recoveries_received": col("recovery") * col("recovered_rate") * received,
            "cash_paid": paid_by(end, end) - paid_by(opening, end),
            "cash_restated": paid_by(opening, end) - paid_by(opening, opening),
            "paid_to_date": paid_by(end, end),
        }
        in_base = (col("failed") - col("sold")).dt.total_days() <= self.design.base_months * DAYS_PER_MONTH
        cover = pl.when(in_base).then(pl.lit("base")).otherwise(pl.lit("extended"))
        keys = ["product", "entity", "cover"]
        table = rows.select("product", "entity", cover=cover, **amounts).group_by(keys).sum()
        for key in keys:
            table = pl.concat([table, table.with_columns(pl.lit("(all)").alias(key)).group_by(keys).sum()])
        return table.sort(keys)


def simulate(seed: int, design: Design) -> World:
    units = _units(np.random.default_rng([seed, 1]), design)
    claims = claims_of(units, np.random.default_rng([seed, 2]), design)
    # A claim on a unit that was never registered makes the dealer register it.
    first = claims.group_by("unit").agg(col("entered").min())
    units = units.join(first, on="unit", how="left", maintain_order="left")
    units = units.with_columns(registered=pl.min_horizontal("registered", "entered")).drop("entered")
    return World(design, units, claims, _rates(np.random.default_rng([seed, 3]), design))


def _skewed(rng: np.random.Generator, spread: float, count: int) -> np.ndarray:
    """Lognormal factors with a mean of 1."""
    return np.exp(spread * rng.standard_normal(count) - spread**2 / 2)


def _days(days: np.ndarray) -> np.ndarray:
    return np.rint(days).astype("timedelta64[D]")


def _units(rng: np.random.Generator, design: Design) -> pl.DataFrame:
    def pick(values: np.ndarray, weights: list[float] | np.ndarray) -> np.ndarray:
        return rng.choice(values, design.units, p=np.divide(weights, np.sum(weights)))

    days = np.arange(int(design.sales_months * DAYS_PER_MONTH))
    sold = np.datetime64(FIRST_SALE) + np.sort(pick(days, (1 + design.sales_growth) ** (days / 365.25)))
    products, entities = list(PRODUCTS)[: design.products], list(ENTITIES)[: design.entities]
    late = rng.random(design.units) < design.late_sales_share
    extended = rng.random(design.units) < design.extended_share
    return pl.DataFrame(
        {
            "unit": np.arange(design.units),
            "product": pick(np.array(products), [PRODUCTS[name][0] for name in products]),
            "entity": pick(np.array(entities), [ENTITIES[name][2] for name in entities]),
            "sold": sold,
            "registered": sold + _days(late * 40 * _skewed(rng, 0.8, design.units)),
            "extended": extended,
            "cover_days": np.int64((design.base_months + extended * design.extra_months) * DAYS_PER_MONTH),
        }
    ).with_columns(currency=col("entity").replace({name: row[0] for name, row in ENTITIES.items()}))


def claims_of(units: pl.DataFrame, rng: np.random.Generator, design: Design) -> pl.DataFrame:
    """Every claim that the units ever make, with amounts in their entity's currency."""

    def factor(column: str, table: dict, place: int) -> np.ndarray:
        values = {name: float(row[place]) for name, row in table.items()}
        return units[column].replace_strict(values).to_numpy()

    share, shape, cost, recoverable = np.array(list(MODES.values())).T
    years = units["cover_days"].to_numpy() / 365.25
    own = rng.gamma(1 / design.frailty, design.frailty, len(units)) if design.frailty else 1
    level = design.claims_in_first_year * factor("product", PRODUCTS, 1) * own
    counts = rng.poisson(level[:, None] * share * years[:, None] ** shape)
    unit, mode = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(MODES))
    n = len(unit)
    age = np.ceil(units["cover_days"].to_numpy()[unit] * (1 - rng.random(n)) ** (1 / shape[mode]))
    failed = units["sold"].to_numpy()[unit] + _days(age)

    local = factor("product", PRODUCTS, 2) * factor("entity", ENTITIES, 3) / factor("entity", ENTITIES, 1)
    prices = (1 + design.inflation) ** ((failed - np.datetime64(FIRST_SALE)).astype(int) / 365.25)
    size = cost[mode] / (share @ cost) * _skewed(rng, design.cost_spread, n)
    claimed = np.round(size * (share @ cost) * local[unit] * prices, 2)
    scrutiny = size**design.size_effect
    denied = rng.random(n) < design.denied_share * scrutiny
    adjusted = rng.random(n) < design.adjusted_share
    paid = np.round(claimed * ~denied * np.where(adjusted, 0.85 * _skewed(rng, 0.2, n), 1), 2)

    reported = failed + _days(design.report_days * _skewed(rng, 0.9, n))
    wait = design.open_days * factor("entity", ENTITIES, 4)[unit] * scrutiny * _skewed(rng, 0.8, n)
    decided = reported + _days(wait * (1 + design.denial_delay * denied))
    if design.open_days:
        # Payments run on Fridays, but not on the day on which the books close.
        decided = np.busday_offset(decided, 0, roll="forward", weekmask="Fri")
        decided += _days(3 * ((decided + 1).astype("datetime64[M]") != decided.astype("datetime64[M]")))
    entered = reported + _days((rng.random(n) < design.late_rows_share) * rng.uniform(20, 90, n))
    settled = np.maximum(decided, entered)
    mistake = np.where(rng.random(n) < design.restated_share, _skewed(rng, 0.4, n), 1)
    recovers = rng.random(n) < design.recovered_share * recoverable[mode]
    return (
        pl.DataFrame(
            {
                "unit": units["unit"].to_numpy()[unit],
                "mode": pl.Series(list(MODES)).gather(mode),
                "failed": failed,
                "reported": reported,
                "entered": entered,
                "decided": decided,
                "corrected": settled + _days(rng.uniform(10, 100, n)),
                "recovered": settled + _days(design.recovery_days * _skewed(rng, 0.6, n)),
                "denied": denied,
                "claimed": claimed,
                "paid": paid,
                "keyed_claimed": np.round(claimed * mistake, 2),
                "keyed_paid": np.round(paid * mistake, 2),
                "recovery": np.round(paid * recovers * rng.uniform(0.3, 0.9, n), 2),
            }
        )
        .sort("entered", maintain_order=True)
        .with_row_index("claim")
    )


def _rates(rng: np.random.Generator, design: Design) -> pl.DataFrame:
    """A rate for each weekday, until five years after the last cover ends."""
    months = design.sales_months + design.base_months + design.extra_months + 60
    days = np.datetime64(FIRST_SALE) + np.arange(-7, int(months * DAYS_PER_MONTH))
    days = days[np.is_busday(days)]
    tables = []
    for currency, first, *_ in list(ENTITIES.values())[: design.entities]:
        steps = rng.standard_normal(len(days)) * design.rate_volatility / np.sqrt(261)
        rate = np.round(first * np.exp(np.cumsum(steps) * (currency != CURRENCY)), 6)
        tables.append(pl.DataFrame({"date": days, "currency": [currency] * len(days), "rate": rate}))
    return pl.concat(tables).sort("date", "currency")
