"""The prediction limits of the liability, for each row of `liabilities`."""

from collections.abc import Callable
from dataclasses import fields
from itertools import product

import numpy as np
import polars as pl

from estimators.arrays import Floats, ratio
from estimators.rates.limits import Figures, prediction_limits
from pipelines.analyses.liabilities.rows import COVERS, KEYS
from pipelines.analyses.liabilities.valuation import BASE, EXTENDED, RESERVE, Valuation
from pipelines.labels import ALL


def half_widths(valuation: Valuation, confidence: float) -> pl.DataFrame:
    """`down` and `up`, the distances from the liability to its limits, by the `KEYS`."""
    reserve, whole = _with_sums(valuation.to_come[RESERVE]), valuation.figures
    # (products, 1, covers). A part has its cover's relative errors, and its own share of the chance.
    apart = (whole.value[:, [BASE]] != 0) * np.array([RESERVE, BASE, EXTENDED])
    own = Figures(*(np.take_along_axis(getattr(whole, x.name), apart, 1)[:, None] for x in fields(whole)))
    share = ratio(np.abs(reserve), np.abs(own.value))
    others = 1 - ratio(np.abs(reserve), np.abs(reserve[:, :1]))
    split = np.pad(valuation.split_variance, ((0, 0), (1, 0)))[..., None] * others.clip(0) * reserve**2
    chance, shared = valuation.accounts.owed_errors
    owed, chance = (_with_sums(valuation.summed(each)) for each in (valuation.accounts.owed, chance))
    parts = (
        reserve + owed,
        own.size * share + np.abs(owed),
        own.own_variance * share**2 + split,
        own.common_error * share,
        own.chance_variance * share + chance,
    )
    value, size, variance, common, chance, owed = (_with_total(each, np.sum) for each in (*parts, owed))
    # Where no claim is expected, the upper limit still allows for some.
    one_more = np.where(own.value != 0, share, 1.0)
    figures = Figures(
        *(value, size, variance + shared * owed**2, common, chance),
        *(_with_total(each * one_more, np.max) for each in (own.one_more, own.one_more_variance)),
    )
    lower, upper = prediction_limits(figures, confidence)
    products = [each.name for each in valuation.triangle.products]
    labels = product(*([ALL, *each] for each in (products, valuation.entities, COVERS)))
    widths = pl.DataFrame(list(labels), KEYS, orient="row").with_columns(
        down=(value - lower).ravel(), up=(upper - value).ravel()
    )
    return widths.group_by(KEYS).max()


def _with_sums(amounts: Floats) -> Floats:
    """From (products, entities, covers), with the sum of the entities and of the covers in first place."""
    for axis in (1, 2):
        amounts = np.concatenate([amounts.sum(axis, keepdims=True), amounts], axis)
    return amounts


def _with_total(by_product: Floats, combine: Callable[..., Floats]) -> Floats:
    return np.concatenate([combine(by_product, axis=0, keepdims=True), by_product])
