"""The names that modes were booked under before a supersession or a renaming, and nodes by their names."""

from collections.abc import Sequence

import polars as pl

from estimators.hierarchy import Hierarchy
from pipelines.config.alerts import Fix
from pipelines.exposure.fleet import Fleet
from pipelines.labels import folded


def _former(fleet: Fleet) -> pl.DataFrame:
    """Each `booked_mode` that is no longer a mode and has one `mode` today, by its `first` report."""
    claims = pl.concat(
        [each.claims["mode", "booked_mode", "report_date", "failure_date"] for each in fleet.products],
        rechunk=False,
    )
    if not claims["booked_mode"].count():
        return pl.DataFrame(schema={"mode": pl.String, "booked_mode": pl.String, "is_first": pl.Boolean})
    firsts = claims.group_by("mode", "booked_mode").agg(
        first=pl.max_horizontal("report_date", "failure_date").min()
    )
    firsts = firsts.cast({"mode": pl.String, "booked_mode": pl.String}).sort("first", "booked_mode")
    return firsts.with_columns(is_first=pl.col("mode").is_first_distinct()).filter(
        pl.col("booked_mode").is_unique(), ~pl.col("booked_mode").is_in(pl.col("mode").implode())
    )


def first_names(fleet: Fleet) -> dict[str, str]:
    """For each renamed mode, the name of its first claim. Signal ids use it, to outlast a renaming."""
    return dict(_former(fleet).filter("is_first")["mode", "booked_mode"].iter_rows())


def current_names(fleet: Fleet) -> dict[str, str]:
    """By folded former name, the mode's name today."""
    return {folded(booked): mode for mode, booked in _former(fleet)["mode", "booked_mode"].iter_rows()}


def under_current_modes(fixes: Sequence[Fix], fleet: Fleet) -> list[Fix]:
    """A fix may name a part by any number that it has had."""
    current = current_names(fleet) if fixes else {}
    return [
        each.model_copy(update={"mode": current.get(folded(each.mode), each.mode) if each.mode else None})
        for each in fixes
    ]


def node_named(hierarchy: Hierarchy, name: str) -> int | None:
    """Where several levels have that label, the narrowest."""
    nodes = [node for node, label in enumerate(hierarchy.labels) if folded(label) == folded(name)]
    return nodes[-1] if nodes else None
