"""Findings about single rows: those left out, read in part, or perhaps counted twice."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from difflib import get_close_matches

import polars as pl

from pipelines.config.analysis import ExposureSettings
from pipelines.config.inputs import Inputs, Source
from pipelines.errors import InputError
from pipelines.findings import Finding
from pipelines.ingest.linking import CONFLICT, OTHER_CASE, OTHER_SALE_DATE
from pipelines.ingest.reading.table import shown
from pipelines.labels import folded

# Leaving these out is what the method asks for. Any other reason loses information.
_EXPECTED = ("duplicate", "excluded", "outside the limits", "before the start date", "after the end date")
_WARNING_SHARE = 0.01
# So many claims outside the limits suggest that the limits, or their unit, are wrong.
_GOODWILL_SHARE = 0.2


def row_findings(
    frames: Mapping[Source, pl.DataFrame],
    parts: int,
    rejects: pl.DataFrame,
    inputs: Inputs,
    settings: ExposureSettings,
) -> list[Finding]:
    """`parts` counts the further lines and the credits of the claims that are used."""
    findings = [*_unknown_products(frames["sales"], settings), *_same_day_repeats(frames["claims"], inputs)]
    findings += _conflicts(rejects, int(frames["sales"]["rows"].sum()), inputs)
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
        total = kept.select(rows).item() + reasons["len"].sum() + (parts if source == "claims" else 0)
        findings += [_left_out(source, reason, count, total) for reason, count in reasons.iter_rows()]
        for note, count in (
            kept.filter(pl.col("note").is_not_null())
            .group_by(pl.col("note").cast(pl.String))
            .agg(rows)
            .sort("note")
            .rows()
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
    message = f"{count:,} of {total:,} {source} rows were left out: {reason}. "
    listing = ' To see them: warranty query "FROM latest_rejects"'
    if reason == "outside the limits" and count > _GOODWILL_SHARE * total:
        return Finding(
            "warning", "rows_left_out", f"{message}Check the limits and the unit of usage.{listing}"
        )
    if reason in _EXPECTED or count <= _WARNING_SHARE * total:
        return Finding("info", "rows_left_out", message.rstrip() + listing)
    if reason == "credit without a claim":
        message += "If their claims are in the files under another id and unit, the costs are too high."
    elif source == "claims":
        message += "If they are real claims, the curves are too low."
    return Finding("warning", "rows_left_out", message.rstrip() + listing)


def _conflicts(rejects: pl.DataFrame, sales_rows: int, inputs: Inputs) -> Iterator[Finding]:
    joined = 'name the columns that tell them apart, as in {} = ["{}", "{}"] under [{}.columns]'
    other_units = joined.format("unit_id", "Model", "Serial", "sales") + " and [claims.columns]"
    advice = {
        ("claims", CONFLICT): 'If they are lines of one claim, set repeated_ids = "lines" under [claims]. If '
        f"they are other claims, {joined.format('claim_id', 'Dealer', 'Claim', 'claims')}.",
        ("sales", CONFLICT): "If they are other units, or sold units listed as stock, the curves are too "
        f"high. For other units, {other_units}.",
        ("sales", OTHER_SALE_DATE): "If they are other units, and not resales or corrections, the curves are "
        f"wrong: {other_units}.",
        ("sales", OTHER_CASE): "Under [ids], set case_sensitive = true if they are other units, or false if "
        "they are not.",
    }
    found = rejects.filter(pl.col("detail").is_in([CONFLICT, OTHER_SALE_DATE, OTHER_CASE]))
    for source, detail, count in found.group_by("source", "detail").len().sort("source", "detail").rows():
        # Some units are always sold twice.
        usual = detail == OTHER_SALE_DATE and count <= _WARNING_SHARE * sales_rows
        if not (usual or (detail == OTHER_CASE and inputs.ids.case_sensitive is not None)):
            message = f"{count:,} {source} rows were left out as duplicates, although {detail}."
            yield Finding("warning", "conflicting_ids", f"{message} {advice[source, detail]}")


def _same_day_repeats(claims: pl.DataFrame, inputs: Inputs) -> Iterator[Finding]:
    count = claims.select((pl.col("same_day_repeat") & pl.col("superseded")).sum()).item()
    if count and inputs.claims.same_day_repeats is None:
        message = (
            f"{count:,} of {len(claims):,} claims rows have no claim_id and repeat another row's unit_id, "
            "failure_date and all else that is read, so they were left out. Under [claims], set "
            'same_day_repeats = "separate" if each is a repair, or "duplicates" if they are copies.'
        )
        severe = count > _WARNING_SHARE * len(claims)
        yield Finding("warning" if severe else "info", "same_day_repeats", message)


def unmatched_ids(claims: pl.DataFrame, search: Callable[[], pl.DataFrame], inputs: Inputs) -> list[Finding]:
    """Why claims find no unit. `search` runs sql/known/unmatched.sql, which reads every id of the sales."""
    judged = pl.col("problem").is_null() & ~pl.col("superseded") & pl.col("unit").is_not_null()
    unknown = judged & ~pl.col("linked") & (pl.col("reason") == "unknown unit")
    total, lost = claims.select(total=judged.sum(), lost=unknown.sum()).row(0)
    if lost <= _WARNING_SHARE * total:
        return []
    lost, by_zeros, by_case, pair, claimed_id, sold_id = search().row(0)
    of_all = f"of {total:,} claims match no unit"
    if by_zeros and inputs.ids.ignore_leading_zeros is None:
        message = (
            f"{by_zeros:,} {of_all} only because of leading zeros: the claims have {shown(pair[0])} and the "
            f"sales {shown(pair[1])}. Under [ids], set ignore_leading_zeros = true if these are one unit, or "
            "false if they are not."
        )
        if by_zeros > total / 2:
            raise InputError(f"{inputs.claims.path}: {message}")
        return [Finding("warning", "unmatched_claims", message)]
    if by_case > _WARNING_SHARE * total:
        message = (
            f"{by_case:,} {of_all} only because of the case of their id, so the curves are too low. Export "
            "the ids as the sales spell them, or set case_sensitive = false under [ids]."
        )
        return [Finding("warning", "unmatched_claims", message)]
    if lost > total / 2 and sold_id:
        message = (
            f"{lost:,} {of_all}, so the curves are far too low. The claims have ids such as "
            f"{shown(claimed_id)}, and the sales such as {shown(sold_id)}. Check that unit_id under "
            "[claims.columns] and [sales.columns] names the same kind of id, and that the sales are complete."
        )
        return [Finding("warning", "unmatched_claims", message)]
    return []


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
