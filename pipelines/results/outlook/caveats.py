"""What a reader must know before relying on a forecast."""

from collections.abc import Iterator

from pipelines.exposure.fleet import Fleet
from pipelines.findings import Finding
from pipelines.results.outlook.product_outlook import ProductOutlook
from pipelines.results.outlook.rows import product_label
from pipelines.results.outlook.schedule import Schedule

_FEW_CLAIMS = 30
_MUCH_EXTRAPOLATED, _SOME_EXTRAPOLATED = 0.25, 0.01


def caveats(fleet: Fleet, schedule: Schedule, products: list[ProductOutlook]) -> Iterator[Finding]:
    if schedule.now < 0:
        message = (
            "Ages count in months and this month is not over, so the forecasts rest on the claims reported "
            "before it. The rest of the month is forecast in proportion to its days."
        )
        yield Finding("info", "forecast_part_month", message)
    for each in products:
        yield from _of_product(
            each, product_label(each.population, fleet), fleet.config.forecast.horizon_months
        )


def _of_product(outlook: ProductOutlook, product: str, horizon: int) -> Iterator[Finding]:
    if not outlook.exposed:
        message = (
            "No forecast or reserve: no unit has been in service long enough for a claim to be on file. "
            "Totals over products count nothing for it."
        )
        yield Finding("error", "no_forecast", message, product)
        return
    if outlook.population.terms.age_limit is None:
        message = (
            f"There is no age limit, so the reserve counts only the claims reported in the next {horizon} "
            "months. State the limit under [warranty], or set horizon_months under [forecast]."
        )
        yield Finding("warning", "forecast_horizon", message, product)
    if outlook.claims_used < _FEW_CLAIMS:
        message = (
            f"The forecasts rest on few claims ({outlook.claims_used:.0f}). Go by their limits, not by the "
            "expected values. With no claim, the upper limit assumes a constant rate."
        )
        yield Finding("warning", "forecast_few_claims", message, product)
    claims = outlook.measures["claims"]
    share = claims.modelled[0, -1] / claims.value[0, -1] if claims.value[0, -1] else 0.0
    if share > _MUCH_EXTRAPOLATED:
        message = (
            f"{share:.0%} of the claims in the reserve fall at ages that few or no units have reached. Their "
            "rates continue each mode's trend; the limits cannot allow for wear-out that is yet to show."
        )
        yield Finding("warning", "forecast_extrapolated", message, product)
    if outlook.usage_unknown and share > _SOME_EXTRAPOLATED:
        message = (
            "Neither a survey nor the claims' readings say when units pass the usage limit, so the reserve "
            "is too high at ages not yet observed. Add a [survey], or state a distribution under [usage]."
        )
        yield Finding("warning", "forecast_usage_unknown", message, product)
