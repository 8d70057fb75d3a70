"""Tells which tables hold the sales, the claims and the survey, and which column holds each field."""

import re
from dataclasses import dataclass, field

import polars as pl

from pipelines.cli.onboarding.ids import Mapped, shared_id
from pipelines.cli.onboarding.samples import Sample
from pipelines.config.inputs import FIELDS, Source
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


@dataclass
class Role:
    """The tables that serve as one source."""

    samples: list[Sample] = field(default_factory=list)
    # From field to header.
    columns: dict[str, str] = field(default_factory=dict)

    @property
    def first(self) -> Mapped:
        return Mapped(self.samples[0], self.columns)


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
    only = [*found["sales"], *found["claims"]]
    if not (found["sales"] and found["claims"]) and any(map(_is_joint, only)):
        found["sales"] = found["claims"] = only
    used_files = {sample.file for each in found.values() for sample in each}
    faults = [_unrecognised(sample) for sample in unused if sample.file not in used_files]
    if not faults:
        faults = [_missing(source) for source in ("sales", "claims") if not found[source]]
    if faults:
        raise InputError("\n".join(faults))
    roles = {source: _role(each, source) for source, each in found.items() if each}
    sales, claims = roles["sales"], roles["claims"]
    both_named = "unit_id" in sales.columns and "unit_id" in claims.columns
    if not (both_named or sales.samples[0].is_chart) and (pair := shared_id(sales.first, claims.first)):
        sales.columns["unit_id"], claims.columns["unit_id"] = pair
        claims.columns.pop("quantity", None)
    return roles, unused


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
            raise InputError(
                f"{first.place} and {other.place} both look like {source}, but differ in their columns or "
                f"sheet. Put the {source} in files of one layout, with one sheet each, or leave one out."
            )
    plain_date = next((header for header in first.headers if name_key(header) in ("date", "month")), None)
    if plain_date and plain_date not in columns.values() and not (first.is_chart or _fits(first, source)):
        columns.setdefault(_MAIN_DATE[source], plain_date)
    return Role(samples, columns)


def likely_segments(sales: Role) -> list[str]:
    """The unread columns that sort the units into a few groups."""
    sample = sales.samples[0]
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


def _unrecognised(sample: Sample) -> str:
    listed = ", ".join(shown(header) for header in sample.headers[:40] if header)
    return (
        f"{sample.place}: its columns ({listed}) do not show what it holds. Put the word sales, claims or "
        "survey in the name of the file or sheet, or leave the file out."
    )


def _missing(source: Source) -> str:
    needed = "every unit, also those with no claim" if source == "sales" else "a date of failure for each"
    return (
        f"None of the files looks like {source}, which list {needed}. Add that file, or put the word "
        f"{source} in its name."
    )
