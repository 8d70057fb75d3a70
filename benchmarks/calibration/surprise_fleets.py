"""Simulated fleets with effects that the forecast is not told of, and the reserve that each truly needs.

The true reserve is the net amount of all the rows that are not in the claims file at the as-of date, for the
covered claims of the units sold by then. It is what these units go on to cost, and not an expectation.

- It includes the claims of units that are sold but not yet in the sales file. A claim that such a unit has
  already reported is in the claims file, and so is not part of it.
- The credits on those claims count. Those still to come on claims that are on file do not: they are an asset,
  and no part of the reserve.
- If the claims file ends early, the rows posted between its end and the as-of date count.
- Claims from before the records begin were settled elsewhere. Neither they nor their credits count.
- A repair is covered if the unit is within its terms on the day of the repair. No other is filed or counted.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any
from zlib import crc32

import numpy as np
import polars as pl
from numpy.random import Generator

import warranty_curves as wc
from benchmarks.calibration.surprise_claims import ledger
from benchmarks.calibration.surprise_effects import EFFECTS, KNOWN_TROUBLES, possible_effects
from benchmarks.calibration.surprise_world import World, draw_world


@dataclass(frozen=True, eq=False)
class Fleet:
    effects: tuple[str, ...]
    as_of: date
    warranty: dict[str, Any]
    sales: pl.DataFrame
    claims: pl.DataFrame
    survey: pl.DataFrame | None  # Only a fleet with a usage limit has one.
    later_claims: pl.DataFrame  # These rows are not on file. Each adds its `amount` to the true reserve.

    @property
    def true_reserve(self) -> float:
        return float(self.later_claims["amount"].sum())

    def estimate(self, **sections: dict[str, Any]) -> wc.Results:
        """States nothing but the terms, unless further sections of the settings are given."""
        settings = {"warranty": self.warranty, "resources": {"threads": 1}} | sections
        return wc.estimate(self.sales, self.claims, self.survey, as_of=self.as_of, **settings)


def simulate(seed: int, effects: Iterable[str] | None = None) -> Fleet:
    """Gives a fleet with the named effects, or by default with two to four random ones. `()` is a plain one.

    The seed alone decides the units, the terms and the modes, and the size and timing of each effect.
    """
    world = plain_world(seed)
    possible = possible_effects(world)
    named = set(_some_of(possible, stream(seed, "effects")) if effects is None else effects)
    if impossible := named.difference(possible):
        raise ValueError(f"The fleet of seed {seed} cannot have the effects {sorted(impossible)}.")
    applied = tuple(name for name in possible if name in named)
    for name in applied:
        EFFECTS[name](world, stream(seed, name))
    rows = ledger(world, stream(seed, "claims"))
    filed = pl.col("posted") <= world.last_filed
    later = rows.filter(~filed).join(rows.filter(filed), "claim_id", how="anti", maintain_order="left")
    sales = {
        "unit_id": np.arange(len(world.sold)),
        "production_date": world.dates(world.built),
        "sale_date": world.dates(world.sold),
    }
    return Fleet(
        effects=applied,
        as_of=world.as_of,
        warranty=world.terms(),
        sales=pl.DataFrame(sales).filter(world.on_sales_file),
        claims=exported(world, rows.filter(filed)),
        survey=_survey(world, stream(seed, "survey")) if np.isfinite(world.usage_limit) else None,
        later_claims=exported(world, later).with_columns(later["amount"]),
    )


def plain_world(seed: int) -> World:
    return draw_world(stream(seed, "world"))


def stream(seed: int, purpose: str) -> Generator:
    """Each purpose has its own random numbers, so that one effect does not alter the size of another."""
    return np.random.default_rng([seed, crc32(purpose.encode())])


def exported(world: World, rows: pl.DataFrame) -> pl.DataFrame:
    """Gives rows of the ledger as the claims file shows them. Usage is recorded only if it has a limit."""
    claims = rows.select(
        "claim_id",
        unit_id="unit",
        mode="code",
        failure_date=pl.Series(world.dates(rows["day"].to_numpy())),
        report_date=pl.Series(world.dates(rows["posted"].to_numpy())),
        usage="usage",
        cost="cost",
    )
    return claims if np.isfinite(world.usage_limit) else claims.drop("usage")


def _some_of(names: list[str], random: Generator) -> list[str]:
    weights = np.where(np.isin(names, KNOWN_TROUBLES), 1.75, 1)
    return random.choice(names, random.integers(2, 5), replace=False, p=weights / weights.sum()).tolist()


def _survey(world: World, random: Generator) -> pl.DataFrame:
    """Reads a fair sample of the registered units, each on some day of the last year."""
    day = world.today - random.integers(0, 365, len(world.sold))
    readable = np.flatnonzero(world.on_sales_file & (day - world.sold >= 30))
    unit = random.choice(readable, random.integers(300, 1500), replace=False)
    return pl.DataFrame(
        {
            "sale_date": world.dates(world.sold[unit]),
            "reading_date": world.dates(day[unit]),
            "usage": world.usage(unit, day[unit]),
        }
    )
