"""`usage_class_curves` and `scale_verdicts`: do light and heavy users fail alike, and on which scale?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.counts import Counts
from estimators.exposure import Exposure, pooled
from estimators.moment import moment_curves
from estimators.scale_test import Driver, Trend, TrendScore, UsageClass, drivers, trend_score
from estimators.usage import UsageRates, class_share
from pipelines.analyses.rows import by_group, curve_columns, grid_rows, shown, where_exposed
from pipelines.analyses.tables import Columns, Labels, Part, texts
from pipelines.exposure.axes import Scale
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.risk_set import Group, RiskSet, claimed_modes
from pipelines.labels import ALL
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


@dataclass(frozen=True, eq=False)
class _Scores:
    """The populations' scores of a trend over the classes. The pool works out what each product needs too."""

    shared: set[str]  # the sources of error that several products have
    alone: dict[tuple[Population, Scale], tuple[list[str], TrendScore]]  # with the modes of its rows


def usage_class_tables(fleet: Fleet) -> Iterator[Part]:
    scores = _Scores(fleet.shared_sources(), {})

    def parts(group: Group) -> Iterator[Part]:
        for each in group.with_covers():
            if on_usage := each.risk_set("usage"):
                yield from _tables(each, on_usage, scores)

    return by_group(fleet.whole_groups(), parts)


def _tables(group: Group, on_usage: RiskSet, scores: _Scores) -> Iterator[Part]:
    on_age, trends = group.risk_set("age"), []
    if on_age is None or on_age.populations != on_usage.populations:
        on_age = on_usage.of_populations(on_usage.populations, "age")
    for risk_set in (on_age, on_usage):
        exposures, trend = _exposures_and_trend(risk_set, scores)
        trends.append(trend)
        yield from (
            ("usage_class_curves", where_exposed(rows)) for rows in _class_curves(risk_set, exposures)
        )
    yield from shown(on_usage, [("scale_verdicts", _verdict_rows(on_usage, *trends))])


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


def _exposures_and_trend(risk_set: RiskSet, scores: _Scores) -> tuple[list[Exposure], Trend]:
    """Each class's exposure. For the trend, products are compared within themselves, since they differ in
    both usage and reliability."""
    exposures, total = list[Exposure](), TrendScore.none(len(risk_set.modes))
    for population in counted(risk_set.populations, "products"):
        classes, key = _classes_of(population), (population, risk_set.scale)
        own = [population.exposure(risk_set.scale, bounds) for bounds in classes.bounds]
        exposures = [pooled(pair) for pair in zip(exposures, own, strict=True)] if exposures else own
        if len(risk_set.populations) == 1 and key in scores.alone:
            modes, score = scores.alone.pop(key)
        else:
            modes = [ALL, *sorted(claimed_modes([population]))] if len(risk_set.modes) > 1 else [ALL]
            counts, _ = _by_class(replace(risk_set, modes=modes, populations=[population], kept=None))
            log_rates = map(classes.usage.log_mean, classes.bounds)
            score = trend_score(list(map(UsageClass, log_rates, counts, own)), scores.shared)
            scores.alone[key] = modes, score.alone()
        total.add(score, np.array([risk_set.row_of[mode] for mode in modes]))
    return exposures, total.trend()


def _class_curves(risk_set: RiskSet, exposures: list[Exposure]) -> Iterator[Columns]:
    """It empties the list, so that only one class's errors are in memory at a time."""
    classes, (by_class, estimable) = list(map(_classes_of, risk_set.populations)), _by_class(risk_set)
    same_cuts = all(np.array_equal(each.cuts_per_year, classes[0].cuts_per_year) for each in classes)
    cuts = [0.0, *classes[0].cuts_per_year.tolist(), None]
    units = np.array([each.population.service.units.sum() for each in classes])
    for index, counts in enumerate(by_class):
        if not (exposure := exposures.pop(0)).reach:
            continue
        share, share_se = class_share(
            [(each.usage, each.bounds[index]) for each in classes], units / units.sum()
        )
        yield grid_rows(
            risk_set,
            estimable,
            **curve_columns(moment_curves(counts, exposure, risk_set.ends), counts, exposure, risk_set),
            usage_class=index + 1,
            rate_from=cuts[index] if same_cuts else None,
            rate_to=cuts[index + 1] if same_cuts else None,
            share=share,
            share_se=share_se,
        )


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
