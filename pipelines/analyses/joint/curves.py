"""The `joint` rows of `curves`, `joint_lives` and `survey_sizes`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints, ratio
from estimators.intervals import no_event_bound, probability_limits, z_score
from estimators.joint.figures import Figures, Pool, crossings, half_widths, respondents_needed
from pipelines.analyses.joint.scales import FleetScales, joint_model, label_of, scale_tables, wrong_scales
from pipelines.analyses.rows import MIN_EXPOSURE
from pipelines.analyses.tables import Columns, Part, Tables, as_tables, texts
from pipelines.exposure.axes import SCALES, Scale
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.findings import Finding
from pipelines.labels import ALL

LIFE_FRACTIONS = np.array([0.01, 0.05, 0.10])
MOST_EXTRAPOLATED = 0.5
# Lives are read between the grid's points, and these multiples of its last.
_FURTHER_POINTS = np.array([1 / 1024, 1 / 128, 1 / 32, 1 / 4, 1 / 2, 1.4, 2, 3])
_SURVEY_SIZES = np.array([50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000])
_KEYS = ["product", "segment", "mode", "scale", "t"]
Grids = dict[tuple[str, str, Scale], Floats]


@dataclass(frozen=True, eq=False)
class _Curves:
    """Of one group on one scale."""

    fleet: Fleet
    product: str
    segment: str
    scale: Scale
    modes: list[str]
    t: Floats
    figures: Figures
    grid: Floats  # the values of t that are published


def with_joint_curves(fleet: Fleet, fitted: FleetScales, curves: pl.DataFrame) -> Tables:
    """Adds a joint row for each moment row, if any product has a usage scale."""
    curves = curves.with_columns(extrapolated_share=pl.lit(None, pl.Float64))
    if not any(each.has("usage") for each in fleet.products):
        return as_tables([]) | {"curves": curves}
    moment = curves.filter(estimator="moment")
    points = moment.group_by("product", "segment", "scale").agg(pl.col("t").unique().sort())
    grids: Grids = {
        (product, segment, scale): np.array(t) for product, segment, scale, t in points.iter_rows()
    }
    tables = as_tables([*scale_tables(fleet, fitted), *_parts(fleet, fitted, grids)])
    if "curves" not in tables:
        return tables | {"curves": curves}

    joint = moment.select(*_KEYS, "unit", "claims", "exposure").join(
        tables["curves"], _KEYS, maintain_order="left"
    )
    curve, accumulated = _KEYS[:-1], pl.col("cumulative_hazard")
    # Age 0 is itself a tick, so a curve that is read there has run for one.
    width = pl.col("t").diff().fill_null(pl.when(pl.col("t") > 0).then("t").otherwise(1.0))
    joint = joint.with_columns(hazard=(accumulated.diff().fill_null(accumulated) / width).over(curve))
    if "joint_lives" in tables:
        tables["joint_lives"] = tables["joint_lives"].join(moment, curve, how="semi", maintain_order="left")
    note = as_tables(_bias_note(fleet, fitted, moment, joint))["diagnostics"]
    return tables | {
        "curves": pl.concat([curves, joint.select(curves.columns)]),
        "diagnostics": pl.concat([tables["diagnostics"], note]),
    }


def _parts(fleet: Fleet, fitted: FleetScales, grids: Grids) -> Iterator[Part]:
    for group in fleet.groups:
        if group.product == ALL:
            for curves in _of_segment(
                fleet, fitted, group.segment, list(group.wholes or group.populations), grids
            ):
                yield "curves", _curve_rows(curves)
                yield from (("joint_lives", _life_rows(curves, fraction)) for fraction in LIFE_FRACTIONS)
                if group.segment == ALL and (curves.product != ALL or len(fleet.products) == 1):
                    yield from _survey_rows(curves)


def _of_segment(
    fleet: Fleet, fitted: FleetScales, segment: str, populations: list[Population], grids: Grids
) -> Iterator[_Curves]:
    """Each product's curves, and then their mean by units."""
    modes = fleet.groups[0].modes
    common = {
        scale: _with_further(grids[ALL, segment, scale]) for scale in SCALES if (ALL, segment, scale) in grids
    }
    shared = shared_sources(fleet)
    pools = {scale: Pool(len(modes), len(t), shared) for scale, t in common.items()}
    for population in populations:
        scales = [scale for scale in pools if _able(population, scale)]
        if not scales:
            continue
        model, own_modes = joint_model(population, fitted)
        product, none = label_of(fleet, population), np.zeros(0)
        own = {scale: grids.get((product, segment, scale), none) for scale in scales}
        t = {scale: np.union1d(common[scale], own[scale]) for scale in scales}
        # The whole ages up to t reach t + 1/2 on average.
        figures = model.curves(t.get("age", none) + 0.5, t.get("usage", none), shared)
        for scale in scales:
            start = len(t.get("age", none)) if scale == "usage" else 0
            on_common = figures.at(start + np.searchsorted(t[scale], common[scale]))
            pools[scale].add(on_common, float(population.service.units.sum()), places(own_modes, modes))
            if product != ALL and len(own[scale]) and population.has("usage"):
                on_own = figures.settled.at(start + np.arange(len(t[scale])))
                yield _Curves(fleet, product, segment, scale, own_modes, t[scale], on_own, own[scale])
    for scale, pool in pools.items():
        if pool.units:
            yield _Curves(
                fleet, ALL, segment, scale, modes, common[scale], pool.mean(), grids[ALL, segment, scale]
            )


def _able(population: Population, scale: Scale) -> bool:
    """On age, a population with no usage scale has joint curves only to be pooled."""
    blind = population.usage is None and any(each.usage_limited for each in population.covers)
    return population.has(scale) and not blind and bool(population.service.total.any())


def shared_sources(fleet: Fleet) -> set[str]:
    """The names of the surveys, lags and sale delays whose errors several products may have in common."""
    surveys = Counter(each.usage.source for each in fleet.products if each.usage)
    timings = Counter(source for each in fleet.products for source in each.service.shifts)
    return {source for source, products in (surveys + timings).items() if products > 1}


def places(own: list[str], every: list[str]) -> Ints:
    """Where a product's rows go among those of all products. -1: nowhere."""
    row_of = {mode: row for row, mode in enumerate(every)}
    return np.array([row_of.get(mode, -1) for mode in own])


def trusted(figures: Figures) -> np.ndarray:
    return (figures.extrapolated_share <= MOST_EXTRAPOLATED) & (figures.one_claim * MIN_EXPOSURE <= 1)


def _with_further(grid: Floats) -> Floats:
    return np.union1d(grid, grid[-1] * _FURTHER_POINTS)


def _limits(curves: _Curves) -> tuple[Floats, Floats, Floats]:
    figures, confidence = curves.figures, curves.fleet.settings.analysis.confidence
    cdf, exposed = figures.value.clip(0, 1), 1 / np.maximum(figures.one_claim, 1e-300)
    lower, upper = probability_limits(cdf, figures.se, exposed, confidence)
    # Where only the heaviest users have got as far as a mode's first claim, its curve is hardly above 0.
    return cdf, lower, np.maximum(upper, -np.expm1(-no_event_bound(exposed, confidence)))


def _curve_rows(curves: _Curves) -> Columns:
    figures, (cdf, lower, upper) = curves.figures.settled, _limits(curves)
    columns = {
        "cdf": cdf,
        "se": figures.se,
        "se_known_censoring": np.sqrt(figures.var_known),
        "survey_share": ratio(figures.var_survey, figures.se**2),
        "lower": lower,
        "upper": upper,
        "survival": 1 - cdf,
        "cumulative_hazard": np.abs(np.log1p(-np.minimum(cdf, 1 - 1e-9))),
        "reliable": trusted(figures) & (cdf < 1 - 1e-6) & (curves.t <= _stops(curves)[:, None]),
        "extrapolated_share": figures.extrapolated_share,
    }
    points = np.searchsorted(curves.t, curves.grid)
    return {
        **_labels(curves),
        "mode": texts(curves.modes).repeat(len(points)),
        "t": np.tile(curves.grid, len(curves.modes)),
        "estimator": "joint",
        **{name: values[:, points].ravel() for name, values in columns.items()},
    }


def _stops(curves: _Curves) -> Floats:
    """For each row, the first point at which claims that it needs stop although their cover does not."""
    first = dict.fromkeys(curves.modes, np.inf)
    for product in curves.fleet.products:
        for mode, stop in product.stops.items() if curves.product in (ALL, product.product) else ():
            for row in {mode, ALL} & first.keys():
                first[row] = min(first[row], getattr(stop, curves.scale) or np.inf)
    return np.array(list(first.values()))


def _labels(curves: _Curves) -> dict[str, str]:
    return {"product": curves.product, "segment": curves.segment, "scale": curves.scale}


def _life_rows(curves: _Curves, fraction: float) -> Columns:
    """The limits of a life are where the curve's limits pass its share."""
    kept = curves.t <= curves.grid[-1] * _FURTHER_POINTS[-1]
    t = curves.t[kept]
    life, upper, lower = (crossings(t, each[:, kept], fraction) for each in _limits(curves))
    rows = np.flatnonzero(~np.isnan(life))
    extrapolated = curves.figures.extrapolated_share
    return {
        **_labels(curves),
        "mode": texts(curves.modes)[rows],
        "life": f"B{fraction * 100:.0f}",
        "fraction": fraction,
        "t": life[rows],
        "unit": curves.fleet.axes.unit(curves.scale),
        "lower": np.minimum(lower, life)[rows],
        "upper": np.maximum(upper, life)[rows],
        "extrapolated_share": np.array([np.interp(life[row], curves.t, extrapolated[row]) for row in rows]),
    }


def _survey_rows(curves: _Curves) -> Iterator[Part]:
    fleet, figures = curves.fleet, curves.figures
    usage = next(each.usage for each in fleet.products if curves.product in (ALL, each.product))
    points = np.searchsorted(curves.t, curves.grid)
    points = points[trusted(figures)[0, points] & (figures.value[0, points] > 0)]
    if not usage or not len(points):
        return
    point, analysis = int(points[-1]), fleet.settings.analysis
    z, current = z_score(analysis.confidence), [usage.respondents] if usage.respondents else []
    sizes = np.array([*_SURVEY_SIZES, *current], dtype=float)
    columns = {
        "product": curves.product,
        "scale": curves.scale,
        "t": float(curves.t[point]),
        "unit": fleet.axes.unit(curves.scale),
        "least_half_width": float(half_widths(figures, point, np.array([np.inf]), z)[0]),
    }
    kinds = texts(["grid"] * len(_SURVEY_SIZES) + ["current"] * len(current))
    widths = half_widths(figures, point, sizes, z)
    yield (
        "survey_sizes",
        columns | {"kind": kinds, "respondents": sizes.astype(np.int64), "relative_half_width": widths},
    )
    needed = respondents_needed(figures, point, analysis.precision, z)
    yield (
        "survey_sizes",
        columns
        | {"kind": texts(["needed"]), "respondents": needed, "relative_half_width": analysis.precision},
    )


def _bias_note(
    fleet: Fleet, fitted: FleetScales, moment: pl.DataFrame, joint: pl.DataFrame
) -> Iterator[Finding]:
    """One note for the run: on each scale, the largest gap between the two curves for all modes."""
    both = moment.filter("reliable", segment=ALL, mode=ALL).join(
        joint.filter("reliable"), _KEYS, suffix="_joint"
    )
    last = both.filter(pl.col("t") == pl.col("t").max().over("product", "scale"), pl.col("cdf_joint") > 0)
    gaps = last.select("product", "scale", "t", "unit", gap=pl.col("cdf") / pl.col("cdf_joint") - 1)
    gaps = gaps.sort(pl.col("gap").abs().round(9), "product", descending=[True, False])
    wrong, sizes = {scale for _, _, scale in wrong_scales(fleet, fitted)}, []
    for scale in SCALES:
        if scale in wrong and len(rows := gaps.filter(scale=scale)):
            product, _, t, unit, gap = rows.row(0)
            side, whose = "low" if gap < 0 else "high", "" if product == ALL else f" for {product}"
            sizes.append(f"{abs(gap):.0%} too {side} at {t:,.10g} {unit}{whose}")
    if wrong:
        size = f" For all modes together they are up to {', and '.join(sizes)}." if sizes else ""
        message = (
            "The moment and maximum-likelihood curves are distorted on a scale that does not drive a mode, "
            f"or where usage slows.{size} The joint curves correct that: read those."
        )
        yield Finding("info", "wrong_scale", message)
