"""Draws a simulated ERP export of boilers and heat pumps, with its settings and the truth of its faults."""

from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import tomlkit

from estimators.arrays import Bools, Floats, Ints
from pipelines.config.analysis import DAYS_PER_MONTH, DAYS_PER_YEAR
from pipelines.config.project import HEADING
from pipelines.months import add_months
from pipelines.simulation.erp_design import ErpDesign, HiddenFault
from pipelines.simulation.erp_parts import Parts, draw_parts
from pipelines.simulation.fleet import as_dates, draw_delays
from pipelines.simulation.technician_text import ODD_JOBS, SYMPTOMS, technician_text

_EPOCH = date(1970, 1, 1)
_FAMILIES = ("Combi", "Heat pump", "System boiler", "Water heater", "Hybrid", "Commercial")
_PLANTS = ("Brno", "Derby", "Lyon", "Porto", "Gdansk", "Turin")
_CURRENCIES = {"Germany": "EUR", "UK": "GBP", "Poland": "PLN", "France": "EUR"}
_CURRENCIES |= {"Sweden": "SEK", "Italy": "EUR", "Switzerland": "CHF", "Spain": "EUR"}
_EUROS = {"EUR": 1.0, "GBP": 1.17, "PLN": 0.23, "SEK": 0.09, "CHF": 1.05}
_OWN_DEALER = 0.8  # the share of the claims that the selling dealer makes


@dataclass(frozen=True, eq=False)
class Planted:
    """The truth about one fault."""

    value: str | None  # the lot, the dealer or the country
    numbers: tuple[str, ...]  # those of its part, of which today's is the last; none if it affects all parts
    units: pl.Series  # the serial numbers that are affected, sold or not
    claims: pl.Series  # the ids of the claims on file that it caused, or made dearer


@dataclass(frozen=True, eq=False)
class ErpExport:
    design: ErpDesign
    tables: dict[str, pl.DataFrame]  # sales, claims, parts, lots, and any models and dealers
    faults: dict[str, Planted]  # by their names in the design
    renumbered: list[tuple[str, ...]]  # the numbers of each such part, oldest first
    improved: dict[str, date]  # from today's number to the first day of production with the better part
    later_claims: pl.DataFrame  # those still to come from the units built so far, with the `fault` behind any

    def settings(self, in_memory: bool = False) -> dict[str, Any]:
        """The config's sections. `in_memory` gives the tables for paths, as `estimate` takes them."""
        names = self.design.headers

        def file(name: str, **keys: Any) -> dict[str, Any]:
            return {"path": self.tables[name] if in_memory else f"data/{name}.csv", **keys}

        def columns(fields: str) -> dict[str, str]:
            return {field: getattr(names, field) for field in fields.split()}

        dates = {"date": names.production_date, "from": names.built_from, "to": names.built_to}
        masters = {"models": names.product, "dealers": names.dealer} if self.design.master_files else {}
        used = set(self.tables["claims"][names.currency]) - {"EUR"}
        return {
            "sales": file(
                "sales",
                lookups=[
                    *(file(name, on=on) for name, on in masters.items()),
                    file("lots", on=names.plant, **dates),
                ],
                columns=columns("unit_id product production_date sale_date"),
            ),
            "claims": file(
                "claims",
                lookups=[file("parts", on=names.mode, key=names.part)],
                supersessions=file("parts", old=names.part, new=names.superseded_by),
                columns=columns("claim_id unit_id failure_date report_date mode cost currency text"),
            ),
            "warranty": {"age_limit_days": self.design.age_limit_days},
            "analysis": {"undated_units": "unsold"},
            "money": {"currency": "EUR", "rates": {each: _EUROS[each] for each in sorted(used)}},
            "hierarchy": {"products": [names.family], "modes": [names.system, names.assembly]},
            "alerts": {
                "factors": [names.plant, names.country, names.dealer, names.lot],
                "claim_factors": [names.claiming_dealer],
            },
        }

    def write_files(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            table.write_csv(
                folder / f"{name}.csv",
                separator=";" if self.design.decimal_comma else ",",
                decimal_comma=self.design.decimal_comma,
                date_format=self.design.date_format,
            )

    def write_project(self, folder: Path) -> Path:
        """Returns the config file."""
        self.write_files(folder / "data")
        config_file = folder / "warranty.toml"
        config_file.write_text(HEADING + tomlkit.dumps(self.settings()), "utf-8")
        return config_file


def simulate_erp(design: ErpDesign, seed: int) -> ErpExport:
    return _Draw(design, np.random.default_rng(seed)).export()


@dataclass(frozen=True, eq=False)
class _Fault:
    value: str | None
    part: int | None
    units: Bools
    rates: Floats  # (models, parts): the claims that it adds to an affected unit over the whole warranty


class _Draw:
    """Days count from 1970. Models, plants, lots, dealers and countries are places in their lists."""

    def __init__(self, design: ErpDesign, random: np.random.Generator):
        self.design, self.random, size = design, random, design.units
        self.start, self.end = (
            (add_months(design.end, 1 - design.months).replace(day=1) - _EPOCH).days,
            (design.end - _EPOCH).days,
        )
        self.family = np.arange(design.models) % design.families
        volume = random.dirichlet(np.full(design.models, 4.0))
        self.parts: Parts = draw_parts(design, self.family, volume, (self.start, self.end), random)
        self.model = random.choice(design.models, size, p=volume)
        self.built = np.sort(random.integers(self.start, self.end + 1, size))
        self.sold = self.built + draw_delays(design.mean_sale_delay, size, random)
        self.plant = self._choose(random.dirichlet(np.full(design.plants, 1.5), design.models), self.model)

        self.country_of = np.arange(design.dealers) % design.countries
        sizes = np.sort(random.lognormal(0, 0.6, design.dealers))[::-1]
        taste = random.lognormal(0, 0.4, (design.models, design.countries))
        self.dealer = self._choose(sizes * taste[:, self.country_of], self.model)
        self.neighbours = sizes * (self.country_of[:, None] == self.country_of)
        self.dealer_names = pl.Series([f"D{1001 + each}" for each in random.permutation(design.dealers)])
        self.country_names = pl.Series(list(_CURRENCIES)).gather(self.country_of)
        self.lots, self.lot = self._lots()

        variance = design.quality_variance
        self.quality = random.gamma(1 / variance, variance, size) if variance else np.ones(size)
        self.quality *= self._factors(design.dealer_spread, design.dealers)[self.dealer]
        systems = self.parts.system.max() + 1
        self.swing = design.season_swing * random.random(systems)
        self.batch_factors = self._factors(design.month_spread, (systems, design.months))
        self.month_factors = self._factors(design.month_spread, 1200)

    def _factors(self, spread: float, shape: int | tuple[int, int]) -> Floats:
        return np.exp(spread * self.random.standard_normal(shape).clip(-3, 3))

    def _choose(self, weights: Floats, rows: Ints) -> Ints:
        """For each of `rows`, a column drawn by the weights in that row."""
        edges = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True) + np.arange(len(weights))[:, None]
        drawn = np.searchsorted(edges.ravel(), rows + self.random.random(len(rows)), side="right")
        return np.clip(drawn - rows * weights.shape[1], 0, weights.shape[1] - 1)

    def _lots(self) -> tuple[pl.DataFrame, Ints]:
        """The file of lots, and each unit's row in it."""
        rows: list[tuple[int, int, int]] = []
        for plant in range(self.design.plants):
            day = self.start
            while day <= self.end:
                length = max(round(self.design.lot_days * self.random.uniform(0.7, 1.3)), 1)
                rows.append((plant, day, day + length - 1))
                day += length
        plants, first, last = np.array(rows).T
        lots = pl.DataFrame(
            {
                "lot": [f"L{4001 + each}" for each in first.argsort(kind="stable").argsort()],
                "plant": pl.Series(_PLANTS).gather(plants),
                "built_from": as_dates(first),
                "built_to": as_dates(last),
            }
        )
        return lots, np.searchsorted(plants * 10**6 + first, self.plant * 10**6 + self.built, "right") - 1

    def _faults(self) -> dict[str, _Fault]:
        design, rates, faults = self.design, self.parts.rates, {}
        ranks = np.arange(rates.shape[1])

        def of_part(value: str, part: int, units: Bools, factor: float) -> _Fault:
            return _Fault(
                value, part, units & (rates[self.model, part] > 0), (factor - 1) * rates * (ranks == part)
            )

        if lot := design.bad_lot:
            # A unit of that day is taken at random, so a busy plant is the likelier to be hit.
            row = int(self.lot[np.searchsorted(self.built, self.end - lot.months_ago * DAYS_PER_MONTH)])
            faults["bad_lot"] = of_part(self.lots["lot"][row], lot.part_rank, self.lot == row, lot.factor)
        if dealer := design.bad_dealer:
            name, units = self.dealer_names[dealer.rank], self.dealer == dealer.rank
            faults["bad_dealer"] = _Fault(name, None, units, (dealer.factor - 1) * rates)
        if country := design.bad_country:
            name, units = self.country_names[country.rank], self.country_of[self.dealer] == country.rank
            faults["bad_country"] = of_part(name, country.part_rank, units, country.factor)
        if hidden := design.hidden_fault:
            units = self.built >= self.end - hidden.months_ago * DAYS_PER_MONTH
            added = np.zeros_like(rates) + hidden.claims_per_unit * (ranks == design.parts)
            faults["hidden_fault"] = _Fault(None, design.parts, units, added)
        return faults

    def _failures(self, units: Bools, rates: Floats) -> pl.DataFrame:
        """Failures are drawn at the highest rate that any day can have, and thinned to that of their own."""
        design, parts, random = self.design, self.parts, self.random
        peak = (1 + design.season_swing) * np.exp(6 * design.month_spread) * max(design.improvement, 1)
        counts = random.poisson(peak * (self.quality * rates.sum(axis=1)[self.model])[units])
        unit = np.repeat(np.flatnonzero(units), counts)
        # The tiny weight keeps a model with none of these failures from dividing by zero.
        part, built = self._choose(rates + 1e-300, self.model[unit]), self.built[unit]
        age = design.age_limit_days * random.random(len(unit)) ** (1 / parts.shape[part])
        failed = self.sold[unit] + (age + random.random(len(unit))).astype(np.int64)
        system = parts.system[part]
        factor = 1 + self.swing[system] * np.cos(2 * np.pi * (failed - 15) / DAYS_PER_YEAR)
        factor *= (
            self.batch_factors[system, _month(built) % design.months]
            * self.month_factors[_month(failed) % 1200]
        )
        factor[parts.improved[part] & (built >= parts.changes[part, 0])] *= design.improvement
        drawn = pl.DataFrame({"unit": unit, "part": part, "failed": failed})
        return drawn.filter(random.random(len(unit)) * peak < factor)

    def _claims(self, faults: dict[str, _Fault], serials: pl.Series) -> pl.DataFrame:
        design, parts, random = self.design, self.parts, self.random
        sources = {"": _Fault(None, None, np.ones(design.units, dtype=bool), parts.rates), **faults}
        drawn = pl.concat(
            self._failures(each.units, each.rates).with_columns(fault=pl.lit(name or None, pl.String))
            for name, each in sources.items()
        )
        unit, part, failed = (drawn[name].to_numpy() for name in ("unit", "part", "failed"))
        size, seller = len(unit), self.dealer[unit]
        dealer = np.where(random.random(size) < _OWN_DEALER, seller, self._choose(self.neighbours, seller))
        prices = self._factors(design.dealer_spread, design.dealers)
        if design.overbilling:
            prices[design.overbilling.rank] *= design.overbilling.factor
        currency = self.country_names.replace_strict(_CURRENCIES).gather(dealer)
        euros = parts.cost[part] * prices[dealer] * random.lognormal(-0.08, 0.4, size)

        hidden = design.hidden_fault or HiddenFault()
        described = parts.names["description"].str.to_lowercase()[:-1]
        nouns = [*([each, each, *each.rsplit(" ", 1)] for each in described), ODD_JOBS, hidden.nouns]
        symptoms = [*(random.choice(SYMPTOMS, 4).tolist() for _ in described), SYMPTOMS, hidden.symptoms]
        topic = part + drawn["fault"].eq_missing("hidden_fault").to_numpy()
        claims = pl.DataFrame(
            {
                "unit_id": serials.gather(unit),
                "failure_date": as_dates(failed),
                "report_date": as_dates(failed + draw_delays(design.mean_lag, size, random)),
                "mode": parts.booked(part, self.built[unit], failed),
                "claiming_dealer": self.dealer_names.gather(dealer),
                "cost": (euros / currency.replace_strict(_EUROS).to_numpy()).round(2),
                "currency": currency,
                "text": technician_text(nouns, symptoms, topic, random),
                "fault": drawn["fault"],
            }
        ).sort("report_date", "unit_id", maintain_order=True)
        return claims.select(pl.format("WC{}", pl.int_range(size) + 10_000_001).alias("claim_id"), pl.all())

    def export(self) -> ErpExport:
        design, parts, faults = self.design, self.parts, self._faults()
        families = pl.Series(_FAMILIES).gather(self.family)
        names = [f"{name} {20 + 4 * (n // design.families)}" for n, name in enumerate(families)]
        models = pl.DataFrame({"product": names, "family": families})
        dealers = pl.DataFrame({"dealer": self.dealer_names, "country": self.country_names})
        serials = "SN" + pl.Series(np.arange(design.units) + 100_000_001).cast(pl.String)
        sales = pl.DataFrame(
            {
                "unit_id": serials,
                **models[self.model].to_dict(),
                "plant": pl.Series(_PLANTS).gather(self.plant),
                "production_date": as_dates(self.built),
                "sale_date": as_dates(self.sold).set(pl.Series(self.sold > self.end), None),
                **dealers[self.dealer].to_dict(),
            }
        )
        every = self._claims(faults, serials)
        claims, later = (every.filter((pl.col("report_date") > design.end) == late) for late in (False, True))
        truth = {
            name: Planted(
                fault.value,
                () if fault.part is None else parts.numbers_of(fault.part),
                serials.filter(fault.units),
                claims.filter(fault=name)["claim_id"],
            )
            for name, fault in faults.items()
        }
        if design.overbilling:
            dear = claims.filter(claiming_dealer=(name := self.dealer_names[design.overbilling.rank]))
            truth["overbilling"] = Planted(name, (), dear["unit_id"].unique().sort(), dear["claim_id"])

        tables = {"sales": sales, "claims": claims.drop("fault"), "parts": parts.master(), "lots": self.lots}
        if design.master_files:
            tables |= {
                "sales": sales.drop("family", "country"),
                "models": models,
                "dealers": dealers.sort("dealer"),
            }
        headers = asdict(design.headers)
        return ErpExport(
            design,
            {name: table.rename(headers, strict=False) for name, table in tables.items()},
            truth,
            renumbered=[chain for part in range(design.parts) if len(chain := parts.numbers_of(part)) > 1],
            improved={
                parts.numbers_of(part)[-1]: as_dates(parts.changes[part])[0]
                for part in np.flatnonzero(parts.improved).tolist()
            },
            later_claims=later.rename(headers, strict=False),
        )


def _month(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
