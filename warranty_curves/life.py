"""The life of one kind of part, fitted to a life table."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from estimators.lifetime.distribution import Distribution
from pipelines.analyses.life_tables import output
from pipelines.analyses.life_tables.analysis import Analysis, analyse
from pipelines.analyses.life_tables.request import Request, errors_in_python, in_python
from warranty_curves._inputs import as_origin

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["Distribution", "LifeFit", "fit"]


class LifeFit:
    """What `fit` returns. It prints as `warranty fit` does."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def __repr__(self) -> str:
        return in_python(output.as_text(self._analysis.result))

    @property
    def converged(self) -> bool:
        """False if the data single out no member of the model. The printed fit says why."""
        return self._analysis.result["converged"]

    @property
    def parameters(self) -> dict[str, Any] | None:
        """The estimates by name, or by mode and name if there are several modes. None without a fit."""
        return output.as_dict(self._analysis.result["parameters"])

    @property
    def estimates(self) -> pl.DataFrame:
        """A row per parameter, effect, B-life and time: `mode`, `quantity`, `estimate`, `se`, `lower`,
        `upper`, and in `limits` how those were found."""
        return output.as_frame(self._analysis.result)

    @property
    def distribution(self) -> Distribution:
        """The fitted life; an `InputError` if there is none.

        With covariates it is the life at `given`; with several modes, to the first of them; for repeat
        failures, to the first failure, so that its cumulative hazard is the mean count.
        """
        return self._analysis.distribution

    def to_dict(self) -> dict[str, Any]:
        """Everything that `warranty fit --json` prints, such as `aic`, `ks` and `notes`."""
        return output.as_dict(self._analysis.result)

    def plot(self) -> "Figure":
        """A Plotly figure: the probability plot with confidence bounds, the distributions side by side and
        the likelihood region. For repeat failures it is the mean function, for Cox's model the hazard ratios.
        """
        from pipelines.report.fit_figure import fit_figure

        return fit_figure(self._analysis)


def fit(
    life_table: Any,
    distribution: str = "weibull",
    *,
    columns: Mapping[str, str] | None = None,
    modes: str | Iterable[str] = (),
    covariates: str | Iterable[str] = (),
    given: Mapping[str, float | str] | None = None,
    shape: float | None = None,
    at: float | Iterable[float] = (),
    quantiles: float | Iterable[float] = (0.1, 0.5),
    confidence: float = 0.95,
    bootstrap: int | None = None,
    against: Mapping[str, float] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> LifeFit:
    """Fits a lifetime distribution to one life table, as `warranty fit` does.

    Parameters
    ----------
    life_table
        A Polars, pandas or Arrow table, or a path. Its columns are `time` and `event` (1 for failed), or
        `lower` and `upper`; and optionally `count`, `mode`, `truncated_below`, `truncated_above`, `unit_id`.
    distribution
        A name such as "weibull", "lognormal" or "weibull-mixture"; "best" for the lowest AIC; "cox"; or, for
        repeat failures, "poisson" or "power-law".
    columns
        The headers that differ from the names above, as in `{"time": "hours"}`.
    modes
        The failure mode to fit; others censor it. Several are fitted as competing risks.
    covariates, given
        The columns whose effect on life to estimate, and their values for the reported distribution
        (default: 0, or the first level).
    shape
        A Weibull shape to take as known.
    at, quantiles
        The times at which to report F(t) (default: the last), and the shares whose B-lives to report.
    confidence
        Of all limits.
    bootstrap, against
        Kolmogorov-Smirnov tests: of the fit, with this many samples, and of these stated parameters.
    sheet, decimal
        The sheet of a workbook, and the decimal mark of numbers written as text.

    Returns
    -------
    LifeFit
        With `parameters`, `estimates`, `distribution` and `plot()`. Check `converged`: data that have no
        fit are no error, and still give one-sided bounds.

    Examples
    --------
    >>> import polars as pl
    >>> import warranty_curves as wc
    >>> lives = pl.DataFrame(
    ...     {"time": [10, 25, 30, 40, 60], "event": [1, 1, 0, 1, 0], "count": [2, 1, 4, 3, 5]}
    ... )
    >>> fit = wc.fit(lives, "weibull")
    >>> fit.distribution
    weibull(scale=76.6147, shape=1.45187)
    >>> fit.estimates["quantity"].to_list()
    ['scale', 'shape', 'B10 life', 'B50 life', 'F(60)']
    >>> figure = fit.plot()
    """
    with errors_in_python():
        request = Request.of_arguments(
            as_origin(life_table, "life table"),
            distribution=distribution,
            columns=columns,
            modes=modes,
            covariates=covariates,
            given=given,
            shape=shape,
            at=at,
            quantiles=quantiles,
            confidence=confidence,
            bootstrap=bootstrap,
            against=against,
            sheet=sheet,
            decimal=decimal,
        )
        return LifeFit(analyse(request))
