"""Finds the two columns of a table that say which part number has replaced which."""

from dataclasses import dataclass
from itertools import permutations

import polars as pl

from pipelines.cli.onboarding.samples import FEWEST_ROWS, Mapped, Sample
from pipelines.ingest.vocabulary import Words

_MOST_COLUMNS = 100
_NEW = Words(
    "(?:super[sc]eded|replaced) ?by, super[sc]ession, successor, replacement, new$, *nachfolge, neue?$, "
    "ersetzt durch, remplace par, nouve[al], successeur, (?:sustitu|reemplaza)\\w+ por, nuev[ao], "
    "sostituito da, nuov[ao], opvolger, vervangen door"
)
_OLD = Words(
    "super[sc]edes, replaces, predecessor, old$, previous, former, *vorganger, alte$, ancien, anterior, "
    "precedent, voorganger"
)
# Of the pairs of numbers that both have claims, this share must show one order in time.
_CLEAR_ORDER = 0.8


@dataclass(frozen=True)
class Supersessions:
    sample: Sample
    old: str
    new: str
    part: str  # the header of the claims that holds these numbers
    reason: str


def find_supersessions(claims: Mapped, part: str, table: Sample) -> Supersessions | None:
    """The claims tell: those under a new number come later. Where they are too few, the headers must tell.

    A column of parent assemblies or of alternatives holds part numbers too, but shows no such order.
    """
    failed, parts = claims.dates_of("failure_date"), claims.sample.text(part)
    booked = parts.drop_nulls().unique().implode()
    columns = {header: table.text(header) for header in table.headers[:_MOST_COLUMNS] if header}
    columns = {header: text for header, text in columns.items() if text.is_in(booked).any()}
    day = pl.col("day").to_physical()
    times = pl.DataFrame({"part": parts}).with_columns(day=pl.lit(failed, pl.Date)).drop_nulls()
    times = times.group_by("part").agg(first=day.min(), mean=day.mean())
    named = None
    for old, new in permutations(columns, 2):
        pairs = pl.DataFrame({"old": columns[old], "new": columns[new]})
        pairs = pairs.filter(pl.col("old") != pl.col("new")).unique()
        if pairs.is_empty() or pairs["old"].n_unique() < 0.9 * pairs.height:
            continue
        both = pairs.join(times, left_on="old", right_on="part").join(times, left_on="new", right_on="part")
        later = len(
            both.filter(pl.col("first") < pl.col("first_right"), pl.col("mean") < pl.col("mean_right"))
        )
        if later >= max(FEWEST_ROWS, _CLEAR_ORDER * len(both)) and 2 * pairs["new"].n_unique() > len(pairs):
            reason = f"in {later:,} of {len(both):,} pairs with claims, those under the new number come later"
            return Supersessions(table, old, new, part, reason)
        if (new in _NEW or old in _OLD) and not (old in _NEW or new in _OLD):
            named = named or Supersessions(table, old, new, part, "their headers say so")
    return named
