"""The trees above the products and above the modes, from the columns that [hierarchy] names."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from estimators.hierarchy import Hierarchy
from pipelines.errors import InputError
from pipelines.findings import Finding
from pipelines.ingest.reading.table import shown
from pipelines.labels import ALL, SEGMENT_SEPARATOR, UNSPECIFIED, folded, usual_spellings

Path = tuple[str, ...]  # a label at each level, the widest first; empty where none is stated


@dataclass(frozen=True)
class Tree:
    leaf_level: str  # "product" or "mode"
    levels: tuple[str, ...]  # those above it
    paths: Mapping[str, Path]  # by leaf

    def over(self, leaves: Sequence[str]) -> Hierarchy:
        """A leaf that has no parent at some level is under "(unspecified)" there."""
        paths = [self.paths.get(leaf, ("",) * len(self.levels)) for leaf in leaves]
        levels, above = {}, [""] * len(leaves)
        for depth, level in enumerate(self.levels):
            own, parents = [path[depth] or UNSPECIFIED for path in paths], defaultdict(set)
            for label, parent in zip(own, above, strict=True):
                parents[label].add(parent)
            # A name such as "Other" may stand under several parents, and is then a node under each.
            levels[level] = above = [
                f"{parent} / {label}" if len(parents[label]) > 1 else label
                for label, parent in zip(own, above, strict=True)
            ]
        return Hierarchy.of(ALL, len(leaves), levels | {self.leaf_level: leaves})

    def orphans(self, weights: Mapping[str, float], noun: str) -> list[Finding]:
        """`weights` has the units or the claims of each leaf, which is what the `noun` says."""
        lost = [leaf for leaf in weights if self.levels and not all(self.paths.get(leaf, ("",)))]
        if not lost:
            return []
        examples = ", ".join(map(shown, sorted(lost, key=lambda leaf: (-weights[leaf], leaf))[:3]))
        weight = sum(weights[leaf] for leaf in lost)
        message = (
            f"{len(lost):,} of {len(weights):,} {self.leaf_level}s, with {weight:,.0f} "
            f"{noun}, lack a value of {' or '.join(self.levels)}, such as {examples}. They are under "
            f"{UNSPECIFIED} in `breakdown`."
        )
        return [Finding("info", f"{self.leaf_level}s_without_parent", message)]


def product_tree(units: pl.DataFrame, levels: Sequence[str], place: Callable[[str, str], str]) -> Tree:
    """The levels are the last of the units' `where_values`. `place` finds a row by that and its product."""
    if not levels:
        return Tree("product", (), {})
    parents = pl.col("where_values").str.split(SEGMENT_SEPARATOR).list.tail(len(levels))
    kinds = units.group_by("product", "where_values").agg(pl.col("rows").sum())
    stated = kinds.group_by("product", parents=parents.list.join(SEGMENT_SEPARATOR)).agg(
        pl.col("rows").sum(), pl.col("where_values").min()
    )
    rows = [
        (product or UNSPECIFIED, joined, count, lambda a=product, b=whole: place(a, b))
        for product, joined, count, whole in stated.sort(pl.all()).iter_rows()
    ]
    paths, usual = _paths(rows, levels), usual_spellings((each[0], each[2]) for each in rows)
    return Tree("product", tuple(levels), {usual[key]: path for key, path in paths.items()})


def mode_tree(claims: pl.DataFrame, levels: Sequence[str]) -> Tree:
    """A mode that has no parents under its own name takes those of its commonest booked number."""
    if not levels:
        return Tree("mode", (), {})
    names = pl.col("mode", "booked_mode", "mode_parents")
    stated = (
        claims.group_by(names)
        .agg(pl.len(), pl.col("file", "line").first())
        .with_columns(names.cast(pl.String))
    )
    stated = stated.with_columns(booked_mode=pl.coalesce("booked_mode", "mode")).sort("file", "line")
    rows = [
        (booked, joined, count, lambda a=file, b=line: f"{a}, line {b}")
        for _, booked, joined, count, file, line in stated.iter_rows()
        if booked != UNSPECIFIED
    ]
    of_booked, paths = _paths(rows, levels), dict[str, Path]()
    in_order = stated.sort(
        pl.col("mode") != pl.col("booked_mode"), -pl.col("len").cast(pl.Int64), "booked_mode"
    )
    for mode, booked in in_order["mode", "booked_mode"].iter_rows():
        if any(path := of_booked.get(folded(booked), ())):
            paths.setdefault(mode, path)
    return Tree("mode", tuple(levels), paths)


def _paths(
    rows: Iterable[tuple[str, str | None, int, Callable[[], str]]], levels: Sequence[str]
) -> dict[str, Path]:
    """By folded leaf. A row has a leaf, its joined parents, a count, and where in the files it stands."""
    split = [
        (leaf, joined.split(SEGMENT_SEPARATOR), count, place) for leaf, joined, count, place in rows if joined
    ]
    found: dict[str, list[str]] = {folded(leaf): [""] * len(levels) for leaf, *_ in split}
    for depth, level in enumerate(levels):
        usual, first = usual_spellings((each[1][depth], each[2]) for each in split), dict[str, Any]()
        for leaf, parents, _, place in (each for each in split if each[1][depth]):
            parent = usual[folded(parents[depth])]
            other, other_place = first.setdefault(folded(leaf), (parent, place))
            if other != parent:
                raise InputError(
                    f"{place()}: {shown(leaf)} is under the {level} {shown(parent)}, but {other_place()} has "
                    f"it under {shown(other)}. It can have only one parent: correct one of them, or take "
                    f"{level} from a lookup."
                )
            found[folded(leaf)][depth] = parent
    return {key: tuple(path) for key, path in found.items()}
