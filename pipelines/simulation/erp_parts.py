"""The parts of a simulated ERP export: their rates in each model, their numbers, and the part master."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints
from pipelines.simulation.erp_design import ErpDesign

_ASSEMBLIES = {
    "Hydraulics": ("Pump", "Diverter", "Expansion vessel", "Manifold"),
    "Heat source": ("Burner", "Heat exchanger", "Igniter", "Compressor"),
    "Controls": ("Main board", "Display", "Thermostat", "Gateway"),
    "Air path": ("Fan", "Flue", "Damper", "Air intake"),
    "Hot water": ("Cylinder", "Mixer", "Flow turbine", "Immersion heater"),
    "Electrics": ("Inverter", "Transformer", "Harness", "Mains filter"),
}
_PIECES = (
    "seal", "sensor", "housing", "connector", "valve", "bracket", "switch", "cable", "gasket", "module",
    "cover", "actuator",
)  # fmt: skip
_CATCH_ALL = {"description": "Other", "system": "General", "assembly": "Unclassified"}
_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True, eq=False)
class Parts:
    """Parts are in the order of their rank, and the last is the catch-all code. Days count from 1970."""

    names: pl.DataFrame  # description, system, assembly
    system: Ints
    rates: Floats  # (models, parts): the claims per unit over the whole warranty
    shape: Floats  # the claims up to an age grow as that age to this power
    cost: Floats
    numbers: np.ndarray  # (parts, 3): the first number, and those that may replace it
    changes: Ints  # (parts, 2): the days from which the second and the third number hold
    by_build: Bools  # the number depends on the day of production, and not on that of the repair
    improved: Bools
    listed: Bools

    def booked(self, part: Ints, built: Ints, failed: Ints) -> pl.Series:
        """The number under which each claim is booked."""
        version = (np.where(self.by_build[part], built, failed)[:, None] >= self.changes[part]).sum(axis=1)
        return pl.Series(self.numbers.ravel()).gather(3 * part + version)

    def numbers_of(self, part: int) -> tuple[str, ...]:
        return tuple(self.numbers[part, : 1 + (self.changes[part] < _NEVER).sum()].tolist())

    def master(self) -> pl.DataFrame:
        rows = [
            {"part": number, **self.names.row(part, named=True), "superseded_by": successor}
            for part in np.flatnonzero(self.listed).tolist()
            for chain in [self.numbers_of(part)]
            for number, successor in zip(chain, [*chain[1:], None], strict=True)
        ]
        return pl.DataFrame(rows, infer_schema_length=None).cast(pl.String).sort("part")


def draw_parts(
    design: ErpDesign, family: Ints, volume: Floats, days: tuple[int, int], random: np.random.Generator
) -> Parts:
    """`family` and `volume` are those of each model, and `days` the first and last of production."""
    count, models = design.parts, len(family)
    every = [
        {"description": f"{assembly} {piece}", "system": system, "assembly": assembly}
        for system, assemblies in _ASSEMBLIES.items()
        for assembly in assemblies
        for piece in _PIECES
    ]
    names = pl.DataFrame([*(every[i] for i in random.choice(len(every), count, replace=False)), _CATCH_ALL])

    shared = random.random(count) < design.shared
    faulty = [fault.part_rank for fault in (design.bad_lot, design.bad_country) if fault]
    shared[faulty] = True
    fitted = np.where(
        shared, random.random((models, count)) < 0.85, family[:, None] == random.choice(family, count)
    )
    fitted[np.argsort(-volume)[:3, None], np.flatnonzero(shared)] = True
    rates = fitted * random.lognormal(0, design.model_spread, (models, count))
    zipf = 1 / (np.arange(count) + 3)
    rates *= (1 - design.catch_all) * zipf / zipf.sum() / (volume @ rates)
    rates = design.claims_per_unit * np.column_stack([rates, np.full(models, design.catch_all)])

    # Common parts are renumbered more often, and the commonest of those are the ones that were improved.
    renumbered = random.choice(count, design.renumbered, replace=False, p=zipf**0.5 / (zipf**0.5).sum())
    changes = np.full((count + 1, 2), _NEVER)
    changes[renumbered, 0] = np.interp(random.uniform(0.25, 0.75, len(renumbered)), (0, 1), days)
    changes[renumbered[::4], 1] = (changes[renumbered[::4], 0] + days[1]) // 2
    ranks = np.arange(count + 1)
    improved = np.isin(ranks, np.setdiff1d(renumbered, faulty)[: design.improved])
    plain = np.setdiff1d(ranks[count // 4 : count], [*renumbered, *faulty])
    numbers = np.char.add("P-", (100_000 + random.choice(900_000, (count + 1, 3), replace=False)).astype(str))
    numbers[count] = "MISC-000"
    return Parts(
        names=names,
        system=names["system"].rank("dense").to_numpy().astype(np.int64) - 1,
        rates=rates,
        shape=np.append(random.choice([0.6, 0.8, 1.0, 1.0, 1.3, 1.8, 2.4], count), 0.8),
        cost=np.append(random.lognormal(np.log(220), 0.6, count), 130),
        numbers=numbers,
        changes=changes,
        by_build=improved | (random.random(count + 1) < 0.5),
        improved=improved,
        listed=~np.isin(ranks, random.choice(plain, design.unlisted, replace=False)),
    )
