"""`censoring`, `reporting_lag`, `sale_delay` and `monthly_returns`: what the curves are divided by."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats, ratio
from pipelines.analyses.rows import labels_of
from pipelines.analyses.tables import Columns, Labels, Part
from pipelines.exposure.delays import Lag, SaleDelayModel
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import RiskSet
from pipelines.labels import ALL, UNSPECIFIED
from pipelines.progress import counted


def censoring_tables(fleet: Fleet) -> Iterator[Part]:
    for group in counted(fleet.groups, "groups"):
        yield from (("censoring", _censoring_rows(each)) for each in group.risk_sets(covers=False))
    yield from _delay_rows(fleet, ALL, fleet.lag, fleet.sale_delay)
    for each in fleet.products:
        if each.product != UNSPECIFIED or len(fleet.products) > 1:
            yield from _delay_rows(fleet, each.product, each.lag, each.sale_delay)
    yield from _monthly_returns(fleet)


def _censoring_rows(risk_set: RiskSet) -> Columns:
    exposure, at = risk_set.exposure, risk_set.ends - 1
    occupied = np.flatnonzero(exposure.units)
    strata = [risk_set.axes.strata[index] for index in occupied]
    units, exposed = exposure.units[occupied], exposure.by_stratum[occupied][:, at]
    variance = exposure.point_variance(at)[[*occupied, -1]]
    if strata != [ALL]:
        strata, units, exposed = (
            [*strata, ALL],
            np.append(units, units.sum()),
            np.vstack([exposed, exposed.sum(0)]),
        )
    return {
        **labels_of(risk_set),
        "segment": risk_set.segment,
        "stratum": Labels(strata, np.arange(len(strata)).repeat(len(at))),
        "t": np.tile(risk_set.t, len(strata)),
        "units": np.repeat(units, len(at)),
        "survival": np.minimum(exposed / units[:, None], 1).ravel(),
        "se": ratio(np.sqrt(variance[: len(strata)]), units[:, None]).ravel(),
    }


def _delay_rows(fleet: Fleet, product: str, lag: Lag, sale_delay: SaleDelayModel | None) -> Iterator[Part]:
    def rows(cdf: Floats, log_variance: Floats, cases: float) -> Columns:
        spread = np.sqrt(np.pad(log_variance, (0, len(cdf)))[: len(cdf)])
        return {
            "product": product,
            "t": np.arange(len(cdf), dtype=float),
            "unit": fleet.axes.unit("age"),
            "probability": np.diff(cdf, prepend=0.0),
            "cdf": np.minimum(cdf, 1),
            "se": cdf * spread,
            "cases": round(cases),
        }

    if lag.claims and fleet.settings.analysis.reporting_lag is not False:
        yield "reporting_lag", rows(lag.delay.cdf, lag.delay.log_variance, lag.claims)
    if sale_delay:
        yield (
            "sale_delay",
            rows(np.cumsum(sale_delay.fit.probabilities), sale_delay.errors.log_variance, sale_delay.cases),
        )


def _monthly_returns(fleet: Fleet) -> Iterator[Part]:
    """Units by month of sale, and their claims in each month since; months with no claim hold 0."""
    for group in fleet.whole_groups():
        by_age = np.sum([each.units_by_age() for each in group.populations], axis=0)
        tick = "datetime64[M]" if fleet.settings.monthly else "datetime64[D]"
        month = (np.datetime64(fleet.as_of).astype(tick) - np.arange(len(by_age))).astype("datetime64[M]")
        ago = (month[0] - month).astype(np.int64)
        units, months = np.bincount(ago, by_age), ago[-1] + 1
        claims = np.zeros(months * months)
        for each in group.wholes or group.populations:
            place = ago[each.column("in_service")] * months + ago[each.column("truncation_time")]
            claims += np.bincount(place, each.column("quantity"), months * months)
        sold, failed = np.nonzero(np.tri(months, dtype=bool) & (units > 0)[:, None])
        columns = {
            "product": group.product,
            "sale_month": (month[0] - sold).astype("datetime64[D]"),
            "failure_month": (month[0] - failed).astype("datetime64[D]"),
            "months_in_service": sold - failed,
            "units": units[sold],
            "claims": claims[sold * months + failed].astype(np.int64),
        }
        yield "monthly_returns", columns
