"""The limits that the config states for each product."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from pipelines.config.analysis import ExposureSettings, Limits
from pipelines.labels import setting_for


@dataclass(frozen=True)
class Terms:
    age_limit: int | None  # in ticks, inclusive
    usage_limit: float | None

    @classmethod
    def of(cls, age_limit: float, usage_limit: float) -> "Terms":
        """From limits that are infinite where there is none, as they are in columns."""
        return cls(None if age_limit == inf else int(age_limit), None if usage_limit == inf else usage_limit)


def terms_of(product: str, settings: ExposureSettings) -> Terms:
    """The product's general limits, to which [[warranty.terms]] and end dates make exceptions."""
    own, general = setting_for(product, settings.warranty.products) or Limits(), settings.warranty
    return Terms(
        own.age_limit(settings.monthly) or general.age_limit(settings.monthly),
        own.usage_limit or general.usage_limit,
    )


def stated_terms(product: str, settings: ExposureSettings) -> list[Terms]:
    """The product's general limits, and then what each entry of [[warranty.terms]] would make of them."""
    general = terms_of(product, settings)
    special = [
        Terms.of(
            entry.age_limit(settings.monthly) or general.age_limit or inf,
            entry.usage_limit or general.usage_limit or inf,
        )
        for entry in settings.warranty.terms
    ]
    return [general, *special]


def pooled_limit(terms: Iterable[Terms], scale: str) -> float | None:
    """Where the products' limits differ, the first of them: past it, a pooled curve leaves some out."""
    limits = {getattr(each, f"{scale}_limit") for each in terms}
    return min(filter(None, limits)) if len(limits) > 1 else None
