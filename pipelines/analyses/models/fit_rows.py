"""`fits`, `fit_parameters`, `fitted_curves` and `probability_plots`."""

import json
from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.lifetime import quantities
from estimators.lifetime.fitting import NO_FAILURES
from estimators.lifetime.location_scale import LocationScale, has_proportional_hazards, paper_height
from estimators.lifetime.wald import Estimate, WaldBatch
from estimators.lifetime.warranty.counts import per_cell
from pipelines.analyses.models.fitted import ENOUGH_CLAIMS, Fitted, Model
from pipelines.analyses.models.life_axis import last_observed
from pipelines.analyses.rows import mode_rows, with_limits
from pipelines.analyses.tables import Columns, Labels, texts
from pipelines.findings import Finding

B10 = 0.1
FEW_CLAIMS = f"under {ENOUGH_CLAIMS} claims, so the estimates are rough and their limits approximate"
WRONG_SCALE = "a fit by {} alone is distorted for these failures: read the joint curve"
DEPARTS = "the fitted curve departs from the moment curve, so the distribution does not describe the data"
STOPPED = "the claims stop before the stated cover ends, and the fit takes that for an end of failures"
_NO_FIT_PARAMETERS: Columns = {
    name + end: None for name in ("shape", "scale_parameter") for end in ("", "_lower", "_upper")
}
_NO_FIT: Columns = dict.fromkeys(
    ("parameters", "b10", "b10_upper", "b10_extrapolated", "log_likelihood", "aic", "aic_rank", "largest_gap")
)


def fit_tables(fitted: Fitted) -> Iterator[tuple[str, Columns]]:
    for model, ranks in zip(fitted.models, fitted.ranks, strict=True):
        if len(model.rows):
            wald = WaldBatch(model.fits, fitted.risk_set.axes.settings.analysis.confidence)
            parameters = {name: wald.of(quantities.parameter, name) for name in model.family.links}
            yield "fits", _fit_rows(fitted, model, ranks, parameters, wald.of(quantities.quantile, B10))
            yield "fit_parameters", _parameter_rows(fitted, model, parameters)
            yield "fitted_curves", _curve_rows(fitted, model, ranks, wald.of(quantities.cdf, fitted.lives))
            if len(fitted.observed.cells):
                yield "probability_plots", _plot_rows(fitted, model, wald)
        if model.failures:
            yield "fits", _failure_rows(fitted, model)


def _fit_rows(
    fitted: Fitted, model: Model, ranks: Ints, parameters: dict[str, Estimate], b10: Estimate
) -> Columns:
    risk_set, rows, fits = fitted.risk_set, model.rows, model.fits
    values = np.array([estimate.value for estimate in parameters.values()]).T
    doubts = {
        STOPPED: risk_set.stopped[rows],
        DEPARTS: model.departs,
        WRONG_SCALE.format(risk_set.scale): fitted.wrong_scale[rows],
        FEW_CLAIMS: fitted.claims[rows] < ENOUGH_CLAIMS,
    }
    notes = Labels([*doubts, None], np.argmax([*doubts.values(), np.ones(len(rows), dtype=bool)], axis=0))
    named = {
        column: values
        for name, prefix in (("shape", "shape"), ("scale", "scale_parameter"))
        if name in parameters
        for column, values in with_limits(prefix, parameters[name]).items()
    }
    return mode_rows(
        risk_set,
        rows,
        distribution=model.family.name,
        unit=risk_set.axes.unit(risk_set.scale),
        claims=fitted.claims[rows],
        parameters=_as_json(list(parameters), values),
        **_NO_FIT_PARAMETERS | named,
        **with_limits("b10", b10),
        b10_extrapolated=b10.value > last_observed(risk_set),
        log_likelihood=fits.log_likelihood,
        aic=fits.aic,
        aic_rank=ranks[rows],
        largest_gap=model.largest_gap,
        converged=True,
        reliable=fitted.reliable(model),
        note=notes,
    )


def _as_json(names: list[str], values: Floats) -> Labels:
    """An object for each row of `values`, which is (fits, names)."""
    template = json.dumps(dict.fromkeys(names, "%s")).replace('"%s"', "%s")
    rows = np.where(np.isfinite(values), values, np.array("null", dtype=object)).tolist()
    return Labels([template % tuple(row) for row in rows], np.arange(len(rows)))


def _failure_rows(fitted: Fitted, model: Model) -> Columns:
    risk_set, rows, time = fitted.risk_set, np.array(list(model.failures)), fitted.cells.time_exposed
    # With no claim in all the time exposed, a constant rate still has an upper bound.
    bound = time * np.log1p(-B10) / np.log1p(-risk_set.axes.settings.analysis.confidence)
    bounded = [model.family.name == "exponential" and why is NO_FAILURES for why in model.failures.values()]
    return mode_rows(
        risk_set,
        rows,
        distribution=model.family.name,
        unit=risk_set.axes.unit(risk_set.scale),
        claims=fitted.claims[rows],
        **_NO_FIT_PARAMETERS,
        **_NO_FIT,
        b10_lower=np.where(bounded, bound, np.nan),
        converged=False,
        reliable=False,
        note=texts(why.reason for why in model.failures.values()),
    )


def _parameter_rows(fitted: Fitted, model: Model, parameters: dict[str, Estimate]) -> Columns:
    each = [(estimate.value, estimate.se, estimate.lower, estimate.upper) for estimate in parameters.values()]
    columns = np.array(each).transpose(1, 2, 0).reshape(4, -1)
    return mode_rows(
        fitted.risk_set,
        np.repeat(model.rows, len(parameters)),
        distribution=model.family.name,
        parameter=Labels(list(parameters), np.tile(np.arange(len(parameters)), len(model.rows))),
        **dict(zip(("estimate", "se", "lower", "upper"), columns, strict=True)),
    )


def _curve_rows(fitted: Fitted, model: Model, ranks: Ints, cdf: Estimate) -> Columns:
    risk_set, rows = fitted.risk_set, np.repeat(model.rows, len(fitted.t))
    t = np.tile(fitted.t, len(model.rows))
    return mode_rows(
        risk_set,
        rows,
        distribution=model.family.name,
        aic_rank=ranks[rows],
        t=t,
        unit=risk_set.axes.unit(risk_set.scale),
        cdf=cdf.value.T.ravel(),
        se=cdf.se.T.ravel(),
        lower=cdf.lower.T.ravel(),
        upper=cdf.upper.T.ravel(),
        extrapolated=t > last_observed(risk_set),
        reliable=np.repeat(fitted.reliable(model), len(fitted.t)),
    )


def _plot_rows(fitted: Fitted, model: Model, wald: WaldBatch) -> Columns:
    risk_set, family, cells = fitted.risk_set, model.family, fitted.cells
    observed = fitted.observed.cdf[model.rows]
    fit, point = np.nonzero((per_cell(observed) > 0) & (observed < 1 - 1e-9))
    cell = fitted.observed.cells[point]
    limits = wald.of(quantities.cdf, np.exp(cells.log_edges[fitted.observed.cells]))
    own_paper = isinstance(family, LocationScale) and not has_proportional_hazards(family)
    return mode_rows(
        risk_set,
        model.rows[fit],
        distribution=family.name,
        paper=family.name if own_paper else "weibull",
        t=risk_set.axes.points(risk_set.scale)[cells.points][cell],
        unit=risk_set.axes.unit(risk_set.scale),
        cdf=observed[fit, point],
        fitted_cdf=model.cdf[fit, point],
        x=cells.log_edges[cell],
        y=paper_height(family, observed[fit, point]),
        fitted_y=paper_height(family, model.cdf[fit, point]),
        fitted_lower=limits.lower[point, fit],
        fitted_upper=limits.upper[point, fit],
    )


class Misfits:
    """Finds the modes that no distribution describes on either scale."""

    def __init__(self) -> None:
        self._departs: dict[str, bool] = {}  # by mode, in the order of their first fits

    def add(self, fits: Columns) -> None:
        """Takes rows of `fits`, all of one product."""
        if fits["converged"]:
            modes, notes = fits["mode"], fits["note"]
            for code, departs in zip(
                modes.codes.tolist(), notes.codes == notes.names.index(DEPARTS), strict=True
            ):
                self._departs[modes.names[code]] = departs and self._departs.get(modes.names[code], True)

    def findings(self, product: str) -> list[Finding]:
        message = (
            "None of the fitted distributions follows the curve, so do not extrapolate with them. Look "
            'at the probability plot, and try "weibull-competing" or "weibull-lfp" under [models].'
        )
        modes = (mode for mode, departs in self._departs.items() if departs)
        return [Finding("warning", "poor_fit", message, product, mode) for mode in modes]
