"""`curves` and `lives`: the share of units that have failed, by age and by usage."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import ratio
from estimators.curve_readings import cumulative_hazard, lives
from estimators.max_likelihood import ml_estimate
from estimators.moment import Estimate
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.group import Sample
from pipelines.findings import Finding
from pipelines.results.rows import curve_columns, grid_rows, labels_of
from pipelines.results.tables import Columns, Part, Tables, as_tables, texts

LIFE_FRACTIONS = np.array([0.01, 0.05, 0.10])


def curve_tables(fleet: Fleet) -> Tables:
    return as_tables(part for sample in fleet.samples() for part in _tables(sample))


def curve_rows(sample: Sample, estimator: str, estimate: Estimate) -> Columns:
    tally = sample.first_claims
    columns = curve_columns(estimate, tally.seen, sample.exposure, sample)
    accumulated = cumulative_hazard(estimate.mass, sample.ends)
    # Age 0 is itself a tick, so a curve that is read there has run for one.
    widths = np.diff(sample.t, prepend=0.0 if sample.t[0] else -1.0)
    return grid_rows(
        sample,
        tally.estimable,
        **columns,
        estimator=estimator,
        se_known_censoring=np.sqrt(estimate.var_known),
        survey_share=ratio(estimate.var_survey, estimate.se**2),
        survival=1 - columns["cdf"],
        hazard=np.diff(accumulated, axis=1, prepend=0.0) / widths,
        cumulative_hazard=accumulated,
    )


def _tables(sample: Sample) -> Iterator[Part]:
    tally, moment = sample.first_claims, sample.moment
    likeliest = ml_estimate(tally.counts, tally.claimants, sample.exposure, sample.ends, tally.squares)
    yield "curves", curve_rows(sample, "moment", moment)
    yield "curves", curve_rows(sample, "ml", likeliest)
    yield "lives", _life_rows(sample)
    yield from _findings(sample, moment)


def _life_rows(sample: Sample) -> Columns:
    tally, confidence = sample.first_claims, sample.axes.config.analysis.confidence
    found = lives(tally.counts, tally.squares, sample.exposure, LIFE_FRACTIONS, confidence)
    points = np.append(sample.axes.points(sample.scale), np.nan)
    values = {"t": points[found.point], "lower": points[found.lower], "upper": points[found.upper]}
    modes, names = texts(sample.modes)[found.row], texts(f"B{each * 100:.0f}" for each in found.fraction)
    return {**labels_of(sample), "mode": modes, "life": names, "fraction": found.fraction, **values}


def _findings(sample: Sample, moment: Estimate) -> Iterator[Finding]:
    tally = sample.first_claims
    curve = f"The {sample.scale} curve" + ("" if sample.segment == "(all)" else f" of {sample.segment}")
    for row in np.flatnonzero(moment.value[:, -1] > 1 + 1e-9):
        message = (
            f"{curve} passed 1 and was capped there. Either very few units are exposed at its end, or the "
            "sales, limits or usage rates understate the exposure."
        )
        yield Finding("warning", "estimate_above_one", message, sample.product, sample.modes[row])
    for row in np.flatnonzero(~tally.estimable):
        message = f"{curve} cannot be estimated: none of its claims has a usage reading."
        yield Finding("warning", "no_readings", message, sample.product, sample.modes[row])
    last = sample.ends[-1] if sample.ends[-1] < sample.exposure.reach else len(sample.exposure.total) - 1
    if stray := tally.seen[0, :last][sample.exposure.total[:last] == 0].sum():
        message = (
            f"{curve} leaves out {stray:,.0f} claims at values that, by the sales and the usage rates, "
            "no unit has reached."
        )
        severity = "warning" if stray > 0.02 * tally.seen[0].sum() else "info"
        yield Finding(severity, "claims_without_exposure", message, sample.product)  # type: ignore[arg-type]
