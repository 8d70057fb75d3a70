"""The figure of a fit to one life table: the data beside the model, with its confidence bounds."""

from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from estimators.arrays import Floats
from estimators.intervals import mean_limits
from estimators.lifetime import checks, processes, quantities
from estimators.lifetime.catalogue import FAMILIES, SIMPLE
from estimators.lifetime.fitting import Fit
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.location_scale import LocationScale, has_proportional_hazards, paper_height
from estimators.lifetime.nonparametric import step_curve
from estimators.lifetime.wald import wald
from pipelines.analyses.life_tables.analysis import Analysis, Lives, Repeats, ranked_fits
from pipelines.analyses.life_tables.estimates import Result
from pipelines.errors import InputError

COLOURS = ("#1f5f99", "#c77d0a", "#2e8b6b", "#b3302a", "#7a5aa6", "#8a96a3")
INK = "#1c2733"
MOST_POINTS, LINE_POINTS, PANEL_HEIGHT = 1000, 120, 380
PERCENTS = np.array([*10.0 ** np.arange(-8, 1), 2, 5, 10, 20, 50, 80, 95, 99, 99.9])


@dataclass
class Panel:
    title: str
    x_axis: dict[str, Any]
    y_axis: dict[str, Any]
    traces: list[go.Scatter] = field(default_factory=list)

    def draw(self, name: str, x: Any, y: Any, colour: str = COLOURS[0], **style: Any) -> None:
        style = {"mode": "lines", "line_color": colour, "marker_color": colour} | style
        self.traces.append(go.Scatter(name=escape(name, quote=False), x=x, y=y, **style))

    def band(self, name: str, x: Floats, lower: Floats, upper: Floats, **style: Any) -> None:
        outline = np.r_[x, np.nan, x], np.r_[lower, np.nan, upper]
        self.draw(name, *outline, line_dash="dash", line_width=1, hoverinfo="skip", **style)


def fit_figure(analysis: Analysis) -> go.Figure:
    confidence, panels = analysis.request.confidence, []
    for part, result in zip(analysis.parts, analysis.result.get("modes", [analysis.result]), strict=True):
        if isinstance(part, Repeats):
            own = [_mean_function(part, result["distribution"], confidence)]
        elif part.fits:
            own = [_probability_plot(part, confidence), *_side_by_side(part), *_region(result, confidence)]
        else:
            own = [_hazard_ratios(result, confidence)]
        if not result["converged"]:
            own[0].title += f"<br><sub>No fit: {result['reason']}.</sub>"
        for panel in own if result.get("mode") else ():
            panel.title = f"{escape(result['mode'], quote=False)}: {panel.title}"
        panels += own
    figure = make_subplots(
        len(panels), 1, subplot_titles=[panel.title for panel in panels], vertical_spacing=0.28 / len(panels)
    )
    for row, panel in enumerate(panels, 1):
        legend = "legend" if row == 1 else f"legend{row}"
        for trace in panel.traces:
            figure.add_trace(trace.update(legend=legend), row, 1)
        figure.update_xaxes(panel.x_axis, row=row).update_yaxes(panel.y_axis, row=row)
        figure.update_layout({legend: {"y": figure.get_subplot(row, 1).yaxis.domain[1], "yanchor": "top"}})
    return figure.update_layout(
        template="plotly_white", height=PANEL_HEIGHT * len(panels) + 120, showlegend=True
    )


def save_fit_figure(analysis: Analysis, path: Path) -> None:
    """As one page that works offline."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--plot: {path} would be a web page. Give a name that ends in .html.")
    if path.exists() and path.samefile(analysis.request.place):
        raise InputError(f"--plot: {path} is the life table itself. Give another name.")
    try:
        fit_figure(analysis).write_html(path, config={"displaylogo": False})
    except OSError as error:
        raise InputError(
            f"--plot: {path}: {error.strerror}. Check the folder and its permissions."
        ) from error


def _thinned(size: int, most: int = MOST_POINTS) -> Any:
    """Positions that keep both the early failures and the shape of the rest."""
    if size <= most:
        return slice(None)
    spaced = np.r_[np.geomspace(1, size, most // 2), np.linspace(1, size, most // 2)]
    return np.unique(np.rint(spaced).astype(int)) - 1


def _span(table: LifeTable) -> tuple[float, float]:
    times = np.r_[table.lower, table.upper]
    times = times[np.isfinite(times) & (times > 0)]
    return table.upper[table.failed].min(initial=times.max()), times.max()


def _probability_plot(lives: Lives, confidence: float) -> Panel:
    fit, table, family = lives.best, lives.table, next(iter(lives.fits))
    own_paper = isinstance(family, LocationScale) and not has_proportional_hazards(family)
    paper = family if own_paper else FAMILIES["weibull"]
    ticks = {"tickvals": paper_height(paper, PERCENTS / 100), "ticktext": [f"{p:g}%" for p in PERCENTS]}
    panel = Panel(
        f"{paper.name.capitalize()} probability plot",
        {"title": "time", "type": "log"},
        {"title": "failed"} | ticks,
    )

    def draw(name: str, t: Floats, cdf: Floats, **style: Any) -> None:
        hover = "%{x:.6g}: %{customdata:.3%} failed"
        panel.draw(name, t, paper_height(paper, cdf), customdata=cdf, hovertemplate=hover, **style)

    label = "observed"
    if isinstance(fit, Fit) and table.covariates.size:
        table, label = checks.at_baseline(fit, table), "observed, moved to the given covariates"
    if curve := step_curve(table):
        cdf = checks.plotting_positions(curve)
        if isinstance(fit, Fit):
            # Truncated data show only a part of the life; the fit says which part that is.
            low, high = checks.visible_shares(fit.distribution, table)
            cdf = low + cdf * (high - low)
        shown = np.flatnonzero(cdf < 1 - 1e-12)
        shown = shown[_thinned(len(shown))]
        draw(label, curve.time[shown], cdf[shown], colour=INK, mode="markers")
    if isinstance(fit, Fit):
        first, last = _span(table)
        t = np.geomspace(first / 1.5, last * 1.5, LINE_POINTS)
        line = wald(fit, quantities.cdf(fit, t), confidence)
        draw(family.name, t, line.value)
        bounds = paper_height(paper, line.lower), paper_height(paper, line.upper)
        panel.band(f"{100 * confidence:g}% bounds", t, *bounds)
    return panel


def _side_by_side(lives: Lives) -> list[Panel]:
    table = lives.table
    if table.covariates.size or not (curve := step_curve(table)):
        return []
    named = {family.name for family in lives.fits}
    fits = lives.fits | ranked_fits(table, [family for family in SIMPLE if family.name not in named])
    share = "failed, of those that could be seen" if table.truncated.any() else "failed"
    panel = Panel("The distributions side by side", {"title": "time"}, {"title": share, "tickformat": "~%"})
    first, last = table.truncated_below.min(), _span(table)[1]
    shown, t = _thinned(len(curve.time)), np.linspace(first, last, 2 * LINE_POINTS)
    steps = np.r_[first, curve.time[shown], last], np.r_[0, curve.cdf[shown], curve.cdf[-1]]
    panel.draw(curve.method.title(), *steps, INK, line_shape="hv")
    ranked = sorted((fit for fit in fits.values() if isinstance(fit, Fit)), key=lambda fit: fit.aic)
    for index, fit in enumerate(ranked):
        cdf = checks.comparable_cdf(fit.distribution, table, t)
        panel.draw(f"{fit.family.name}, AIC {fit.aic:.1f}", t, cdf, COLOURS[index % len(COLOURS)])
    return [panel]


def _region(result: Result, confidence: float) -> list[Panel]:
    if not (region := result.get("joint_region")):
        return []
    (across, x), (up, y) = region.items()
    kinds = ["log" if 0 < 10 * side.min() < side.max() else "linear" for side in (x, y)]
    panel = Panel("Likelihood region", {"title": across, "type": kinds[0]}, {"title": up, "type": kinds[1]})
    name = f"{100 * confidence:g}% region"
    panel.draw(name, np.r_[x, x[0]], np.r_[y, y[0]], fill="toself", fillcolor="#cfe0f0")
    panel.draw("estimate", [result["parameters"][across]], [result["parameters"][up]], INK, mode="markers")
    return [panel]


def _mean_function(repeats: Repeats, name: str, confidence: float) -> Panel:
    histories, fit, percent = repeats.histories, repeats.best, f"{100 * confidence:g}%"
    panel = Panel("Mean function", {"title": "time"}, {"title": "failures per unit"})
    times = np.union1d(histories.time, histories.unwatched[1])
    times = np.r_[0, times[_thinned(len(times), 2 * LINE_POINTS)], histories.end.max()]
    count, se = processes.observed_mean_count(histories, times)
    label, filled, gaps = "observed", np.zeros(len(times)), np.array(histories.unwatched)
    if gaps.size and isinstance(fit, Fit):
        before, after = fit.distribution.cumulative_hazard(np.minimum(gaps[..., None], times))
        label, filled = "observed, and the fit where no unit was watched", (after - before).sum(axis=0)
    panel.draw(label, times, count + filled, INK, line_shape="hv")
    if se.any():
        lower, upper = (limit + filled for limit in mean_limits(count, se, confidence))
        panel.band(f"{percent} bounds, observed", times, lower, upper, colour=COLOURS[-1], line_shape="hv")
    if isinstance(fit, Fit):
        t = np.linspace(0, times[-1], LINE_POINTS)[1:]
        line = wald(fit, processes.mean_count(fit, t), confidence)
        panel.draw(name, t, line.value)
        panel.band(f"{percent} bounds", t, line.lower, line.upper)
    return panel


def _hazard_ratios(result: Result, confidence: float) -> Panel:
    panel = Panel("Cox's model", {"title": "hazard ratio", "type": "log"}, {"type": "category"})
    for effect in result.get("effects", []):
        ratio, term = effect["hazard_ratio"], escape(effect["term"], quote=False)
        x = [ratio["wald"][0], ratio["estimate"], ratio["wald"][1]]
        name = f"estimate and {100 * confidence:g}% limits"
        panel.draw(
            name, x, [term] * 3, mode="lines+markers", marker_size=[0, 9, 0], showlegend=not panel.traces
        )
    return panel
