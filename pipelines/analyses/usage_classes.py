"""`usage_class_curves` and `scale_verdicts`: do light and heavy users fail alike, and on which scale?"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.counts import Counts
from estimators.exposure import Exposure
from estimators.moment import moment_curves
from estimators.scale_test import Driver, Trend, TrendScore, UsageClass, drivers, trend_score
from estimators.usage import UsageRates, class_share
from pipelines.analyses.rows import curve_columns, grid_rows, pool_last, shown, where_exposed
from pipelines.analyses.tables import Columns, Labels, Part, texts
from pipelines.exposure.axes import Scale
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.exposure.variants import Variants
from pipelines.progress import counted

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

    def of_claims(self) -> Ints:
        """The class of each claim that has a reading, counted from 0."""
        return np.searchsorted([low for low, _ in self.bounds[1:]], self.population.column("rate"), "right")


class _Trends:
    """Products are compared within themselves, since they differ in both usage and reliability.

    It adds up their scores as they are asked for, and a pool that comes after them takes the sum.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._shared = fleet.shared_sources()
        self._row_of = {mode: row for row, mode in enumerate(fleet.groups[0].modes)}
        self._sums: dict[Hashable, tuple[set[Population], TrendScore]] = {}

    def of_one(self, risk_set: RiskSet, counts: list[Counts], exposures: list[Exposure]) -> Trend:
        """Of a risk set that has one population, from the first claims and the exposure of each class."""
        classes = _classes_of(risk_set.populations[0])
        log_rates = map(classes.usage.log_mean, classes.bounds)
        score = trend_score(list(map(UsageClass, log_rates, counts, exposures)), self._shared)
        added, total = self._sum(risk_set)
        added.add(classes.population)
        total.add(score, self._rows(risk_set))
        return score.trend()

    def of_pool(self, risk_set: RiskSet) -> Trend:
        added, total = self._sum(risk_set)
        for population in counted([each for each in risk_set.populations if each not in added], "products"):
            alone = risk_set.of_populations([population], risk_set.scale)
            exposures = [
                population.exposure(alone.scale, bounds) for bounds in _classes_of(population).bounds
            ]
            self.of_one(alone, _by_class(alone)[0], exposures)
        every, rows = total.trend(), self._rows(risk_set)
        return Trend(every.slope[rows], every.p_value[rows])

    def _sum(self, risk_set: RiskSet) -> tuple[set[Population], TrendScore]:
        if (key := (risk_set.populations[0].modes, risk_set.scale)) not in self._sums:
            self._sums[key] = set(), TrendScore.none(len(self._row_of))
        return self._sums[key]

    def _rows(self, risk_set: RiskSet) -> Ints:
        return np.array([self._row_of[mode] for mode in risk_set.modes])


def usage_class_tables(fleet: Fleet) -> Iterator[Part]:
    variants, trends = Variants(), _Trends(fleet)

    def parts(group: Group) -> Iterator[Part]:
        for each in group.with_covers():
            if on_usage := each.risk_set("usage"):
                yield from _tables(each, on_usage, variants, trends)

    return pool_last(fleet, parts)


def _tables(group: Group, on_usage: RiskSet, variants: Variants, trends: _Trends) -> Iterator[Part]:
    on_age, found = group.risk_set("age"), []
    if on_age is None or on_age.populations != on_usage.populations:
        on_age = on_usage.of_populations(on_usage.populations, "age")
    classes = {each: _classes_of(each) for each in on_usage.populations}

    def exposure(scale: Scale, index: int, population: Population) -> Exposure:
        return population.exposure(scale, classes[population].bounds[index])

    for risk_set in (on_age, on_usage):
        counts, estimable = _by_class(risk_set)
        exposures = [
            variants.of(risk_set, n, partial(exposure, risk_set.scale, n)) for n in range(len(counts))
        ]
        found.append(
            trends.of_pool(risk_set) if len(classes) > 1 else trends.of_one(risk_set, counts, exposures)
        )
        for index, own in enumerate(counts):
            # Taken off the list, only one class's errors are in memory at a time.
            if (of_class := exposures.pop(0)).reach:
                columns = curve_columns(moment_curves(own, of_class, risk_set.ends), own, of_class, risk_set)
                labels = _class_labels(list(classes.values()), index)
                yield "usage_class_curves", where_exposed(grid_rows(risk_set, estimable, **columns, **labels))
    yield from shown(on_usage, [("scale_verdicts", _verdict_rows(on_usage, *found))])


def _classes_of(population: Population) -> Classes:
    usage, axes = population.usage, population.axes
    assert usage, "only populations with usage rates have a usage scale"
    quartiles = usage.quantile(np.array([0.25, 0.5, 0.75])) * axes.ticks_per_year
    cuts = axes.settings.analysis.usage_classes or [float(f"{cut:.3g}") for cut in quartiles]
    return Classes(population, usage, np.array(cuts, dtype=float))


def _by_class(risk_set: RiskSet) -> tuple[list[Counts], Bools]:
    """The first claims of each class, and which rows are estimable."""
    (pieces, estimable), rows, counts = (
        risk_set.pieces(firsts=True, need_reading=True),
        len(risk_set.modes),
        [],
    )
    for piece in pieces:
        classes = list(map(_classes_of, piece.populations))
        class_of, number = np.concatenate([each.of_claims() for each in classes]), len(classes[0].bounds)
        for placing in piece.placings(firsts=True):
            listed, claim = piece.listed(*placing, need_reading=True)
            listed = replace(listed, row=class_of[claim] * rows + listed.row)
            counts.append(Counts.of(listed, number * rows, len(risk_set.exposure.total)))
    every = Counts.summed(counts)
    return [every.of_rows(slice(start, start + rows)) for start in range(0, number * rows, rows)], estimable


def _class_labels(classes: list[Classes], index: int) -> Columns:
    same_cuts = all(np.array_equal(each.cuts_per_year, classes[0].cuts_per_year) for each in classes)
    cuts = [0.0, *classes[0].cuts_per_year.tolist(), None]
    units = np.array([each.population.service.units.sum() for each in classes])
    share, share_se = class_share([(each.usage, each.bounds[index]) for each in classes], units / units.sum())
    return {
        "usage_class": index + 1,
        "rate_from": cuts[index] if same_cuts else None,
        "rate_to": cuts[index + 1] if same_cuts else None,
        "share": share,
        "share_se": share_se,
    }


def _verdict_rows(on_usage: RiskSet, by_age: Trend, by_usage: Trend) -> Columns:
    counts = on_usage.first_claims.counts
    claims = counts.places.sums(counts.seen)
    found = [VERDICTS[driver] for driver in drivers(by_age, by_usage, claims)]
    return {
        "product": on_usage.product,
        "mode": Labels(on_usage.modes, np.arange(len(claims))),
        "verdict": texts(verdict for verdict, _ in found),
        "message": texts(message for _, message in found),
        "claims": claims.astype(np.int64),
        "age_trend": by_age.slope,
        "age_p_value": by_age.p_value,
        "usage_trend": by_usage.slope,
        "usage_p_value": by_usage.p_value,
    }
