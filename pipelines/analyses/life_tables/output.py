"""The result of `warranty fit` as JSON, as a table, or as text for a person."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from pipelines.analyses.life_tables.estimates import Result

# The best kind of limits that an estimate has is the one that the text shows.
LIMITS = {"exact": "exact", "likelihood_ratio": "likelihood ratio", "wald": "Wald"}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_dict(result: Result) -> Any:
    """JSON has no infinity: a number that is unbounded or unknown is null."""
    return _plain(result)


def as_json_text(result: Result) -> str:
    return json.dumps(as_dict(result), indent=2, ensure_ascii=False)


def _number(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{float(value):.6g}"


def _estimates(result: Result) -> Iterator[tuple[str, Result]]:
    yield from result.get("intervals", {}).items()
    for effect in result.get("effects", []):
        for ratio in ("life", "hazard"):
            if entry := effect.get(f"{ratio}_ratio"):
                yield f"{ratio} ratio, {effect['term']}", entry
    for entry in result.get("quantiles", []):
        yield f"B{100 * entry['p']:g} life", entry
    for point in (*result.get("at", []), *result.get("series", [])):
        labels = {"cdf": "F({})", "mean_count": "mean count({})", "observed_mean_count": "observed count({})"}
        yield from (
            (label.format(_number(point["time"])), point[key])
            for key, label in labels.items()
            if point.get(key)
        )


def _rows(result: Result) -> Iterator[tuple[str, list[float | None], str]]:
    """Each estimate's name; its value, standard error and limits; and the kind of those limits."""
    for label, entry in _estimates(result):
        kind = next((kind for kind in LIMITS if kind in entry and not np.isnan(entry[kind]).any()), "")
        yield (
            label,
            [entry["estimate"], entry.get("se"), *entry.get(kind, (None, None))],
            LIMITS.get(kind, ""),
        )


def as_frame(result: Result) -> pl.DataFrame:
    rows = [
        (part.get("mode"), label, *(None if each is None else float(each) for each in numbers), kind or None)
        for part in (*result.get("modes", []), result)
        for label, numbers, kind in _rows(part)
    ]
    numeric = dict.fromkeys(("estimate", "se", "lower", "upper"), pl.Float64)
    schema = {"mode": pl.String, "quantity": pl.String, **numeric, "limits": pl.String}
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def _table(result: Result, confidence: float) -> Iterator[str]:
    rows = [["", "estimate", "se", f"{100 * confidence:g}% lower", "upper", "limits"]]
    rows += [[label, *map(_number, numbers), kind] for label, numbers, kind in _rows(result)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *texts, kind in rows if len(rows) > 1 else []:
        cells = (text.rjust(width) for text, width in zip(texts, widths[1:], strict=False))
        yield "  ".join([label.ljust(widths[0]), *cells, kind]).rstrip()


def _findings(result: Result, confidence: float) -> Iterator[str]:
    if "mean" in result:
        yield f"Mean life {_number(result['mean'])}, standard deviation {_number(result['sd'])}."
    if given := result.get("given"):
        values = ", ".join(f"{name} = {value}" for name, value in given.items())
        yield f"The distribution is that of units with {values}; see --given."
    if bounds := result.get("bounds"):
        sure = f"With {100 * confidence:g}% confidence"
        if bounds["scale_lower"]:
            shape, scale = _number(bounds["assumed_shape"]), _number(bounds["scale_lower"])
            yield f"{sure}, if the Weibull shape is {shape}, the scale is at least {scale}."
        for bound in bounds["cdf_upper"]:
            if bound["upper"] < 1:
                time, upper = _number(bound["time"]), _number(bound["upper"])
                yield f"{sure}, whatever the distribution, F({time}) is at most {upper}."
    for key, subject in (("ks", "the fit"), ("ks_against", "the stated distribution")):
        if ks := result.get(key):
            verdict = f"no p-value: {ks['no_p_value']}" if ks["no_p_value"] else f"p = {ks['p_value']:.3g}"
            yield f"Kolmogorov-Smirnov distance of {subject} {ks['distance']:.4g}; {verdict}."
    if trend := result.get("trend"):
        z, p = trend["statistic"], trend["p_value"]
        yield f"Trend test ({trend['test']}): z = {z:.3g} (above 0: failures speed up), p = {p:.3g}."
    if ranking := result.get("ranking"):
        yield (
            "AIC: " + ", ".join(f"{entry['distribution']} {_number(entry['aic'])}" for entry in ranking) + "."
        )
    yield from result.get("notes", [])


def _section(result: Result, confidence: float) -> str:
    title = result.get("distribution", "cox") + (f", mode {result['mode']}" if result.get("mode") else "")
    counts = (
        f"units {result['units']:,}, failures {result['failures']:,}"
        if "units" in result
        else "any of these modes"
    )
    outcome = (
        f"Log-likelihood {result['log_likelihood']:.4f}, AIC {result['aic']:.4f}."
        if result["converged"]
        else f"No fit: {result['reason']}."
    )
    blocks = [f"{title}: {counts}", outcome], _table(result, confidence), _findings(result, confidence)
    return "\n\n".join(filter(None, map("\n".join, blocks)))


def as_text(result: Result) -> str:
    return "\n\n".join(_section(part, result["confidence"]) for part in (*result.get("modes", []), result))
