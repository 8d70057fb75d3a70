"""The warranty's limits for one product."""

from collections.abc import Iterable
from dataclasses import dataclass

from pipelines.config.analysis import ExposureSettings, Limits
from pipelines.labels import setting_for


@dataclass(frozen=True)
class Terms:
    age_limit: int | None  # in ticks, inclusive
    usage_limit: float | None


def terms_of(product: str, settings: ExposureSettings) -> Terms:
    own, general = setting_for(product, settings.warranty.products) or Limits(), settings.warranty
    return Terms(
        own.age_limit(settings.monthly) or general.age_limit(settings.monthly),
        own.usage_limit or general.usage_limit,
    )


def pooled_limit(terms: Iterable[Terms], scale: str) -> float | None:
    """Where the products' limits differ, the first of them: past it, a pooled curve leaves some out."""
    limits = {getattr(each, f"{scale}_limit") for each in terms}
    return min(filter(None, limits)) if len(limits) > 1 else None
