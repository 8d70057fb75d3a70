"""`usage_class_curves` and `scale_verdicts`: do light and heavy users fail alike, and on which scale?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from estimators.arrays import Floats
from estimators.exposure import pooled
from estimators.moment import moment_estimate
from estimators.scale_test import Driver, Trend, UsageClass, class_trend, drivers
from estimators.usage import UsageRates, class_share
from pipelines.analyses.rows import by_group, curve_columns, grid_rows, shown, where_exposed
from pipelines.analyses.tables import Columns, Part, Tables, as_tables, texts
from pipelines.exposure.axes import Scale
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population, Variants
from pipelines.exposure.risk_set import EventCounts, Group, RiskSet

VERDICTS: dict[Driver, tuple[str, str]] = {
    "usage": ("usage", "Driven by usage: heavy users fail sooner, but at the same usage as light users."),
    "age": ("age", "Driven by age: light and heavy users fail at the same age."),
    "both": ("both", "Driven by both age and usage: light and heavy users differ on either scale."),
    "unclear": ("too few claims", "Too few claims to tell whether age or usage drives it."),
}


@dataclass(frozen=True, eq=False)
class Classes:
    """One population's usage classes."""

    population: Population
    usage: UsageRates
    cuts_per_year: Floats

    @property
    def bounds(self) -> list[tuple[float, float]]:
        # The nudge keeps a rate that is exactly on a cut in the class above it.
        cuts = self.cuts_per_year / self.population.axes.ticks_per_year * (1 - 1e-12)
        return list(pairwise([0.0, *cuts, np.inf]))


def usage_class_tables(fleet: Fleet) -> Tables:
    exposures = Variants()

    def parts(group: Group) -> Iterator[Part]:
        for each in group.with_covers():
            if on_usage := each.risk_set("usage"):
                yield from shown(on_usage, _tables(each, on_usage, exposures))

    return where_exposed(as_tables(by_group(fleet.whole_groups(), parts)), "usage_class_curves")


def _tables(group: Group, on_usage: RiskSet, exposures: Variants) -> Iterator[Part]:
    for risk_set in _on_both_scales(group, on_usage).values():
        yield from (("usage_class_curves", rows) for rows in _class_curves(risk_set, exposures))
    yield "scale_verdicts", _verdict_rows(group, on_usage, exposures)


def _classes_in(risk_set: RiskSet) -> list[Classes]:
    axes, classes = risk_set.axes, []
    for population in risk_set.populations:
        if usage := population.usage:
            quartiles = usage.quantile(np.array([0.25, 0.5, 0.75])) * axes.ticks_per_year
            cuts = axes.settings.analysis.usage_classes or [float(f"{cut:.3g}") for cut in quartiles]
            classes.append(Classes(population, usage, np.array(cuts, dtype=float)))
    return classes


def _on_both_scales(group: Group, on_usage: RiskSet) -> dict[Scale, RiskSet]:
    """Of the populations that have a usage curve."""
    on_age = group.risk_set("age")
    if on_age is None or on_age.populations != on_usage.populations:
        on_age = _alone(on_usage, "age", on_usage.populations)
    return {"age": on_age, "usage": on_usage}


def _alone(risk_set: RiskSet, scale: Scale, populations: Sequence[Population]) -> RiskSet:
    exposure = pooled([each.exposure(scale) for each in populations])
    return replace(risk_set, scale=scale, populations=populations, exposure=exposure, parts=())


def _by_class(risk_set: RiskSet) -> list[EventCounts]:
    entries, classes = risk_set.entries(need_reading=True), _classes_in(risk_set)
    class_of_claim = [
        np.searchsorted([low for low, _ in each.bounds[1:]], each.population.column("rate"), "right")
        for each in classes
    ]
    class_of = np.concatenate(class_of_claim)[entries.claim]
    return [
        risk_set.count(entries.take(np.flatnonzero(class_of == n))) for n in range(len(classes[0].bounds))
    ]


def _class_curves(risk_set: RiskSet, exposures: Variants) -> Iterator[Columns]:
    classes = _classes_in(risk_set)
    same_cuts = all(np.array_equal(each.cuts_per_year, classes[0].cuts_per_year) for each in classes)
    cuts = [0.0, *classes[0].cuts_per_year.tolist(), None]
    units = np.array([each.population.service.units.sum() for each in classes])
    for index, events in enumerate(risk_set.event_counts("by class", _by_class)):
        exposure = pooled(
            [exposures.of(each.population, risk_set.scale, each.bounds[index]) for each in classes]
        )
        if not exposure.reach:
            continue
        estimate = moment_estimate(events.counts, exposure, risk_set.ends, events.squares)
        share, share_se = class_share(
            [(each.usage, each.bounds[index]) for each in classes], units / units.sum()
        )
        yield grid_rows(
            risk_set,
            events.estimable,
            **curve_columns(estimate, events.seen, exposure, risk_set),
            usage_class=index + 1,
            rate_from=cuts[index] if same_cuts else None,
            rate_to=cuts[index + 1] if same_cuts else None,
            share=share,
            share_se=share_se,
        )


def _trend(risk_set: RiskSet, exposures: Variants) -> Trend:
    """Products are compared within themselves, since they differ in both usage and reliability."""
    parts = risk_set.parts or [risk_set]
    if len(parts) < len(risk_set.populations):
        parts = [_alone(risk_set, risk_set.scale, [each]) for each in risk_set.populations]
    row_of = {mode: row for row, mode in enumerate(risk_set.modes)}

    def compared(part: RiskSet) -> tuple[list[int], list[UsageClass]]:
        (classes,) = _classes_in(part)
        return [row_of[mode] for mode in part.modes], [
            UsageClass(
                classes.usage.log_mean(bounds),
                events.counts,
                exposures.of(classes.population, part.scale, bounds),
            )
            for bounds, events in zip(classes.bounds, part.event_counts("by class", _by_class), strict=True)
        ]

    return class_trend(map(compared, parts), len(row_of))


def _verdict_rows(group: Group, on_usage: RiskSet, exposures: Variants) -> Columns:
    by_age, by_usage = (_trend(each, exposures) for each in _on_both_scales(group, on_usage).values())
    claims = on_usage.first_claims.seen.sum(axis=1)
    found = [VERDICTS[driver] for driver in drivers(by_age, by_usage, claims)]
    return {
        "product": on_usage.product,
        "mode": texts(on_usage.modes),
        "verdict": texts(verdict for verdict, _ in found),
        "message": texts(message for _, message in found),
        "claims": claims.astype(np.int64),
        "age_trend": by_age.slope,
        "age_p_value": by_age.p_value,
        "usage_trend": by_usage.slope,
        "usage_p_value": by_usage.p_value,
    }
