"""Do the claim records begin as early as the sales, and reach as far as as_of?"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.arrays import Floats, ratio, totals
from estimators.in_service import correlate
from pipelines.analyses.batches import since_report
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.known import Known
from pipelines.exposure.population import Population
from pipelines.findings import Finding
from pipelines.ingest.cutoff import data_cutoff, names_months
from pipelines.labels import ALL

# So many claims fail to come by chance about once in 20,000 times.
_SURPRISING_CLAIMS = 10
_STALE = (
    "If the extract is stale, the missing claims make reliability look better than it is: refresh it, or "
    "choose an earlier as_of."
)


def span_findings(known: Known, fleet: Fleet) -> Iterator[Finding]:
    yield from _stale_fleet(known, fleet)
    claimed = [each for each in fleet.products if len(each.claims)]
    if not claimed:
        return
    yield from _stale_products(claimed, fleet)
    if start := fleet.settings.claims_start:
        message = (
            f"No unit was sold after the claims start on {start}, so failures at the youngest ages were "
            "never recorded. The curves leave those ages out, and are too low."
        )
        for each in claimed:
            if each.service.total[0] == 0 and each.lag.recorded[0] > 0:
                yield Finding("warning", "early_ages_unobserved", message, each.product)
    if not start and (found := list(_late_start(claimed, ALL))):
        yield from found
    elif len(claimed) > 1:
        yield from (finding for each in claimed for finding in _late_start([each], each.product))


def _stale_fleet(known: Known, fleet: Fleet) -> Iterator[Finding]:
    days = dict(known.claim_days.iter_rows())
    cutoff = data_cutoff(days)
    end = known.as_of.replace(day=1) if fleet.settings.monthly and names_months(days) else known.as_of
    last_sale = known.units.select(pl.max_horizontal("sale_date", "production_date").max()).item()
    if cutoff and not cutoff.covers(end):
        last, what = cutoff.last_day, "claims"
    elif (end - (last := max(last_sale, cutoff.last_day if cutoff else last_sale))).days > 90:
        what = "data"
    else:
        return
    message = f"The {what} end on {last}, {(known.as_of - last).days:,} days before as_of. {_STALE}"
    yield Finding("warning", "stale_data", message)


def _stale_products(products: list[Population], fleet: Fleet) -> Iterator[Finding]:
    """A product whose claims stop more than a month before the others' do."""
    quiet = [each.claims.select(since_report().min()).item() for each in products]
    for each, ticks in zip(products, quiet, strict=True):
        if (ticks - min(quiet)) * fleet.axes.days_per_tick > 31:
            since = each.lag.recorded - np.append(np.zeros(ticks), each.lag.recorded[:-ticks])
            if (expected := _expected(each, since.clip(0))) >= _SURPRISING_CLAIMS:
                last = each.claims.select(pl.max_horizontal("failure_date", "report_date").max()).item()
                message = (
                    f"The claims end on {last}, yet about {expected:,.0f} would be expected since. {_STALE}"
                )
                yield Finding("warning", "stale_data", message, each.product)


def _late_start(products: list[Population], label: str) -> Iterator[Finding]:
    claims = pl.concat([each.claims.select("truncation_time", "failure_date") for each in products])
    earliest, first = claims.select(pl.col("truncation_time").max(), pl.col("failure_date").min()).row(0)
    expected = sum(
        _expected(each, each.lag.recorded * (np.arange(len(each.lag.recorded)) > earliest))
        for each in products
    )
    if expected >= _SURPRISING_CLAIMS:
        message = (
            f"The first claim on file failed on {first}, yet about {expected:,.0f} would be expected before "
            f"it. If the records begin there, set start_date = {first} under [claims]; else the curves are "
            "too low."
        )
        yield Finding("warning", "claims_start_late", message, label)


def _expected(population: Population, span: Floats) -> float:
    """The claims due in a span, given as weights by ticks ago, at the rates of other times."""
    return sum(_expected_in(cover, span) for cover in population.covers)


def _expected_in(cover: Population, span: Floats) -> float:
    ages, exposed = cover.axes.ages, cover.service.total
    if cover.uniform:
        inside = correlate(cover.units_by_age(), span)[:ages].clip(0)
    else:
        one_group = np.zeros(len(span), dtype=np.int64)
        inside = np.sum([each.on_file(span, one_group, 1, ages)[0] for each in cover.stays()], axis=0)
    inside = np.minimum(inside, exposed)
    counts = totals(cover.column("age"), cover.column("quantity"), ages)
    # An age that only the span has exposed gives no rate.
    outside = exposed - inside
    return float(ratio(counts, np.where(outside > 0.05 * inside, outside, 0.0)) @ inside)
