"""Which product and modes the rows of a population's results stand for, and its claims as arrays."""

import numpy as np
import polars as pl

from estimators.arrays import Ints
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.labels import ALL, UNSPECIFIED


def product_label(population: Population, fleet: Fleet) -> str:
    """Where the sales name no product, the pooled one is the only one."""
    return population.product if len(fleet.whole_groups()) > 1 else ALL


def modes_of(population: Population) -> tuple[list[str], Ints]:
    """The modes that have claims, or one empty mode if none has, and each claim's place among them."""
    codes, labels = population.column("mode"), population.mode_labels
    modes = sorted(labels[code] for code in np.flatnonzero(np.bincount(codes))) or [UNSPECIFIED]
    places = {mode: place for place, mode in enumerate(modes)}
    place = np.array([places.get(label, 0) for label in labels], dtype=np.int64)
    return modes, place.take(codes)


def row_labels(population: Population, modes: list[str], fleet: Fleet) -> list[str]:
    """The labels of the total and the modes, cut short where the modes would only repeat the total."""
    return [ALL, *modes] if len(fleet.groups[0].modes) > 1 and len(population.claims) else [ALL]


def column(claims: pl.DataFrame, expression: pl.Expr | str) -> np.ndarray:
    if isinstance(expression, str):
        return claims[expression].to_numpy()
    return claims.select(expression).to_series().to_numpy()


def since_report() -> pl.Expr:
    """Ticks from the day on which a claim became known to as_of."""
    return pl.col("room") - pl.col("lag").fill_null(0)
