"""Turns the claims rows known on a day into claims: lines are summed, and credits reduce the claim they meet.

A row's `amount` is the cost written on it. `claim` is one number for the rows that share a claim id, and
null for the others. A `recovery` finds its claim as a credit does, but is no part of its cost.
All this is decided anew for each day, so that a credit changes no month before it.
"""

from dataclasses import dataclass

import polars as pl

from pipelines.config.inputs import Claims
from pipelines.findings import Finding

_AMOUNT, _FILE = pl.col("amount"), pl.col("file")
_RECOVERY = pl.col("recovery")
_CREDIT = (_AMOUNT < 0).fill_null(False) | _RECOVERY
_READABLE = pl.col("problem").is_null() | pl.col("excluded")
_LIVE = pl.col("problem").is_null() & ~pl.col("superseded")
# Rows that agree in these are the same posting, should they come in two files.
_POSTING = ("claim", "amount", "failure_date", "folded_mode", "known_on")
# How a credit finds its claim, surest first. `owner` is the unit, or failing that the sale date and product.
_MATCHES = (
    ("claim", "unit"),
    ("claim",),
    ("owner", "day", "folded_mode", "size"),
    ("owner", "day", "size"),
    ("owner", "day", "folded_mode"),
    ("owner", "day"),
    ("owner", "size"),
    ("owner", "folded_mode"),
    ("owner",),
)
_A_FEW_ROWS = 5


@dataclass(frozen=True, eq=False)
class Ledger:
    # The further lines and the credits, each `part_of` the `row` of a claim, or of none.
    parts: pl.DataFrame
    sign: int  # -1 if the files write costs as negative amounts
    findings: list[Finding]


def settled(rows: pl.DataFrame, section: Claims) -> tuple[pl.DataFrame, Ledger]:
    """First one row for each claim, with its net `cost` per claim, and the rows unreadable or replaced."""
    rows, findings, sign = rows.with_row_index("row"), [], 1
    own = _AMOUNT.filter(~_RECOVERY)
    credits, charges = rows.select(credits=(own < 0).sum(), charges=(own > 0).sum()).row(0)
    if credits >= _A_FEW_ROWS and credits > 2 * charges:
        message = "Most costs are negative, so negative amounts were read as costs, and positive as credits."
        findings.append(Finding("info", "negative_costs", message))
        sign, credits = -1, charges
        undated = pl.when(pl.col("failure_date").is_null()).then(
            pl.lit("failure_date is empty", pl.Categorical)
        )
        rows = rows.with_columns(-_AMOUNT, pl.coalesce("problem", undated))
    lines = section.repeated_ids == "lines"
    rows = rows.with_columns(part_of=pl.lit(None, pl.UInt32))
    parts, total = rows.clear(), _AMOUNT
    if credits or lines or rows["recovery"].any():
        book = rows.filter(_READABLE).select(
            *("row", "file", "line", "claim", "unit", "amount", "usage", "known_on"),
            *("failure_date", "report_date", "recovery"),
            *("problem", "excluded", "superseded", "conflicts", "part_of", "stated_sale_date", "product"),
            folded_mode=pl.col("mode").cast(pl.String).str.to_lowercase().fill_null(""),
        )
        if lines:
            shared = _as_lines(book.filter(pl.col("claim").is_not_null()), section, findings)
        else:
            shared = _as_versions(book.filter(_any_of_claim(_CREDIT) & _any_of_claim(~_CREDIT)))
        changed = ["superseded", "conflicts", "part_of", "failure_date", "report_date", "usage"]
        rows = _updated(rows, shared.select("row", *changed))
        book = book.with_columns(rows.select(changed)[book["row"]])
        rows = _updated(rows, _credited(book))
        is_part = pl.col("part_of").is_not_null() | (_CREDIT & _LIVE)
        parts = rows.filter(is_part).sort("file", "line")
        added = parts.group_by(row="part_of").agg(added=own.sum(), priced=own.count() > 0)
        rows = rows.filter(~is_part).join(added, "row", "left", maintain_order="left")
        total = pl.when("priced").then((_AMOUNT.fill_null(0) + pl.col("added")).round(9)).otherwise(_AMOUNT)
    return rows.with_columns(cost=total / pl.col("quantity").clip(1)), Ledger(parts, sign, findings)


def _any_of_claim(rows: pl.Expr) -> pl.Expr:
    return pl.col("claim").is_in(pl.col("claim").filter(rows).drop_nulls().implode()).fill_null(False)


def _updated(rows: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """`row` is still each row's position."""
    return rows.with_columns(
        rows[name].clone().scatter(changes["row"], changes[name]) for name in changes.columns if name != "row"
    )


def _with_copies(book: pl.DataFrame) -> pl.DataFrame:
    """Adds whether a posting is `copied` in a later file, and whether it `restates` an earlier file's."""
    if book["file"].n_unique() < 2:
        return book.with_columns(copied=False, restates=False)
    book = book.with_columns(nth=pl.col("line").rank("ordinal").over(*_POSTING, "file"))
    return book.with_columns(
        copied=_FILE.max().over(*_POSTING, "nth") > _FILE, restates=_FILE.min().over(_POSTING) < _FILE
    )


def _as_lines(book: pl.DataFrame, section: Claims, findings: list[Finding]) -> pl.DataFrame:
    """A later file adds lines to a claim, unless it repeats one: then it gives the claim anew."""
    book, replaced = _with_copies(book), pl.lit(False)
    if section.overlap != "add" and book["file"].n_unique() > 1:
        denies = pl.col("excluded") & (_FILE.min().over("claim", "amount") < _FILE)
        anew = pl.lit(True) if section.overlap == "replace" else pl.col("restates") | denies
        book = book.with_columns(anew=anew & ~_CREDIT)
        last = pl.when("anew").then(_FILE).max().over("claim")
        replaced = pl.col("copied") | (~_CREDIT & (last > _FILE)).fill_null(False)
    # Lines that were replaced count too: a correction is no new report, and must not lengthen the lag.
    reported = pl.when(~_CREDIT & ~pl.col("excluded")).then("report_date").min().over("claim", "unit")
    book = book.with_columns(superseded=replaced, conflicts=False, report_date=reported)
    is_line = _LIVE & ~_CREDIT
    # The costliest line that names a mode stands for the claim.
    lines = book.filter(is_line).sort(
        pl.col("folded_mode") == "", -_AMOUNT, "folded_mode", "file", "line", nulls_last=True
    )
    claims = lines.group_by("claim", "unit").agg(
        pl.col("failure_date").min(),
        pl.col("usage").max(),
        head=pl.col("row").first(),
        spread=_FILE.min() < _FILE.max(),
    )
    if section.overlap is None and (spread := claims["spread"].sum()):
        message = (
            f"{spread:,} claims have different lines in several files, which were added up. Under [claims], "
            'set overlap = "add" if that is right, or "replace" if a later file gives a claim anew.'
        )
        findings.append(Finding("warning", "overlapping_files", message))
    lines = lines.drop("failure_date", "usage").join(claims, ["claim", "unit"], nulls_equal=True)
    lines = lines.with_columns(part_of=pl.when(pl.col("row") != pl.col("head")).then("head"))
    return pl.concat([book.filter(~is_line), lines.select(book.columns)])


def _as_versions(book: pl.DataFrame) -> pl.DataFrame:
    """For claim ids with charges and credits. The last charge holds, and every credit counts once.

    A charge that was reversed and then billed again stays in the claim, so that its reversal cancels it.
    """
    when = _FILE.cast(pl.Int64) * 2**24 + pl.col("known_on").cast(pl.Int64)
    size = pl.when(~_RECOVERY).then(_AMOUNT.abs()).otherwise(-1.0)  # A recovery reverses no charge.
    book = _with_copies(book).with_columns(when=when, size=size, credit=_CREDIT)
    copies, book = book.filter("copied"), book.filter(~pl.col("copied")).sort("when", "line")
    pair = ("claim", "size", "turn")
    book = book.with_columns(turn=pl.int_range(pl.len()).over("claim", "amount", "excluded"))
    book = book.with_columns(
        reversed_at=pl.when(pl.col("credit") & ~pl.col("excluded")).then("when").max().over(pair),
        reverses=(~pl.col("credit")).any().over(pair),
        twice=~pl.struct(*_POSTING, "file", "excluded").is_first_distinct(),
    )
    credits = book.filter("credit").with_columns(
        superseded=pl.col("twice") & ~pl.col("reverses"), conflicts=False
    )
    reversed_at = pl.col("reversed_at")
    charges = book.filter(~pl.col("credit")).sort("when", ~pl.col("excluded"), reversed_at.is_null(), "line")
    head = pl.col("row").last().over("claim")
    cancelled = (reversed_at <= pl.col("when").last().over("claim")).fill_null(False) & ~pl.col("excluded")
    charges = charges.with_columns(
        part_of=pl.when(cancelled & (pl.col("row") != head)).then(head),
        superseded=~cancelled & (pl.col("row") != head),
    )
    copies = copies.with_columns(superseded=True, conflicts=False)
    return pl.concat([copies, credits.select(copies.columns), charges.select(copies.columns)])


def _credited(book: pl.DataFrame) -> pl.DataFrame:
    """The `row` of each credit that finds a claim, and the claim's as `part_of`."""
    product = pl.col("product").cast(pl.String).str.to_lowercase()
    owner = pl.coalesce("unit", pl.struct("stated_sale_date", product).hash())
    identified = pl.col("unit").is_not_null() | pl.col("stated_sale_date").is_not_null()
    book = book.filter(~pl.col("superseded")).with_columns(
        owner=pl.when(identified).then(owner), day=pl.coalesce("failure_date", "known_on"), size=_AMOUNT.abs()
    )
    credits = book.filter(_CREDIT & _LIVE).drop("part_of")
    near = [pl.col(name).is_in(credits[name].drop_nulls().implode()) for name in ("claim", "owner")]
    # A credit for a single line belongs to the line's claim.
    charges = (
        book.filter(_AMOUNT >= 0, ~_RECOVERY, pl.any_horizontal(near))
        .with_columns(part_of=pl.coalesce("part_of", "row"), failed="day")
        .sort(~pl.col("excluded"), "day", "file", "line")
    )
    found = [book.select("row", "part_of").clear()]
    for keys in _MATCHES:
        if credits.is_empty():
            break
        candidates = charges.select(*keys, "failed", "part_of")
        if "claim" in keys or "day" in keys:
            matched = credits.join(candidates.unique(keys, keep="last"), keys, "left")
        else:  # the credit bears the day on which it was booked: take the last claim before it
            matched = credits.sort("day").join_asof(
                candidates.sort("failed", maintain_order=True),
                left_on="day",
                right_on="failed",
                by=keys,
                check_sortedness=False,
            )
        found.append(matched.select("row", "part_of").drop_nulls())
        credits = matched.filter(pl.col("part_of").is_null()).select(credits.columns)
    return pl.concat(found)


def with_adjustments(claims: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    """Adds `adjustment`, the part of each claim's cost that was booked after its report, and `adjusted_on`.

    It comes from a later credit or line, or from a later version of the claim.
    """
    reported = pl.max_horizontal("failure_date", "report_date")
    if parts.is_empty() and not claims.select((pl.col("known_on") > reported).any()).item():
        return claims.with_columns(adjustment=pl.lit(None, pl.Float64), adjusted_on=pl.lit(None, pl.Date))
    heads = claims.filter(_LIVE).select("row", "claim", reported=reported)
    postings = [
        claims.filter(_LIVE).select("row", "amount", "known_on"),
        parts.filter(~_RECOVERY).select("amount", "known_on", row="part_of"),
    ]
    booked = pl.concat(postings, how="diagonal").join(heads, "row")
    first = _AMOUNT.filter(pl.col("known_on") <= pl.col("reported"))
    sums = booked.group_by("row", "claim").agg(
        total=_AMOUNT.sum(),
        first=pl.when(first.len() > 0).then(first.sum()),
        adjusted_on=pl.col("known_on").max(),
    )
    replaced = (
        claims.filter("superseded", ~_RECOVERY)
        .sort("known_on", "file", "line")
        .group_by("claim")
        .agg(oldest=_AMOUNT.first())
    )
    late = sums.join(replaced, "claim", "left").select(
        "row", "adjusted_on", adjustment=(pl.col("total") - pl.coalesce("first", "oldest")).round(9)
    )
    claims = claims.join(late.filter(pl.col("adjustment") != 0), "row", "left", maintain_order="left")
    return claims.with_columns(pl.col("adjustment") / pl.col("quantity").clip(1))


def with_verdicts(parts: pl.DataFrame, claims: pl.DataFrame) -> pl.DataFrame:
    """Adds `reason` and `detail`. A line or credit is used or left out with its claim."""
    verdicts = claims.select("reason", "detail", part_of="row").drop_nulls("reason")
    alone = pl.col("part_of").is_null()
    return parts.join(verdicts, "part_of", "left").with_columns(
        reason=pl.when(alone).then(pl.lit("credit without a claim")).otherwise("reason"),
        detail=pl.when(alone).then(pl.lit("no claim with a cost has its id or unit")).otherwise("detail"),
    )
