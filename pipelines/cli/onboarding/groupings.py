"""Proposes the columns by which units and claims are grouped: the hierarchies and the factors."""

from collections.abc import Collection, Iterator, Mapping

import polars as pl

from pipelines.cli.onboarding.evidence import is_flag, of_claimed_units
from pipelines.cli.onboarding.recognition import Role, likely_segments
from pipelines.cli.onboarding.samples import FEWEST_ROWS, Mapped
from pipelines.config.inputs import Source
from pipelines.ingest import vocabulary as words
from pipelines.ingest.unread_columns import Setting
from pipelines.ingest.vocabulary import Words
from pipelines.labels import folded

_MOST_COLUMNS, _MOST_LEVELS, _MOST_FACTORS, _MOST_VALUES = 100, 4, 8, 5000
_ROWS_PER_VALUE = 10
_LEVEL = Words(
    "famil, *group, grp, *grupp, grupo, system, sistema, assembl, ensemble, categor, *kategorie, class, "
    "series, serie$, *reihe, range, gamm?[ae], platform, line$, segment, level"
)
_REPAIRER = (
    "dealer, dlr$, workshop, garage, repairer, installer, technician, engineer$, mechanic, partner, "
    "contractor, service cent, *handler, *werkstatt, *monteur, *techniker, atelier, concessi, concesi, "
    "reparateur, taller, officina"
)
_ORIGIN = "plant, factory, site$, werk$, usine, planta, stabilimento, supplier, vendor, *lieferant, fourniss"
_OF_REPAIRER, _OF_ORIGIN = Words(_REPAIRER), Words(_ORIGIN)
# Under these headers, numbers are labels and not measures.
_FACTOR = Words(
    f"{_REPAIRER}, {_ORIGIN}, lot[et]?o?$, batch, charge$, shift, *schicht, line$, firmware, version"
)
_NO_GROUP = Words(
    "desc, *bezeichnung, benennung, libelle, comment, note, remark, phone, mail, address, price"
)


def grouping_settings(
    roles: Mapping[Source, Role], doubted: Collection[str]
) -> Iterator[tuple[Setting, str]]:
    """Each with its reason. A `doubted` column is left unread, so that a run still asks what it means."""
    sales, claims = roles["sales"], roles["claims"]
    if sales.table.is_chart:
        return
    of_units, of_claims = (_labels(role.first, doubted) for role in (sales, claims))
    for name, role, labels in (("product", sales, of_units), ("mode", claims, of_claims)):
        if name in role.columns:
            below = _current(role, name)
            above = {h: labels.pop(h) for h in list(labels) if _decides(below, labels[h])}
            if levels := _levels(below, above):
                yield Setting("hierarchy", f"{name}s", levels), f"each {name} has one value of these"
    # Only a claim that is linked to a unit of its own has that unit's factors.
    if sales.samples == claims.samples or not all("unit_id" in role.columns for role in (sales, claims)):
        of_units = {}
    factors = _distinct(of_units)
    # The segments are the default, and are offered already.
    if factors and (factors != likely_segments(sales) or sales.lookups):
        yield (
            Setting("alerts", "factors", factors),
            "columns of the sales to compare, and to search for causes",
        )
    repairers = {
        header: text
        for header, text in of_claims.items()
        if header in _OF_REPAIRER
        or any(_is_other_choice(text, units, sales.first, claims.first) for units in of_units.values())
    }
    if repairers and sales.samples != claims.samples:
        yield Setting("alerts", "claim_factors", _distinct(repairers)), "who made the claim, to compare costs"


def _labels(table: Mapped, doubted: Collection[str]) -> dict[str, pl.Series]:
    """The unread columns that sort most of the rows into groups."""
    found, other_kinds = {}, (_NO_GROUP, words.STATUS, words.CURRENCY, words.QUANTITY)
    for header in table.free[:_MOST_COLUMNS]:
        if header in doubted or header in table.sample.dates or any(header in kind for kind in other_kinds):
            continue
        text = table.sample.text(header)
        values = text.drop_nulls().unique()
        if not (2 <= len(values) <= min(_MOST_VALUES, text.count() / _ROWS_PER_VALUE)):
            continue
        is_named = header in _FACTOR or header in _LEVEL
        is_label = 2 * values.str.contains(r"\p{L}").sum() > len(values) and not is_flag(values.to_list())
        is_whole = not values.str.contains(r"^[0-9]+[.,][0-9]{2}$").any()
        if (is_label or (is_named and is_whole)) and text.count() > len(text) / 4:
            found[header] = text
    return found


def _current(role: Role, name: str) -> pl.Series:
    """The values of that field. A part and the one that has replaced it count as one."""
    values = role.table.text(role.columns[name])
    if name == "mode" and (chains := role.supersessions):
        pairs = pl.DataFrame({"old": chains.sample.text(chains.old), "new": chains.sample.text(chains.new)})
        pairs = pairs.drop_nulls().unique("old", keep="first")
        for _ in range(3):
            values = values.replace(pairs["old"], pairs["new"])
    return values


def _decides(fine: pl.Series, coarse: pl.Series) -> bool:
    """Whether no value of the first column goes with two of the second."""
    pairs = pl.DataFrame({"fine": fine, "coarse": coarse}).drop_nulls().unique()
    return not pairs["fine"].is_duplicated().any()


def _count(values: pl.Series) -> int:
    return values.drop_nulls().n_unique()


def _levels(below: pl.Series, above: dict[str, pl.Series]) -> list[str]:
    """The longest chain of columns of which each divides the one before, by preference of usual headers."""
    chains: list[list[str]] = []
    for header in sorted(above, key=lambda each: _count(above[each])):
        count = _count(above[header])
        if header in _OF_ORIGIN or folded(header) in ("product", "mode"):
            continue
        # A column with nearly as many values is a second name, and no level.
        if count >= _count(below) * (1 if header in _LEVEL else 0.85):
            continue
        wider = [c for c in chains if _count(above[c[-1]]) < count and _decides(above[header], above[c[-1]])]
        chains.append([*max(wider, key=_merit, default=[]), header])
    return max(chains, key=_merit, default=[])[:_MOST_LEVELS]


def _merit(chain: list[str]) -> int:
    return sum(1 + (header in _LEVEL) for header in chain)


def _distinct(columns: dict[str, pl.Series]) -> list[str]:
    """Without those that say nearly the same as an earlier one, as a dealer's name does beside its code."""
    kept: list[str] = []
    for header in sorted(columns, key=lambda each: each not in _FACTOR):
        text = columns[header]
        if len(kept) < _MOST_FACTORS and not any(
            2 * _count(text) > _count(columns[each]) and _decides(columns[each], text) for each in kept
        ):
            kept.append(header)
    return [header for header in columns if header in kept]


def _is_other_choice(text: pl.Series, units: pl.Series, sales: Mapped, claims: Mapped) -> bool:
    """Whether a column of the claims names those whom one of the sales names, but not always the same."""
    values = text.drop_nulls().unique()
    shared = values.filter(values.is_in(units.unique().implode()))
    if len(shared) < max(FEWEST_ROWS, len(values) / 2):
        return False
    return bool((of_claimed_units(sales, claims, units) != text).any())
