"""The terms for a unit and a mode: from the product's limits, [[warranty.terms]] and the unit's end date."""

from collections.abc import Collection, Iterator, Sequence
from math import inf

import polars as pl

from pipelines.config.analysis import ExposureSettings, SpecialTerms
from pipelines.config.terms import stated_terms
from pipelines.exposure.axes import ticks_between
from pipelines.labels import folded

# An end date more than a century after the sale is a system's way of leaving the cell empty.
_LONGEST_COVER_DAYS = 36525


def own_end(monthly: bool) -> pl.Expr:
    """The age at a unit's `warranty_end_date`."""
    sold, end = pl.col("sale_date"), pl.col("warranty_end_date")
    believable = ticks_between(sold, end, False).is_between(0, _LONGEST_COVER_DAYS)
    return pl.when(believable).then(ticks_between(sold, end, monthly))


def limits_of(rows: pl.DataFrame, settings: ExposureSettings, mode: str | pl.Series | None) -> pl.DataFrame:
    """`age_limit` and `usage_limit` of each row of units or claims, infinite where there is none.

    `mode` is one for all rows, or each row's own. A claim that names no unit may lack what an entry asks
    about. It was paid, so it gets the widest terms that it could have.
    """
    entries = settings.warranty.terms
    stated = [stated_terms(product, settings) for product in rows["product"].dtype.categories]  # type: ignore[attr-defined]
    ages, usages = (
        pl.Series([getattr(each, name) or inf for terms in stated for each in terms], dtype=pl.Float64)
        for name in ("age_limit", "usage_limit")
    )
    # A part's own age limit holds whatever the unit's end date, which is that of its general cover.
    fixed = pl.Series([False, *(bool(each.modes and each.age_limit(settings.monthly)) for each in entries)])
    has_ends = rows["warranty_end_date"].null_count() < len(rows)

    def under(entry: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        place = pl.col("product").to_physical().cast(pl.Int64) * len(fixed) + entry
        age = pl.lit(ages).gather(place)
        if has_ends:
            age = pl.coalesce(pl.when(~pl.lit(fixed).gather(entry)).then(own_end(settings.monthly)), age)
        return age, pl.lit(usages).gather(place)

    if not entries:
        age, usage = under(pl.lit(0))
        return rows.select(age_limit=age, usage_limit=usage)
    matches = [
        rows.with_columns(match=pl.all_horizontal(True, *_conditions(entry, rows, settings, mode)))["match"]
        for entry in entries
    ]
    last = pl.max_horizontal(0, *(pl.lit(each).cast(pl.Int64) * n for n, each in enumerate(matches, 1)))
    choices = [under(pl.col("entry"))]
    for number, match in enumerate(matches, 1):
        if match.has_nulls():
            perhaps = pl.lit(match).is_null() & (pl.col("entry") < number)
            choices.append(under(pl.when(perhaps).then(number).otherwise("entry")))
    age, usage = (pl.max_horizontal(each) for each in zip(*choices, strict=True))
    return rows.with_columns(entry=last).select(age_limit=age, usage_limit=usage)


def _conditions(
    entry: SpecialTerms, rows: pl.DataFrame, settings: ExposureSettings, mode: str | pl.Series | None
) -> Iterator[pl.Expr]:
    if entry.modes and isinstance(mode, pl.Series):
        yield pl.lit(_among(mode, entry.modes).fill_null(_names(entry, None)))
    elif entry.modes:
        yield pl.lit(isinstance(mode, str) and _names(entry, mode))
    for name, values in entry.where.items():
        yield pl.lit(_among(rows[where_column(name, settings)], values))
    if entry.sold_from:
        yield pl.col("sale_date") >= entry.sold_from
    if entry.sold_to:
        yield pl.col("sale_date") <= entry.sold_to


def where_column(name: str, settings: ExposureSettings) -> str:
    """What a column named under `where` is called among the units and the claims."""
    names, key = (
        [each.strip().casefold() for each in settings.warranty.where_columns],
        name.strip().casefold(),
    )
    return f"where_{names.index(key)}" if key in names else "product"


def _names(entry: SpecialTerms, mode: str | None) -> bool:
    return folded(mode) in map(folded, entry.modes or ())


def _among(labels: pl.Series, wanted: Collection[str]) -> pl.Series:
    written, keys = labels.unique().drop_nulls(), set(map(folded, wanted))
    matching = written.filter(pl.Series([folded(label) in keys for label in written], dtype=pl.Boolean))
    return labels.is_in(matching.implode())


def modes_by_terms(
    modes: Sequence[str], units: pl.DataFrame, settings: ExposureSettings
) -> tuple[frozenset[str], ...]:
    """Sorts the modes into sets that have the same terms on every unit, sold or still to be sold."""
    entries, named_alike = settings.warranty.terms, dict[tuple[bool, ...], list[str]]()
    for mode in modes:
        named_alike.setdefault(tuple(_names(entry, mode) for entry in entries), []).append(mode)
    if len(named_alike) < 2 or any(each.sold_from or each.sold_to for each in entries):
        return tuple(map(frozenset, named_alike.values()))
    sets: list[tuple[pl.DataFrame, list[str]]] = []
    for members in named_alike.values():
        limits = limits_of(units, settings, members[0])
        if same := next((others for theirs, others in sets if theirs.equals(limits)), None):
            same += members
        else:
            sets.append((limits, members))
    return tuple(frozenset(members) for _, members in sets)
