"""Plotly figures of one month's tables, for `results.plot`."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl

from pipelines.errors import InputError
from pipelines.labels import ALL, folded

_COLOURS = ("#1f5f99", "#c77d0a", "#3d8f73", "#8760a8", "#b3302a", "#5a6775")
_PAPER_SHARES = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99])
_POOLED = {"product": (ALL,), "mode": (ALL,)}
_SCALES = {"scale": ("age", "usage")}
_FIRST = ()  # no label is preferred, so the first that the table has is drawn
_EVERY = None


@dataclass(frozen=True)
class _Kind:
    title: str
    # Each column that can be filtered, with the labels to try when it is not. Earlier columns narrow later.
    filters: dict[str, tuple[str, ...] | None]
    # The columns to draw, by the name of the measure. The first is the default.
    measures: dict[str, str] = field(default_factory=lambda: {"cdf": "cdf"})


_KINDS = {
    "curves": _Kind(
        "Units failed", _POOLED | {"segment": (ALL,)} | _SCALES | {"estimator": ("joint", "moment")}
    ),
    "claim_rates": _Kind(
        "Per unit",
        _POOLED | {"segment": (ALL,)} | _SCALES | {"basis": ("covered",)},
        {"claims": "claims_per_unit", "cost": "cost_per_unit"},
    ),
    "forecasts": _Kind("To come in each month", {**_POOLED}, {"claims": "claims", "cost": "cost"}),
    "probability_plots": _Kind("Probability plot", _POOLED | _SCALES | {"distribution": ("weibull",)}),
    "fitted_curves": _Kind("Units failed, as fitted", _POOLED | _SCALES | {"distribution": _FIRST}),
    "usage_class_curves": _Kind("Units failed, by usage class", _POOLED | _SCALES | {"usage_class": _EVERY}),
    "cumulative_incidence": _Kind(
        "Units failed, by the mode that came first", {"product": (ALL,)} | _SCALES | {"mode": _EVERY}
    ),
}


def figure(kind: str, table: Callable[[str], pl.DataFrame], **filters: Any) -> go.Figure:
    """The chart of the table named `kind`, with its confidence limits.

    A filter is one of the table's label columns, with a label or a list of labels to compare. Without one,
    products, modes and segments are pooled. `measure` chooses between "claims" and "cost".
    """
    if kind not in _KINDS:
        raise InputError(f"There is no plot {kind!r}. Choose from {', '.join(_KINDS)}.")
    spec = _KINDS[kind]
    offered = [*spec.filters, *(["measure"] if len(spec.measures) > 1 else [])]
    if unknown := sorted(set(filters) - set(offered)):
        raise InputError(f"The plot {kind!r} has no filter {unknown[0]!r}. Choose from {', '.join(offered)}.")
    measure = _matched("measure", filters.get("measure") or next(iter(spec.measures)), list(spec.measures))
    column = spec.measures[measure]
    rows = _selected(kind, table(kind), filters).drop_nulls(column)
    if rows.is_empty():
        why = "No claim on file has a cost." if measure == "cost" else "`diagnostics` says why."
        raise InputError(f"The plot {kind!r} has nothing to show for this selection. {why}")

    compared = [name for name in spec.filters if rows[name].n_unique() > 1]
    drawn = go.Figure(layout=_layout(kind, rows, compared, measure))
    groups = rows.sort(compared).partition_by(compared) if compared else [rows]
    for group, colour in zip(groups, cycle(_COLOURS)):
        name = _plain(_subject(group, compared) or "Estimate")
        if kind == "probability_plots":
            drawn.add_traces(list(_on_paper(group, name, colour)))
        else:
            drawn.add_traces(list(_banded(group, column, name, colour)))
    return drawn


def _selected(kind: str, rows: pl.DataFrame, filters: dict[str, Any]) -> pl.DataFrame:
    if "aic_rank" in rows.columns:
        rows = rows.sort("aic_rank", nulls_last=True, maintain_order=True)
    for name, preferred in _KINDS[kind].filters.items():
        present = rows[name].unique(maintain_order=True).to_list()
        if not present:
            break
        if (wanted := filters.get(name)) is not None:
            labels = list(wanted) if isinstance(wanted, list | tuple | set | pl.Series) else [wanted]
            if name == "scale" and len(labels) > 1:
                raise InputError("Age and usage cannot share an axis. Draw one plot for each scale.")
            kept = [_matched(name, label, present) for label in labels]
        elif preferred is _EVERY:
            kept = [label for label in present if label != ALL] or present
        elif ALL in preferred and ALL not in present:
            kept = present
        else:
            kept = [next((label for label in preferred if label in present), present[0])]
        rows = rows.filter(pl.col(name).is_in(kept))
    return rows


def _matched(name: str, wanted: Any, present: list[Any]) -> Any:
    for label in sorted(present, key=lambda label: label != wanted):
        if folded(str(label)) == folded(str(wanted)):
            return label
    choices = ", ".join(repr(label) for label in sorted(present))
    raise InputError(f"There is no {name} {wanted!r} in this selection. Choose from {choices}.")


def _plain(text: str) -> str:
    """Plotly reads tags, entities, hover templates and TeX in every text."""
    return re.sub(r"[&<>%$]", lambda sign: f"&#{ord(sign[0])};", text)


def _subject(rows: pl.DataFrame, names: list[str]) -> str:
    first = rows.row(0, named=True)
    words = {"usage_class": "class {}", "estimator": "{} estimator", "scale": "by {}"}
    return ", ".join(
        f"all {name}s" if first[name] == ALL else words.get(name, "{}").format(first[name]) for name in names
    )


def _layout(kind: str, rows: pl.DataFrame, compared: list[str], measure: str) -> dict[str, Any]:
    spec, first = _KINDS[kind], rows.row(0, named=True)
    subject = _subject(rows, [name for name in spec.filters if name not in compared])
    across = f"{first['scale'].capitalize()} ({first['unit']})" if "scale" in first else "Month of report"
    x: dict[str, Any] = {"title": _plain(across)}
    y: dict[str, Any] = {"title": measure.capitalize(), "rangemode": "tozero"}
    if kind == "probability_plots":
        x["type"] = "log"
        ticks = [_plain(f"{share * 100:g}%") for share in _PAPER_SHARES]
        y = {"tickvals": _weibull_height(_PAPER_SHARES), "ticktext": ticks, "zeroline": False}
    elif measure == "cdf":
        y = {"tickformat": "~%", "rangemode": "tozero"}
    return {"title": _plain(f"{spec.title}: {subject}"), "xaxis": x, "yaxis": y, "template": "plotly_white"}


def _band(x: list[Any], lower: np.ndarray, upper: np.ndarray, name: str, colour: str) -> go.Scatter:
    closed = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper))
    return go.Scatter(
        x=[x[index] for index in (*closed, *closed[::-1])],
        y=[*upper[closed], *lower[closed][::-1]],
        name=f"{name}: limits",
        legendgroup=name,
        mode="lines",
        fill="toself",
        fillcolor=colour,
        opacity=0.18,
        line={"width": 0},
        hoverinfo="skip",
        showlegend=False,
    )


def _banded(rows: pl.DataFrame, column: str, name: str, colour: str) -> Iterator[go.Scatter]:
    """The band, the estimate, and dotted where it is unreliable or extrapolated."""
    across = "t" if "t" in rows.columns else "month"
    rows = rows.sort(across)
    x, y = rows[across].to_list(), rows[column].to_numpy()
    prefix = "" if column == "cdf" else f"{column}_"
    yield _band(x, rows[f"{prefix}lower"].to_numpy(), rows[f"{prefix}upper"].to_numpy(), name, colour)
    firm = np.ones(len(rows), bool)
    if "reliable" in rows.columns:
        firm &= rows["reliable"].fill_null(False).to_numpy()
    if "extrapolated" in rows.columns:
        firm &= ~rows["extrapolated"].fill_null(True).to_numpy()
    joining = ~firm | np.r_[~firm[1:], False] | np.r_[False, ~firm[:-1]]
    for shown, dash, label in ((firm, "solid", name), (joining, "dot", f"{name}: unreliable")):
        if shown.any():
            yield go.Scatter(
                x=x,
                y=[value if keep else None for value, keep in zip(y, shown, strict=True)],
                name=label,
                legendgroup=name,
                mode="lines+markers",
                line={"color": colour, "dash": dash},
                marker={"size": 4},
            )


def _weibull_height(share: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-share))


def _on_paper(rows: pl.DataFrame, name: str, colour: str) -> Iterator[go.Scatter]:
    """On Weibull paper whatever the distribution, so that several can be compared."""
    rows = rows.sort("x")
    x = rows["x"].exp().to_list()
    lower, upper = (_weibull_height(rows[column].to_numpy()) for column in ("fitted_lower", "fitted_upper"))
    yield _band(x, lower, upper, name, colour)
    for column, mode, label in (("fitted_cdf", "lines", name), ("cdf", "markers", "Observed")):
        shares = rows[column].to_numpy()
        yield go.Scatter(
            x=x,
            y=_weibull_height(shares).tolist(),
            hovertext=[_plain(f"{share:.3%}") for share in shares],
            hoverinfo="x+text",
            name=label,
            legendgroup=name,
            mode=mode,
            marker={"color": colour},
        )
