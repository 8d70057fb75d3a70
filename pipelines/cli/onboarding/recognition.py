"""Tells which tables hold the sales, the claims and the survey, and which column holds each field."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product

import polars as pl

from pipelines.cli.onboarding import evidence
from pipelines.cli.onboarding.links import best_link, share_found
from pipelines.cli.onboarding.lookup_files import LookupFile, looked_up
from pipelines.cli.onboarding.payments import date_of_payment
from pipelines.cli.onboarding.samples import Mapped, Sample
from pipelines.cli.onboarding.supersessions import Supersessions, find_supersessions
from pipelines.config.inputs import FIELDS, FURTHER_FIELDS, Source
from pipelines.errors import InputError
from pipelines.ingest.fields import unmet_requirements
from pipelines.ingest.reading.column import Column
from pipelines.ingest.reading.dates import DateReader
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import cell, shown
from pipelines.ingest.reading.usual_names import guess_columns

# In order of precedence, since "after-sales claims" are claims.
_NAME_HINTS: dict[Source, str] = {
    "survey": "survey|telematic|reading",
    "claims": "claim|repair|failure|return|reklam|reclam|antr[aä]g|sinistr",
    "sales": "sale|sold|shipment|fleet|population|registration|verk[aä]uf|vente|venta|vendit",
}
# Claims and surveys often hold all that sales need, so they are tried first.
_BY_COLUMNS: tuple[Source, ...] = ("claims", "survey", "sales")
_MAIN_DATE: dict[Source, str] = {"sales": "sale_date", "claims": "failure_date", "survey": "reading_date"}
_OF_RANGES = (
    " If its rows are date ranges, those of one plant or other key must not overlap. Give the lots of each "
    "part a file of their own, with a header such as 'Pump Lot'."
)


@dataclass
class Role:
    """The tables that serve as one source."""

    samples: list[Sample]
    # The first of them, with the columns of its lookups.
    table: Sample
    # From field to header.
    columns: dict[str, str]
    # By field, where the values chose the header: what they show.
    reasons: dict[str, str] = field(default_factory=dict)
    lookups: list[LookupFile] = field(default_factory=list)
    supersessions: Supersessions | None = None

    @property
    def first(self) -> Mapped:
        return Mapped(self.table, self.columns)

    def take(self, name: str, header: str, reason: str) -> None:
        for other in [other for other, taken in self.columns.items() if taken == header]:
            del self.columns[other]
        self.columns[name], self.reasons[name] = header, reason


def recognise(samples: list[Sample]) -> tuple[dict[Source, Role], list[Sample]]:
    """The roles, and the sheets or tables that have none."""
    found: dict[Source, list[Sample]] = {source: [] for source in FIELDS}
    unused = []
    for sample in samples:
        if sample.is_chart:
            found["sales"].append(sample)
            found["claims"].append(sample)
        elif source := _source_of(sample):
            found[source].append(sample)
        else:
            unused.append(sample)
    misfits = {sample: source for source in found for sample in _misfits(found[source], source)}
    found = {source: [sample for sample in each if sample not in misfits] for source, each in found.items()}
    only = [*found["sales"], *found["claims"]]
    if not (found["sales"] and found["claims"]) and any(map(_is_joint, only)):
        found["sales"] = found["claims"] = only
    _find_by_ids(found, unused)
    roles = {source: _role(each, source) for source, each in found.items() if each}
    unused = _attach_lookups(roles, [*unused, *misfits])
    if "sales" in roles and "claims" in roles and not roles["sales"].table.is_chart:
        _judge_by_values(roles["sales"], roles["claims"], unused)
        if chains := roles["claims"].supersessions:
            unused = [sample for sample in unused if sample is not chains.sample]
    used_files = {sample.file for sample in samples if sample not in unused}
    faults = [_differing(found[misfits[each]][0], each, misfits[each]) for each in unused if each in misfits]
    faults += [_unrecognised(each) for each in unused if each.file not in used_files and each not in misfits]
    if faults := faults or [_missing(source) for source in ("sales", "claims") if source not in roles]:
        raise InputError("\n".join(faults))
    return roles, unused


def _misfits(samples: list[Sample], source: Source) -> list[Sample]:
    """Those that lack the date or the id that others have. One such as failure_codes.csv may be a lookup."""
    kept = samples
    for is_proper in (
        lambda each: _MAIN_DATE[source] in _columns(each, source),
        lambda each: "unit_id" in _columns(each, source),
        lambda each: each.dates,
    ):
        kept = [each for each in kept if len(kept) > 1 and is_proper(each)] or kept
    return [sample for sample in samples if sample not in kept and not sample.is_chart]


def _find_by_ids(found: dict[Source, list[Sample]], unused: list[Sample]) -> None:
    """Where headers and names do not tell: the sales list each unit once, and the claims refer to them."""
    dated = [sample for sample in unused if sample.dates]
    for sales, claims in product(found["sales"][:1] or dated, found["claims"][:1] or dated):
        is_open = (sales in unused or claims in unused) and sales.rows.height > claims.rows.height / 2
        if is_open and sales is not claims and _refers_to(claims, sales):
            found["sales"], found["claims"] = found["sales"] or [sales], found["claims"] or [claims]
            unused[:] = [sample for sample in unused if sample not in (sales, claims)]
            return


def _refers_to(claims: Sample, sales: Sample) -> bool:
    """Most units have no claim, so the sales do not refer to the claims as fully."""
    forth, back = best_link(sales, claims), best_link(claims, sales)
    return forth is not None and (back is None or back.share < forth.share)


def _attach_lookups(roles: dict[Source, Role], samples: list[Sample]) -> list[Sample]:
    """Returns the tables that no input refers to. One lookup may refer to the next."""
    for sample, (source, role) in product(samples, roles.items()):
        if not role.table.is_chart and (joined := looked_up(role.first, sample)):
            role.table, lookup = joined
            role.lookups.append(lookup)
            named = _columns(role.table, source)
            named = {name: header for name, header in named.items() if header in sample.headers}
            # A list of parts may name a better mode, but its costs and dates are not those of a claim.
            if lookup.on in ((role.columns.get("unit_id"),), (role.columns.get("claim_id"),)):
                role.columns |= {name: named[name] for name in named if name not in role.columns}
            role.columns |= {name: named[name] for name in ("product", "mode") if name in named}
            return _attach_lookups(roles, [each for each in samples if each is not sample])
    return samples


def _judge_by_values(sales: Role, claims: Role, unused: list[Sample]) -> None:
    for role in (sales, claims):
        for name in evidence.contradicted(role.first):
            del role.columns[name]
    if sales.samples != claims.samples:
        _link_units(sales, claims)

    def guess(role: Role, guesses: Callable[[Mapped, Mapped], Iterator[evidence.Guess]]) -> None:
        for each in list(guesses(sales.first, claims.first)):
            role.take(*each)

    guess(claims, evidence.dates_of_claims)
    guess(claims, date_of_payment)
    guess(sales, evidence.date_of_production)
    guess(sales, evidence.date_of_sale)
    guess(claims, evidence.id_of_claims)
    _follow_parts(claims, unused)
    guess(claims, evidence.mode_of_claims)
    _prefer_codes(claims)
    guess(claims, evidence.text_of_claims)
    guess(sales, evidence.product_of_sales)


def _follow_parts(claims: Role, unused: list[Sample]) -> None:
    """Where a table says which part numbers were replaced, those numbers are the modes."""
    own = [h for h in claims.samples[0].headers if h in claims.first.free or h == claims.columns.get("mode")]
    places = [(each.on[0], each.sample) for each in claims.lookups] + list(product(own, unused))
    for part, table in places:
        if chains := find_supersessions(claims.first, part, table):
            claims.supersessions = chains
            if claims.columns.get("mode") != part:
                claims.take("mode", part, f"{table.file.name} says which of its numbers were replaced")
            return


def _prefer_codes(claims: Role) -> None:
    """If only the values chose a column of a lookup as the mode, its key is finer and gives a hierarchy."""
    mode = claims.columns.get("mode")
    if "mode" in claims.reasons and mode not in claims.samples[0].headers:
        for each in claims.lookups:
            if mode in each.sample.headers and each.on[0] in claims.first.free and not each.range:
                code = each.on[0]
                if claims.table.text(code).n_unique() > claims.table.text(claims.columns["mode"]).n_unique():
                    claims.take("mode", code, f"{each.sample.file.name} says what its codes stand for")
                return


def _link_units(sales: Role, claims: Role) -> None:
    """Takes the id that the two tables share, unless the headers have named one that does as well."""
    named, share = [role.columns.get("unit_id") for role in (sales, claims)], 0.0
    if named[0] and named[1]:
        share = share_found(claims.table.text(named[1]), sales.table.text(named[0]))
    measures = [
        header
        for role in (sales, claims)
        for name, header in role.columns.items()
        if name not in ("unit_id", "claim_id", "product")
    ]
    units = replace(sales.table, is_whole=sales.table.is_whole and len(sales.samples) == 1)
    link = None if share > 0.5 else best_link(units, claims.table, measures)
    if link and link.share > 2 * share:
        reason = f"{link.share:.0%} of the claims' {shown(link.on)} are among the sales' {shown(link.key)}"
        for role, header in ((sales, link.key), (claims, link.on)):
            if role.columns.get("unit_id") != header:
                role.take("unit_id", header, reason)
        claims.columns.pop("quantity", None)


def _source_of(sample: Sample) -> Source | None:
    # The files of a partitioned table are named by a program, and its folder by a person.
    named = next(part for part in reversed(sample.file.parent.absolute().parts) if "=" not in part)
    name = " ".join(sample.choice.values()) or (named if "=" in sample.file.parent.name else sample.file.stem)
    hinted = [source for source, hint in _NAME_HINTS.items() if re.search(hint, name, re.IGNORECASE)]
    fitting = [source for source in _BY_COLUMNS if _fits(sample, source)]
    if not hinted:
        # The id of claims may have an unusual name.
        is_dated = "failure_date" in _columns(sample, "claims")
        return fitting[0] if fitting else "claims" if is_dated else None
    named_fit = next((source for source in hinted if source in fitting), None)
    # Claims with an unusual name for their date would pass for sales.
    return named_fit or (fitting[0] if fitting and fitting != ["sales"] else hinted[0])


def _fits(sample: Sample, source: Source) -> bool:
    return not unmet_requirements(source, set(_columns(sample, source)))


def _columns(sample: Sample, source: Source) -> dict[str, str]:
    if sample.is_chart:
        headers = dict(enumerate(sample.headers))
        return {name: headers[index] for name, index in guess_columns(headers, ["product"]).items()}
    indexes = guess_columns(dict(enumerate(sample.headers)), FIELDS[source])
    if source == "claims" and indexes.keys() & {"claim_id", "unit_id"}:
        indexes.pop("quantity", None)
    return {name: sample.headers[index] for name, index in indexes.items()}


def _is_joint(sample: Sample) -> bool:
    """Whether it lists every unit with its claim, if any. Claims alone would have every unit fail."""
    if not (_fits(sample, "sales") and _fits(sample, "claims")):
        return False
    header = _columns(sample, "claims")["failure_date"]
    dates = sample.rows[cell(sample.headers.index(header))]
    parsed = DateReader(Column(sample.place, header), None).read(dates)
    unreadable = 0 if parsed.fault is None else parsed.fault.count()
    return parsed.value.null_count() - unreadable > 0.1 * len(dates)


def _role(samples: list[Sample], source: Source) -> Role:
    first, columns = samples[0], _columns(samples[0], source)
    for other in samples[1:]:
        if (other.choice, other.is_chart, _keys(_columns(other, source))) != (
            first.choice,
            first.is_chart,
            _keys(columns),
        ):
            raise InputError(_differing(first, other, source))
    plain_date = next((header for header in first.headers if name_key(header) in ("date", "month")), None)
    if plain_date and plain_date not in columns.values() and not (first.is_chart or _fits(first, source)):
        columns.setdefault(_MAIN_DATE[source], plain_date)
    # A run reads the further fields of the sales where a header is their very name.
    further = {name_key(name): name for name in FURTHER_FIELDS[source] if source == "sales"}
    columns |= {further[name_key(each)]: each for each in first.headers if name_key(each) in further}
    return Role(samples, first, columns)


def likely_segments(sales: Role) -> list[str]:
    """The unread columns that sort the units into a few groups."""
    sample = sales.table
    return [
        header
        for index, header in enumerate(sample.headers)
        if header and header not in sales.columns.values() and _has_few_words(sample.rows[cell(index)])
    ]


def _has_few_words(text: pl.Series) -> bool:
    values = text.drop_nulls().unique()
    return 2 <= len(values) <= min(30, len(text) / 2) and not values.str.contains("^[0-9]").any()


def _keys(columns: dict[str, str]) -> dict[str, str]:
    return {name: name_key(header) for name, header in columns.items()}


def _differing(first: Sample, other: Sample, source: Source) -> str:
    return (
        f"{first.place} and {other.place} both look like {source}, but differ in their columns or "
        f"sheet. Put the {source} in files of one layout, with one sheet each, or leave one out."
    )


def _unrecognised(sample: Sample) -> str:
    listed = ", ".join(shown(header) for header in sample.headers[:40] if header)
    return (
        f"{sample.place}: its columns ({listed}) do not show what it holds, and no other file refers to "
        "one of them as to a lookup. Put the word sales, claims or survey in the name of the file or sheet, "
        f"or leave the file out.{_OF_RANGES if len(sample.dates) > 1 else ''}"
    )


def _missing(source: Source) -> str:
    needed = "every unit, also those with no claim" if source == "sales" else "a date of failure for each"
    return (
        f"None of the files looks like {source}, which list {needed}. Add that file, or put the word "
        f"{source} in its name."
    )
