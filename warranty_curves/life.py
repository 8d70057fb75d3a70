"""The life of one kind of part, fitted or stated, and what follows from it: systems and maintenance."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from estimators.arrays import Floats
from estimators.lifetime import catalogue, combined, replacement
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.replacement import Policy
from estimators.lifetime.structures import System
from pipelines.analyses.life_tables import output
from pipelines.analyses.life_tables.analysis import Analysis, analyse
from pipelines.analyses.life_tables.request import Request, errors_in_python, in_python
from warranty_curves._inputs import as_origin

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = [
    "Distribution",
    "LifeFit",
    "Policy",
    "System",
    "age_replacement",
    "availability",
    "block_replacement",
    "competing_risks",
    "distribution",
    "failure_replacement",
    "fit",
    "minimal_repair",
    "mixture",
    "standby",
    "system",
]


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
    failed: str | int | Iterable[str | int] = (),
    censored: str | int | Iterable[str | int] = (),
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
        A name such as "weibull", "weibull-3p", "lognormal" or "weibull-mixture"; "best" for the lowest AIC;
        "cox"; or, for repeat failures, "poisson" or "power-law".
    columns
        The headers that differ from the names above, as in `{"time": "hours"}`.
    failed, censored
        The values of the event column that mean a failure, or a unit still working. If only one of the two is
        given, the other values mean the opposite.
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
            failed=failed,
            censored=censored,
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


def distribution(name: str, **parameters: float) -> Distribution:
    """A stated life, of the same type as a fit's `distribution`.

    Parameters
    ----------
    name
        "exponential", "rayleigh", "weibull", "lognormal", "loglogistic", "gamma", "gompertz", "makeham",
        "inverse-gaussian", "exponential-power", "pareto", "generalised-pareto", "muth", "idb", "uniform" or
        "weibull-3p"; or a compound such as "weibull-lfp".
    **parameters
        By name. Wrong ones raise a `ValueError` that lists the right ones.

    Returns
    -------
    Distribution
        With `cdf`, `survival`, `density`, `hazard`, `cumulative_hazard`, `quantile`, `mean_residual_life`,
        `renewal_function` and `failure_counts`; and `mean`, `sd`, `skewness`, `kurtosis` and `hazard_class`.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> life = wc.distribution("weibull", scale=1000, shape=2)
    >>> life.hazard_class
    'rising'
    >>> life.renewal_function([500, 5000]).round(4).tolist()
    [0.2308, 5.2785]
    """
    return catalogue.stated_life(catalogue.find_family(name, fitted=False), parameters)


def mixture(lives: Sequence[Distribution], shares: Sequence[float]) -> Distribution:
    """The life of a unit drawn from populations with these `lives`, in these `shares`, which sum to 1.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> weak, sound = (wc.distribution("exponential", rate=rate) for rate in (1, 0.01))
    >>> round(wc.mixture([weak, sound], [0.1, 0.9]).mean, 1)
    90.1
    """
    return combined.mixture(lives, shares)


def competing_risks(lives: Sequence[Distribution]) -> Distribution:
    """The life of a unit that fails by the first of independent causes with these `lives`.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> early, wear = (wc.distribution("weibull", scale=1000, shape=shape) for shape in (0.5, 4))
    >>> wc.competing_risks([early, wear]).hazard_class
    'bathtub'
    """
    return combined.competing_risks(lives)


def standby(lives: Sequence[Distribution]) -> Distribution:
    """The life of a cold standby: the sum of the `lives`. Spares do not age, and the switch never fails.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> pump = wc.distribution("exponential", rate=1)
    >>> print(wc.standby([pump, pump]).survival(1).round(5))
    0.73576
    """
    return combined.standby(lives)


def system(
    parts: Mapping[Any, Distribution | System | float] | Sequence[Distribution | System | float],
    *,
    needed: int | None = None,
    paths: Iterable[Iterable[Any]] | None = None,
    cuts: Iterable[Iterable[Any]] | None = None,
) -> System:
    """A system of independent parts: in series, unless one of `needed`, `paths` and `cuts` is given.

    Parameters
    ----------
    parts
        By name, or a list, whose parts are numbered from 1. Each is a life, a system or a fixed reliability.
    needed
        How many parts must work: 1 for parts in parallel.
    paths, cuts
        Sets of parts. The system works while all of some path do, or fails when all of some cut have.

    Returns
    -------
    System
        With `reliability(t)`, `bounds(t)`, `importance(t)`, `minimal_paths`, `minimal_cuts` and `life`.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> bridge = wc.system([0.9] * 5, paths=[[1, 4], [2, 5], [1, 3, 5], [2, 3, 4]])
    >>> print(bridge.reliability().round(5))
    0.97848
    >>> bridge.minimal_cuts
    [(1, 2), (4, 5), (1, 3, 5), (2, 3, 4)]
    """
    return System.of(parts, needed, paths, cuts)


def age_replacement(life: Distribution, planned_cost: float, failure_cost: float) -> Policy:
    """The best age at which to replace a part that has not failed by then.

    Parameters
    ----------
    life
        Of the part, stated or fitted.
    planned_cost, failure_cost
        The whole cost of a planned replacement, and of one after a failure.

    Returns
    -------
    Policy
        With `interval`, `cost_rate` per unit of time, `saving` as a share of the cost of replacing on
        failure, and `availability(repair_time)`. Where none pays, `interval` is None and `note` says why.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> life = wc.distribution("weibull", scale=1000, shape=2.5)
    >>> policy = wc.age_replacement(life, planned_cost=1, failure_cost=5)
    >>> round(policy.interval), round(policy.saving, 3)
    (493, 0.386)
    """
    return replacement.age_replacement(life, planned_cost, failure_cost)


def block_replacement(life: Distribution, planned_cost: float, failure_cost: float) -> Policy:
    """The best interval at which to replace all parts, whatever their age. Failed ones are replaced at once.

    The parameters and the result are those of `age_replacement`.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> life = wc.distribution("weibull", scale=1000, shape=2.5)
    >>> round(wc.block_replacement(life, planned_cost=1, failure_cost=5).interval)
    478
    """
    return replacement.block_replacement(life, planned_cost, failure_cost)


def minimal_repair(life: Distribution, planned_cost: float, failure_cost: float) -> Policy:
    """The best interval at which to replace a part whose repairs in between leave it as old as it was.

    The parameters and the result are those of `age_replacement`, but `failure_cost` is that of a repair.
    `saving` is against replacing on failure at the higher of the two costs, and can be negative.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> life = wc.distribution("weibull", scale=1000, shape=2.5)
    >>> round(wc.minimal_repair(life, planned_cost=1, failure_cost=5).interval)
    447
    """
    return replacement.minimal_repair(life, planned_cost, failure_cost)


def failure_replacement(life: Distribution, failure_cost: float) -> Policy:
    """The `Policy` of replacing a part with this `life` only when it fails, at `failure_cost` each time.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> life = wc.distribution("weibull", scale=1000, shape=2.5)
    >>> round(wc.failure_replacement(life, failure_cost=5).cost_rate, 7)
    0.0056353
    """
    return replacement.failure_replacement(life, failure_cost)


def availability(
    life: Distribution,
    repair: Distribution,
    at: ArrayLike = np.inf,
    *,
    needed: int = 1,
    of: int = 1,
    crews: int | None = None,
) -> Floats:
    """The chance that an item, or a system of like items, is up. All start new, and repair makes them new.

    Parameters
    ----------
    life, repair
        The distributions of the time to failure and of the time to repair.
    at
        A time, or several. Default: the long run.
    needed, of
        The system is up while `needed` of its `of` items are.
    crews
        How many items can be under repair at once. Default: all. With fewer, `repair` must be exponential,
        and for a finite time `life` too.

    Returns
    -------
    float or array
        Shaped like `at`.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> life, repair = (wc.distribution("exponential", rate=rate) for rate in (0.001, 0.1))
    >>> print(wc.availability(life, repair, at=10).round(6))
    0.993705
    >>> print(wc.availability(life, repair, needed=1, of=2, crews=1).round(6))
    0.999804
    """
    return replacement.availability(life, repair, at, needed, of, crews)
