"""Compares two populations of units on request, from three tables that the newest month keeps for it.

`compared_units` counts the units by class and factors, `compared_exposure` spreads a class over the strata,
and `compared_claims` has each claim's stratum. A factor's column is its name after `_FACTOR`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from difflib import get_close_matches

import numpy as np
import polars as pl

from estimators.arrays import ratio, totals
from estimators.contrasts import Shares
from estimators.intervals import z_score
from pipelines.analyses.factors.comparisons import UNTRACED, Prices
from pipelines.analyses.factors.strata import Factors
from pipelines.errors import InputError
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL, folded
from pipelines.warehouse.stored_months import COMPARED

_FACTOR, _MODE, _PRODUCT = "factor:", "mode:", "factor:product"
_MOST_UNTRACED = 0.5

Conditions = Mapping[str, object]
"""For each factor, a value or a list of values."""


def compared_tables(fleet: Fleet, book: Book, factors: Factors) -> dict[str, Iterator[pl.DataFrame]]:
    triangle, segments = book.triangle, enumerate(fleet.settings.analysis.segments)
    columns = {name: f"segment_{n}" for n, name in segments if name not in fleet.unsplit} | dict(
        factors.columns
    )
    products, modes = (
        fleet.product_tree.over([x.name for x in triangle.products]),
        fleet.mode_tree.over(triangle.modes),
    )
    classes = np.cumsum([0, *(len(each.batch) for each in factors.products)])
    strata = np.cumsum([0, *(len(each.batches) * each.exposure.shape[1] for each in factors.products)])

    levels = [
        pl.Series(_FACTOR + products.levels[nodes[0]], [products.labels[each] for each in nodes])
        for nodes in products.nodes_of_leaf[1:]
    ]
    levels = [each.cast(pl.Enum(each.unique().sort())) for each in levels]

    def labels(rows: pl.DataFrame, product: int) -> pl.DataFrame:
        own = rows.select(**{_FACTOR + name: column for name, column in columns.items()})
        return own.with_columns(each.new_from_index(product, len(rows)) for each in levels)

    def units() -> Iterator[pl.DataFrame]:
        for each, first in zip(factors.products, classes, strict=False):
            rows = fleet.products[each.product].units
            yield labels(rows, each.product).with_columns(
                rows["units"], unit_class=first + each.class_of_units
            )

    def exposure() -> Iterator[pl.DataFrame]:
        for each, first, stratum in zip(factors.products, classes, strata, strict=False):
            cells = each.matrix().tocoo()
            yield pl.DataFrame(
                {"unit_class": first + cells.col, "stratum": stratum + cells.row, "exposure": cells.data}
            )

    def claims() -> Iterator[pl.DataFrame]:
        prices, dispersion = Prices.of(fleet, book, factors), factors.overdispersion
        ends, names = (
            np.cumsum([len(each.claims) for each in fleet.products]),
            pl.Series(modes.labels, dtype=pl.Categorical),
        )
        for each, stratum in zip(factors.products, strata, strict=False):
            rows = fleet.products[each.product].claims
            own = slice(ends[each.product] - len(rows), ends[each.product])
            mode = triangle.successor[triangle.claims.mode[own]]
            yield labels(rows, each.product).with_columns(
                *(
                    names.gather(x[mode]).alias(f"{_MODE}{n}")
                    for n, x in enumerate(modes.nodes_of_leaf[:0:-1])
                ),
                rows["booked_mode"].cast(pl.Categorical),
                stratum=np.where(each.of_claims < 0, -1, stratum + each.of_claims),
                count=np.array(triangle.claims.count[own]),
                overdispersion=dispersion[mode + 1],
                total_overdispersion=dispersion[0],
                **{name: values[own] for name, values in vars(prices).items()},
            )

    return dict(zip(COMPARED, (units(), exposure(), claims()), strict=True))


def compared(
    scan: Callable[[str], pl.LazyFrame | None],
    where: Conditions,
    against: Conditions | None,
    mode: str | None,
    confidence: float,
) -> pl.DataFrame:
    """One row. `scan` gives each of the tables `COMPARED`. The ratios are not shrunk."""
    units, exposure, claims = map(scan, COMPARED)
    if units is None or exposure is None or claims is None:
        raise InputError(
            "There is nothing to compare by. Name the sales columns under [alerts], as in factors = "
            '["Plant"], and run the newest month again: only that month keeps what a comparison needs.'
        )
    first = _matching(units, where)
    # Units are compared only within their product, so the other products play no part.
    products = units.filter(first).select(pl.col(_PRODUCT).unique()).collect().to_series()
    second = (
        ~first & pl.col(_PRODUCT).is_in(products.implode()) & (_matching(units, against) if against else True)
    )
    label, chosen = _of_mode(claims, mode)
    by_class = (
        units.group_by("unit_class")
        .agg(own=(pl.col("units") * first).sum(), others=(pl.col("units") * second).sum())
        .collect()
    )
    shares = (
        exposure.join(by_class.lazy(), "unit_class")
        .group_by("stratum")
        .agg(
            share=(pl.col("own") * pl.col("exposure")).sum()
            / ((pl.col("own") + pl.col("others")) * pl.col("exposure")).sum()
        )
        .filter(pl.col("share").is_between(1e-12, 1 - 1e-9))
    )
    asked = " against ".join(map(_in_words, filter(None, [where, against])))
    if products.is_empty():
        raise InputError(f"No unit fits {_in_words(where)}, so there is nothing to compare.")
    if shares.collect().is_empty():
        raise InputError(
            f"{asked} cannot be compared: no product has units of one month of production on both sides. "
            "To compare whole products, read their rows of `claim_rates`."
        )
    untraced, every = claims.select((first | second).is_null().sum(), pl.len()).collect().row(0)
    if untraced > _MOST_UNTRACED * every:
        raise InputError(f"{asked} cannot be compared: {untraced:,} of {every:,} {UNTRACED}")
    rows = (
        claims.filter(chosen, first | second)
        .with_columns(is_own=first)
        .join(shares, "stratum", "left")
        .sort("stratum", "kind", "log_away")
        .collect()
    )
    is_own, count, share = (
        rows["is_own"].to_numpy(),
        rows["count"].to_numpy(),
        rows["share"].fill_null(0).to_numpy(),
    )
    sums = [is_own * (share > 0) * (1 - share), ~is_own * share, share, share**2]
    found, observed = Shares(*np.array([[count @ each] for each in sums])), np.array([count @ is_own])
    dispersion = ratio(
        count @ rows["overdispersion" if mode else "total_overdispersion"].to_numpy(), count.sum()
    ).clip(1)
    prices = Prices(*(rows[each.name].to_numpy() for each in fields(Prices)))
    cost, _ = prices.contrasts(1 * is_own, count, lambda amounts: totals(1 * is_own, amounts, 2)[1:])
    with np.errstate(all="ignore"):
        expected, half = found.expected(observed), z_score(confidence) / np.sqrt(cost.information)
        ratios = observed / expected, *found.binomial(dispersion).exact_limits(confidence)
        costs = np.exp([cost.estimate, cost.estimate - half, cost.estimate + half]) / (cost.information > 0)
        figures = {"expected": expected}
        for name, values in (("ratio", ratios + 0 * expected), ("cost_ratio", costs)):
            figures |= dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
        figures["excess_cost"] = ratio((count * is_own) @ prices.usual, observed) * (
            observed * costs[0] - expected
        )
    counts = {"observed": observed[0], "against_observed": count @ ~is_own}
    return pl.DataFrame(
        {
            "where": _in_words(where),
            "against": _in_words(against) if against else "all other units",
            "mode": label,
        }
        | {"units": by_class["own"].sum(), "against_units": by_class["others"].sum()}
        | {name: round(each) for name, each in counts.items()}
        | figures
    ).with_columns(pl.when(pl.col(figures).is_finite()).then(pl.col(figures)))


def _matching(units: pl.LazyFrame, conditions: Conditions) -> pl.Expr:
    schema = {
        name.removeprefix(_FACTOR): kind
        for name, kind in units.collect_schema().items()
        if name.startswith(_FACTOR)
    }
    if not (isinstance(conditions, Mapping) and conditions):
        raise InputError('A population is a factor and its value, such as {"Plant": "Brno"}.')
    tests = []
    for wanted, values in conditions.items():
        name = _among(
            str(wanted), list(schema), "is no factor", " Further sales columns go under [alerts] factors."
        )
        known = schema[name].categories.to_list()  # type: ignore[attr-defined]
        own = [_among(str(each), known, f"is no value of {name}") for each in _listed(values)]
        tests.append(pl.col(_FACTOR + name).is_in(own))
    return pl.all_horizontal(tests)


def _of_mode(claims: pl.LazyFrame, mode: str | None) -> tuple[str, pl.Expr]:
    """A mode by any number that it has had, or a node of the modes' hierarchy."""
    if mode is None or folded(mode) == ALL:
        return ALL, pl.lit(True)
    levels = [name for name in claims.collect_schema() if name.startswith(_MODE)]
    names = claims.select(*levels, "booked_mode").unique().sort(pl.all()).collect()
    found = {
        x: (levels[0], y) for x, y in names.drop_nulls("booked_mode")["booked_mode", levels[0]].iter_rows()
    }
    found |= {label: (level, label) for level in reversed(levels) for label in names[level]}
    level, label = found[_among(mode, list(found)[::-1], "is the mode of no claim")]
    return label, pl.col(level) == label


def _among(name: str, known: Sequence[str], fault: str, advice: str = "") -> str:
    if (found := next((each for each in known if folded(each) == folded(name)), None)) is not None:
        return found
    close = get_close_matches(name, known, n=1)
    choice = (
        f"Did you mean {close[0]!r}?"
        if close
        else f"Choose from {', '.join(map(repr, known[:12]))}{' and more' * (len(known) > 12)}."
    )
    raise InputError(f"{name!r} {fault}. {choice}{advice}")


def _listed(values: object) -> list[object]:
    return list(values) if isinstance(values, list | tuple | set) else [values]


def _in_words(conditions: Conditions) -> str:
    return ", ".join(
        f"{name}={' or '.join(map(str, _listed(values)))}" for name, values in conditions.items()
    )
