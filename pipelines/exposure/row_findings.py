"""Findings about single rows: those left out, read in part, or perhaps counted twice."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches

import polars as pl

from pipelines.config.analysis import ExposureSettings
from pipelines.config.inputs import Inputs, Source
from pipelines.findings import Finding
from pipelines.ingest.linking import CONFLICT
from pipelines.labels import folded

# Leaving these out is what the method asks for. Any other reason loses information.
_EXPECTED = ("duplicate", "outside the limits", "before the start date")
_WARNING_SHARE = 0.01
# So many claims outside the limits suggest that the limits, or their unit, are wrong.
_GOODWILL_SHARE = 0.2


def row_findings(
    frames: Mapping[Source, pl.DataFrame], rejects: pl.DataFrame, inputs: Inputs, settings: ExposureSettings
) -> list[Finding]:
    findings = [*_unknown_products(frames["sales"], settings), *_conflicts(rejects)]
    findings += _doubtful_sale_dates(frames["claims"], settings)
    for source, section in inputs.sections().items():
        frame = frames[source]
        rows = pl.col("rows").sum() if source == "sales" else pl.len()
        kept = (
            frame
            if source == "sales"
            else frame.select("note", "recurs", "reason").filter(pl.col("reason").is_null())
        )
        reasons = rejects.filter(source=source).group_by("reason").len().sort("reason")
        total = kept.select(rows).item() + reasons["len"].sum()
        findings += [_left_out(source, reason, count, total) for reason, count in reasons.iter_rows()]
        for note, count in (
            kept.filter(pl.col("note").is_not_null()).group_by("note").agg(rows).sort("note").rows()
        ):
            message = f"In {count:,} {source} rows a value was taken as missing: {note}."
            findings.append(
                Finding("warning" if count > _WARNING_SHARE * total else "info", "ignored_values", message)
            )
        recurring = kept.filter("recurs").select(rows).item()
        if recurring and section.overlap is None:
            message = (
                f"{recurring:,} {source} rows have no id and come again in a later file; both were counted. "
                f'Under [{source}], set overlap = "replace" if the files overlap, or "add" if they do not.'
            )
            findings.append(Finding("warning", "overlapping_files", message))
    return findings


def _left_out(source: Source, reason: str, count: int, total: int) -> Finding:
    message = f"{count:,} of {total:,} {source} rows were left out: {reason}. The table rejects lists them."
    if reason == "outside the limits" and count > _GOODWILL_SHARE * total:
        return Finding("warning", "rows_left_out", f"{message} Check the limits and the unit of usage.")
    if reason in _EXPECTED or count <= _WARNING_SHARE * total:
        return Finding("info", "rows_left_out", message)
    if source == "claims":
        message += " If they are real claims, the curves are too low."
    return Finding("warning", "rows_left_out", message)


def _conflicts(rejects: pl.DataFrame) -> Iterator[Finding]:
    advice = {
        "claims": "If they are lines of one claim, credits or other claims, their cost is missing: map "
        "claim_id to a column that differs on each row.",
        "sales": "If they are other units, or sold units listed as stock, the curves are too high.",
    }
    for source, count in rejects.filter(detail=CONFLICT).group_by("source").len().sort("source").rows():
        message = (
            f"{count:,} {source} rows were left out as duplicates, although {CONFLICT}. {advice[source]}"
        )
        yield Finding("warning", "conflicting_ids", message)


def _doubtful_sale_dates(claims: pl.DataFrame, settings: ExposureSettings) -> Iterator[Finding]:
    used = pl.col("reason").is_null()
    apart = (pl.col("stated_sale_date") - pl.col("sale_date")).dt.total_days().abs() > 31
    total, undated, differing = claims.select(
        total=used.sum(), undated=(used & pl.col("dated_by_claim")).sum(), differing=(used & apart).sum()
    ).row(0)
    if undated > _WARNING_SHARE * total and settings.analysis.undated_units == "unsold":
        message = (
            f"{undated:,} claims are on units that have no sale date, so not all such units are in stock, "
            'and the curves are too high. Set undated_units = "estimate" under [analysis].'
        )
        yield Finding("warning", "undated_claimants", message)
    if differing > 5 * _WARNING_SHARE * total:
        message = (
            f"{differing:,} of {total:,} claims state a sale date more than a month from that in the sales, "
            "which was used. If the sales hold dates of shipment, map them as production_date."
        )
        yield Finding("warning", "sale_dates_differ", message)


def _unknown_products(units: pl.DataFrame, settings: ExposureSettings) -> Iterator[Finding]:
    sold = {folded(product): product for product in units["product"].unique()}
    sections: dict[str, Iterable[str]] = {
        "warranty": settings.warranty.products,
        "usage": settings.usage.products if settings.usage else {},
    }
    for section, products in sections.items():
        for product in products:
            if folded(product) not in sold:
                nearest = get_close_matches(folded(product), sorted(sold), 1)
                hint = f' Did you mean "{sold[nearest[0]]}"?' if nearest else ""
                message = (
                    f'[{section}.products."{product}"] has no effect: no such product had been sold.{hint}'
                )
                yield Finding("warning", "unknown_product", message)
