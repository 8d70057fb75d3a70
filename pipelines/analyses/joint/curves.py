"""The `joint` rows of `curves`, `joint_lives` and `survey_sizes`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints, narrow, ratio
from estimators.curve_readings import hazards
from estimators.intervals import no_event_bound, probability_limits, z_score
from estimators.joint.figures import Figures, Pool, crossings, half_widths, respondents_needed
from pipelines.analyses.joint.scales import FleetScales, joint_model, label_of, scale_tables, wrong_scales
from pipelines.analyses.rows import MIN_EXPOSURE
from pipelines.analyses.tables import Columns, Labels, Part, texts
from pipelines.exposure.axes import SCALES, Scale
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.risk_set import Group
from pipelines.findings import Finding
from pipelines.labels import ALL
from pipelines.progress import counted

LIFE_FRACTIONS = np.array([0.01, 0.05, 0.10])
MOST_EXTRAPOLATED = 0.5
# Lives are read between the grid's points, and these multiples of its last.
_FURTHER_POINTS = np.array([1 / 1024, 1 / 128, 1 / 32, 1 / 4, 1 / 2, 1.4, 2, 3])
_SURVEY_SIZES = np.array([50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000])


@dataclass(frozen=True, eq=False)
class MomentCurves:
    """What the joint curves take from the moment curves of one risk set, whose rows they follow."""

    scale: Scale
    modes: list[str]
    t: Floats
    claims: Ints  # (modes, t)
    exposure: Floats  # (t,)
    any_mode: Floats | None  # (t,): the curve of all modes if it is among them; NaN where it is not reliable

    @classmethod
    def of(cls, rows: Columns, t: Floats) -> "MomentCurves":
        """From its rows of `curves`."""
        first, labels = slice(len(t)), rows["mode"][:: len(t)]
        modes = [labels.names[code] for code in labels.codes.tolist()]
        curve = np.where(rows["reliable"][first], rows["cdf"][first], np.nan) if modes[0] == ALL else None
        claims = narrow(rows["claims"]).reshape(-1, len(t))
        return cls(rows["scale"], modes, t, claims, rows["exposure"][first].copy(), curve)


Moments = Mapping[tuple[str, str], list[MomentCurves]]
"""By product and segment, in the order of their rows."""


@dataclass(frozen=True, eq=False)
class _Curves:
    """The joint curves of one group on one scale."""

    fleet: Fleet
    product: str
    segment: str
    scale: Scale
    modes: list[str]
    t: Floats
    figures: Figures
    grid: Floats  # the values of t that are published
    limits: tuple[Floats, Floats, Floats] = field(init=False)  # the curve, its lower and its upper limit

    def __post_init__(self) -> None:
        figures, confidence = self.figures, self.fleet.settings.analysis.confidence
        cdf, exposed = figures.value.clip(0, 1), 1 / np.maximum(figures.one_claim, 1e-300)
        lower, upper = probability_limits(cdf, figures.se, exposed, confidence)
        # Where only the heaviest users have got as far as a mode's first claim, its curve is hardly above 0.
        upper = np.maximum(upper, -np.expm1(-no_event_bound(exposed, confidence)))
        object.__setattr__(self, "limits", (cdf, lower, upper))


class _Gap(NamedTuple):
    """How far the moment curve of all modes is above the joint one, at the last point that both can show."""

    product: str
    scale: Scale
    t: float
    share: float


def joint_tables(fleet: Fleet, fitted: FleetScales, moments: Moments) -> Iterator[Part]:
    """A joint row of `curves` for each moment row, after those and in their order, and the other tables."""
    yield from scale_tables(fleet, fitted)
    rank_of, gaps = {key: rank for rank, key in enumerate(moments, 1)}, list[_Gap]()
    pools = (group for group in fleet.groups if group.product == ALL)
    for by_scale in chain.from_iterable(_of_segment(fleet, fitted, pool, moments) for pool in pools):
        for curves in by_scale.values():
            key = curves.product, curves.segment
            modes = {mode for each in moments[key] if each.scale == curves.scale for mode in each.modes}
            yield from (("joint_lives", _life_rows(curves, modes, fraction)) for fraction in LIFE_FRACTIONS)
            if curves.segment == ALL and (curves.product != ALL or len(fleet.products) == 1):
                yield from _survey_rows(curves)
        for moment in moments[key]:
            if moment.scale in by_scale:
                yield "curves", (rows := _curve_rows(by_scale[moment.scale], moment)), rank_of[key]
                gaps += _gap(moment, rows) if key[1] == ALL else ()
    yield from _bias_note(fleet, fitted, gaps)


def _of_segment(
    fleet: Fleet, fitted: FleetScales, pool: Group, moments: Moments
) -> Iterator[dict[Scale, _Curves]]:
    """Each product's curves, and then their mean by units. A group that has none is left out."""
    modes, segment, none = fleet.groups[0].modes, pool.segment, np.zeros(0)

    def grid(product: str, scale: Scale) -> Floats:
        return reduce(np.union1d, [each.t for each in moments[product, segment] if each.scale == scale], none)

    common = {scale: _with_further(grid(ALL, scale)) for scale in SCALES if len(grid(ALL, scale))}
    shared, row_of = fleet.shared_sources(), {mode: row for row, mode in enumerate(modes)}
    pools = {scale: Pool(len(modes), len(t), shared) for scale, t in common.items()}
    for population in counted(pool.wholes or pool.populations, "products"):
        scales = [scale for scale in pools if _able(population, scale)]
        if not scales:
            continue
        model, own_modes = joint_model(population, fitted)
        product, found = label_of(fleet, population), {}
        own = {scale: grid(product, scale) for scale in scales}
        t = {scale: np.union1d(common[scale], own[scale]) for scale in scales}
        # The whole ages up to t reach t + 1/2 on average.
        figures = model.curves(t.get("age", none) + 0.5, t.get("usage", none), shared)
        for scale in scales:
            start = len(t.get("age", none)) if scale == "usage" else 0
            on_common = figures.at(start + np.searchsorted(t[scale], common[scale]))
            pools[scale].add(on_common, float(population.service.units.sum()), places(own_modes, row_of))
            if product != ALL and len(own[scale]) and population.has("usage"):
                on_own = figures.settled.at(start + np.arange(len(t[scale])))
                found[scale] = _Curves(
                    fleet, product, segment, scale, own_modes, t[scale], on_own, own[scale]
                )
        yield from [found] if found else []
    means = {
        scale: _Curves(fleet, ALL, segment, scale, modes, common[scale], each.mean(), grid(ALL, scale))
        for scale, each in pools.items()
        if each.units
    }
    yield from [means] if means else []


def _able(population: Population, scale: Scale) -> bool:
    """On age, a population with no usage scale has joint curves only to be pooled."""
    blind = population.usage is None and any(each.usage_limited for each in population.covers)
    return population.has(scale) and not blind and bool(population.service.total.any())


def places(own: list[str], row_of: Mapping[str, int]) -> Ints:
    """Where a product's rows go among those of all products. -1: nowhere."""
    return np.array([row_of.get(mode, -1) for mode in own])


def trusted(figures: Figures) -> np.ndarray:
    return (figures.extrapolated_share <= MOST_EXTRAPOLATED) & (figures.one_claim * MIN_EXPOSURE <= 1)


def _with_further(grid: Floats) -> Floats:
    return np.union1d(grid, grid[-1] * _FURTHER_POINTS)


def _curve_rows(curves: _Curves, moment: MomentCurves) -> Columns:
    rows = places(moment.modes, {mode: row for row, mode in enumerate(curves.modes)})
    at = np.ix_(rows[rows >= 0], np.searchsorted(curves.t, moment.t))
    figures, (cdf, lower, upper) = curves.figures.settled, (each[at] for each in curves.limits)
    se, accumulated = figures.se[at], np.abs(np.log1p(-np.minimum(cdf, 1 - 1e-9)))
    columns = {
        "t": np.broadcast_to(moment.t, cdf.shape),
        "claims": moment.claims[rows >= 0],
        "exposure": np.broadcast_to(moment.exposure, cdf.shape),
        "cdf": cdf,
        "se": se,
        "se_known_censoring": np.sqrt(figures.var_known[at]),
        "survey_share": ratio(figures.var_survey[at], se**2),
        "lower": lower,
        "upper": upper,
        "survival": 1 - cdf,
        "hazard": hazards(moment.t, accumulated),
        "cumulative_hazard": accumulated,
        "reliable": trusted(figures)[at] & (cdf < 1 - 1e-6) & (moment.t <= _stops(curves)[at[0]]),
        "extrapolated_share": figures.extrapolated_share[at],
    }
    return {
        **_labels(curves),
        "mode": Labels(curves.modes, at[0].repeat(len(moment.t))),
        "estimator": "joint",
        **{name: values.ravel() for name, values in columns.items()},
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
    unit = curves.fleet.axes.unit(curves.scale)
    return {"product": curves.product, "segment": curves.segment, "scale": curves.scale, "unit": unit}


def _life_rows(curves: _Curves, modes: set[str], fraction: float) -> Columns:
    """Of those modes. The limits of a life are where the curve's limits pass its share."""
    kept = curves.t <= curves.grid[-1] * _FURTHER_POINTS[-1]
    reaching = np.flatnonzero((curves.limits[0][:, kept] >= fraction).any(axis=1)).tolist()
    rows = np.array([row for row in reaching if curves.modes[row] in modes], dtype=np.int64)
    life, upper, lower = (crossings(curves.t[kept], each[rows][:, kept], fraction) for each in curves.limits)
    extrapolated = zip(life, curves.figures.extrapolated_share[rows], strict=True)
    return {
        **_labels(curves),
        "mode": Labels(curves.modes, rows),
        "life": f"B{fraction * 100:.0f}",
        "fraction": fraction,
        "t": life,
        "lower": np.minimum(lower, life),
        "upper": np.maximum(upper, life),
        "extrapolated_share": np.array([np.interp(t, curves.t, shares) for t, shares in extrapolated]),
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


def _gap(moment: MomentCurves, joint: Columns) -> Iterator[_Gap]:
    if moment.any_mode is not None:
        both = np.flatnonzero(joint["reliable"][: len(moment.t)] & ~np.isnan(moment.any_mode))
        if len(both) and (cdf := joint["cdf"][both[-1]]) > 0:
            yield _Gap(
                joint["product"], moment.scale, moment.t[both[-1]], moment.any_mode[both[-1]] / cdf - 1
            )


def _bias_note(fleet: Fleet, fitted: FleetScales, gaps: list[_Gap]) -> Iterator[Finding]:
    """One note for the run: on each scale, the largest gap between the two curves for all modes."""
    wrong, sizes = {scale for _, _, scale in wrong_scales(fleet, fitted)}, []
    for scale in SCALES:
        if scale in wrong and (own := [each for each in gaps if each.scale == scale]):
            product, _, t, gap = min(own, key=lambda each: (-round(abs(each.share), 9), each.product))
            side, whose = "low" if gap < 0 else "high", "" if product == ALL else f" for {product}"
            sizes.append(f"{abs(gap):.0%} too {side} at {t:,.10g} {fleet.axes.unit(scale)}{whose}")
    if wrong:
        size = f" For all modes together they are up to {', and '.join(sizes)}." if sizes else ""
        message = (
            "The moment and maximum-likelihood curves are distorted on a scale that does not drive a mode, "
            f"or where usage slows.{size} The joint curves correct that: read those."
        )
        yield Finding("info", "wrong_scale", message)
