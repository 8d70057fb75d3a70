"""Do the claim records begin as early as the sales, and reach as far as as_of?"""

from collections.abc import Iterator

import polars as pl

from pipelines.exposure.fleet import Fleet
from pipelines.exposure.known import Known
from pipelines.exposure.record_changes import record_ends, record_starts
from pipelines.findings import Finding
from pipelines.ingest.cutoff import data_cutoff
from pipelines.labels import ALL

_STALE = (
    "If the extract is stale, the missing claims make reliability look better than it is: refresh it, or "
    "choose an earlier as_of."
)
_ALLOWED = "The forecasts and signals take the records to {} there. The curves do not, and are too low."


def span_findings(known: Known, fleet: Fleet) -> Iterator[Finding]:
    ends, allowed = record_ends(fleet), _ALLOWED.format("end")
    for each in ends:
        if each.product == ALL:
            gap = f"{(known.as_of - each.day).days:,} days before as_of"
            advice = (
                f"Refresh the extract, choose an earlier as_of, or set end_date = {each.day} under [claims]."
            )
        else:
            gap, advice = f"yet about {each.expected:,.0f} would be expected since", "Refresh the extract."
        yield Finding(
            "warning", "stale_data", f"The claims end on {each.day}, {gap}. {allowed} {advice}", each.product
        )
    if not (fleet.settings.claims_end or any(each.product == ALL for each in ends)):
        yield from _old_data(known)
    if start := fleet.settings.claims_start:
        message = (
            f"No unit was sold after the claims start on {start}, so failures at the youngest ages were "
            "never recorded. The curves leave those ages out, and are too low."
        )
        for product in fleet.products:
            if len(product.claims) and product.service.total[0] == 0 and product.lag.recorded.any():
                yield Finding("warning", "early_ages_unobserved", message, product.product)
    for each in record_starts(fleet):
        message = (
            f"The claims on file begin on {each.day}, yet about {each.expected:,.0f} more would be expected "
            f"before. {_ALLOWED.format('begin')} If that is so, set start_date = {each.day} under [claims]."
        )
        yield Finding("warning", "claims_start_late", message, each.product)


def _old_data(known: Known) -> Iterator[Finding]:
    """With few claims, only the sales can show that an extract is old."""
    cutoff = data_cutoff(dict(known.claim_days["day", "rows"].iter_rows()))
    last = known.units.select(pl.max_horizontal("sale_date", "production_date").max()).item()
    last = max(last, cutoff.last_day if cutoff else last)
    if (days := (known.as_of - last).days) > 90:
        yield Finding(
            "warning", "stale_data", f"The data end on {last}, {days:,} days before as_of. {_STALE}"
        )
