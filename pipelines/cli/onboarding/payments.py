"""Finds what the liability needs in an export: the date of payment, suppliers' recoveries and dated rates."""

from collections.abc import Iterator

import polars as pl

from pipelines.cli.onboarding.evidence import Guess
from pipelines.cli.onboarding.samples import FEWEST_ROWS, Mapped, Sample
from pipelines.ingest import vocabulary as words
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.unread_columns import Setting
from pipelines.ingest.vocabulary import Words

_PAYMENT = Words("paid, pay, pmt$, pymt$, settle, *zahl, *ausgleich, regle, paie, pag[oa], betaal")
_NO_PAYMENT = Words("due$, *fallig, *ziel$, echeance, expect, plan, customer, supplier, vendor, recover")
_SUPPLIER = Words("supplier, vendor, *lieferant, fournisseur, proveedor, fornitor, leverancier")
_RECOVERY = Words("recover, charge ?back, *regress, recours, recuper, rivalsa, *verhaal")
_NEGATIVE = r"^\D*[-\u2212(]|(?:-|CR)$"
_MOST_KINDS = 20


def date_of_payment(_: Mapped, claims: Mapped) -> Iterator[Guess]:
    """A date after the report that most old claims have. Without a usual header, new claims must lack it."""
    known = claims.dates_of("report_date" if "report_date" in claims.columns else "failure_date")
    if known is None:
        return
    found: dict[bool, list[str]] = {True: [], False: []}
    for header, days in claims.free_dates().items():
        dated = days.gather(known.arg_sort()).is_not_null().cast(int)
        old, new = dated.head(len(dated) // 2), dated.tail(max(len(dated) // 50, FEWEST_ROWS))
        follows = (days >= known).drop_nulls()
        if header in _NO_PAYMENT or follows.sum() < 0.9 * len(follows) or old.sum() <= 0.7 * len(old):
            continue
        if header in _PAYMENT or (words.FILLER.cover(header) and new.sum() < len(new) / 2):
            found[header in _PAYMENT].append(header)
    if len(headers := found[True] or found[False]) == 1:
        empty = claims.sample.dates[headers[0]].null_count()
        yield Guess("payment_date", headers[0], f"its dates follow the claim, and {empty:,} rows have none")


def recovery_settings(claims: Mapped) -> Iterator[tuple[Setting, str]]:
    """One word may mislead, since towing is a recovery too. So it needs a second word, or a credit."""
    sample = claims.sample
    credits = pl.repeat(False, sample.rows.height, eager=True)
    if "cost" in claims.columns:
        credits = sample.text(claims.columns["cost"]).str.contains(_NEGATIVE).fill_null(False)
    for header in claims.free:
        text, marks = sample.as_written(header), []
        for value in text.drop_nulls().unique().sort() if 1 < text.n_unique() <= _MOST_KINDS else ():
            name, own = header if words.plain(value) in words.YES else value, credits.filter(text == value)
            is_credit = own.sum() >= 0.9 * len(own) and credits.sum() < len(credits) / 2
            if (name in _SUPPLIER) + (name in _RECOVERY) + is_credit >= 2:
                marks.append(value)
        if marks:
            yield Setting("claims", "recoveries", {header: marks}), "these rows are what suppliers pay back"
            return


def holds_dated_rates(sample: Sample) -> bool:
    """A wider table with these headers may hold claims with their rates for labour."""
    names = set(map(name_key, sample.headers))
    return not sample.choice and names >= {"date", "currency", "rate"} and len(names) <= 4
