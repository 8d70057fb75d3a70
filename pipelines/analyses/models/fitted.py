"""Fits the configured distributions to one risk set, and checks them against its moment curves."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, runs
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.family import Family
from estimators.lifetime.fitting import Fit, NoFit
from estimators.lifetime.wald import FitBatch
from estimators.lifetime.warranty.counts import Cells, ClaimCounts
from estimators.lifetime.warranty.fits import fit_batch
from estimators.lifetime.warranty.uncertainty import full_covariance
from pipelines.analyses.models.life_axis import CellClaims, Convention, exposed_claims, model_grid
from pipelines.analyses.rows import MIN_EXPOSED_SHARE, MIN_EXPOSURE
from pipelines.config.models import Models
from pipelines.exposure.risk_set import RiskSet
from pipelines.progress import counted

ENOUGH_CLAIMS = 10
PLOT_POINTS = 30
_ROWS_AT_ONCE = 256
# A fit departs from the moment curve where they differ by this many standard errors, and by this share of
# the curve's last value. Without the second, every fit to a large fleet would.
DEPARTURE_ERRORS, DEPARTURE_SHARE = 3.0, 0.05

NO_READINGS = NoFit("no_readings", "none of the claims has a usage reading")
BROKE_DOWN = NoFit("no_optimum", "the search for the maximum broke down numerically")


@dataclass(frozen=True, eq=False)
class Observed:
    """The moment curves at well-exposed cells, spread evenly on both a plain and a logarithmic axis."""

    cells: Ints
    cdf: Floats  # (rows, cells)
    variance: Floats
    per_unit: Floats  # (all cells, these): 1 / exposure up to each of these, and 0 beyond


@dataclass(frozen=True, eq=False)
class Model:
    """One family's fits. The first axis of each array runs over `rows`."""

    rows: Ints  # of the risk set, ascending: those that have a fit
    fits: FitBatch
    known_exposure: Floats  # the covariances, were the exposure known
    failures: dict[int, NoFit]  # by row
    cdf: Floats  # at the observed cells
    largest_gap: Floats
    departs: Bools

    @property
    def family(self) -> Family:
        return self.fits.family

    def fit(self, row: int, known_exposure: bool = False) -> Fit:
        fit = self.fits.fit(index := int(np.searchsorted(self.rows, row)))
        return replace(fit, covariance=self.known_exposure[index]) if known_exposure else fit


@dataclass(frozen=True, eq=False)
class Fitted:
    risk_set: RiskSet
    convention: Convention
    settings: Models
    cells: Cells
    observed: Observed
    models: list[Model]
    wrong_scale: Bools  # per row: this scale alone does not drive it

    @cached_property
    def claims(self) -> Ints:
        return np.rint(exposed_claims(self.risk_set)).astype(np.int64)

    @cached_property
    def t(self) -> Floats:
        grid = model_grid(self.risk_set, self.settings)
        return grid[self.convention.life(self.risk_set.scale, grid) > 0]

    @property
    def lives(self) -> Floats:
        return self.convention.life(self.risk_set.scale, self.t)

    @cached_property
    def ranks(self) -> Ints:
        """(models, rows): 1 for the lowest AIC. Models with no fit come last."""
        aic = np.full((len(self.models), len(self.risk_set.modes)), np.inf)
        for index, model in enumerate(self.models):
            aic[index, model.rows] = model.fits.aic
        return aic.argsort(axis=0, kind="stable").argsort(axis=0) + 1

    def reliable(self, model: Model) -> Bools:
        sound = (self.claims >= ENOUGH_CLAIMS) & ~self.risk_set.stopped & ~self.wrong_scale
        return sound[model.rows] & ~model.departs


def fit_risk_set(
    risk_set: RiskSet,
    convention: Convention,
    settings: Models,
    wrong_scales: Container[tuple[str, str, str]] = (),
    only: Ints | None = None,
) -> Fitted:
    """`wrong_scales` holds the products, modes and scales whose fits are not to be relied on.

    With `only`, which are ascending, the other rows have neither fits nor failures.
    """
    claims = CellClaims.of(risk_set, convention.cells(risk_set))
    observed, estimable = _observed(claims), risk_set.first_claims.estimable
    rows = np.arange(len(risk_set.modes)) if only is None else only
    parts: dict[Family, list[Model]] = {FAMILIES[name]: [] for name in settings.distributions}
    blocks = [rows[each] for each in runs(len(rows), _ROWS_AT_ONCE)] if parts else []
    for block in counted(blocks, "blocks of modes"):
        data = claims.of_rows(block)
        for family, models in parts.items():
            models += _models(data, block, estimable, family, observed)
    return Fitted(
        risk_set,
        convention,
        settings,
        claims.cells,
        observed,
        list(map(_joined, parts.values())),
        np.array([(risk_set.product, mode, risk_set.scale) in wrong_scales for mode in risk_set.modes]),
    )


def _observed(claims: CellClaims) -> Observed:
    exposed, counts = claims.cells.exposed, claims.counts
    good = np.flatnonzero(exposed >= max(MIN_EXPOSURE, MIN_EXPOSED_SHARE * exposed.max(initial=0)))
    if len(good):
        spaced = np.r_[
            np.geomspace(1, len(good), PLOT_POINTS // 2), np.linspace(1, len(good), PLOT_POINTS // 2)
        ]
        good = good[np.unique(np.rint(spaced).astype(int)) - 1]
    there = exposed[counts.places.point]
    cdf, variance = (
        counts.places.running_sums(each, good + 1)
        for each in (ratio(counts.claims, there), ratio(counts.squares, there**2))
    )
    return Observed(
        good, cdf, variance, ratio(1.0, exposed)[:, None] * (np.arange(len(exposed))[:, None] <= good)
    )


def _models(
    data: ClaimCounts, rows: Ints, estimable: Bools, family: Family, observed: Observed
) -> list[Model]:
    """The fits to the rows whose claims are `data`, in one part or more. A broken row spoils no other."""
    try:
        return [_model(data, rows, estimable, family, observed)]
    except (ArithmeticError, np.linalg.LinAlgError):
        if len(rows) == 1:
            none = _model(data.select(rows[:0]), rows[:0], estimable, family, observed)
            return [replace(none, failures={int(rows[0]): BROKE_DOWN})]
        halves = np.array_split(np.arange(len(rows)), 2)
        return [
            x for half in halves for x in _models(data.select(half), rows[half], estimable, family, observed)
        ]


@np.errstate(all="ignore")
def _model(data: ClaimCounts, rows: Ints, estimable: Bools, family: Family, observed: Observed) -> Model:
    every, reasons = fit_batch(data, family)
    failures = {
        row: why if estimable[row] else NO_READINGS
        for row, why in zip(rows.tolist(), reasons, strict=True)
        if why
    }
    made = np.flatnonzero([why is None for why in reasons])
    theta, origin, known = every.theta[made], every.origin[made], every.covariance[made]
    rows, cells = rows[made], data.cells
    full = full_covariance([data.select(made)], family, theta, origin, known) if len(made) else known
    if not np.isfinite(full).all():
        raise FloatingPointError

    def cdf_at(log_lives: Floats, own: Ints | slice) -> Floats:
        return family.cdf(log_lives - origin[own, None], theta.T[:, own, None])

    cdf = cdf_at(cells.log_edges[observed.cells], slice(None))
    # Where no claim came although the fit expects some, only the fit can say how much the curve varies.
    expected = np.empty(cdf.shape)
    for grid, own, values in cells.evaluated(cdf_at, data.silent[made]) if len(made) else ():
        expected[own] = grid.per_cell(values) @ observed.per_unit
    se = np.sqrt(np.maximum(expected, observed.variance[rows]))
    gap = np.abs(cdf - np.minimum(observed.cdf[rows], 1))
    departs = (gap > DEPARTURE_ERRORS * se) & (gap > DEPARTURE_SHARE * observed.cdf[rows, -1:])
    largest = gap.max(axis=1) if len(observed.cells) else np.full(len(rows), np.nan)
    fits = FitBatch(family, theta, origin, full, every.log_likelihood[made])
    return Model(rows, fits, known, failures, cdf, largest, departs.sum(axis=1) > 0)


def _joined(parts: list[Model]) -> Model:
    """One family's fits to several blocks of rows."""

    def stacked(owners: Sequence[object], *names: str) -> dict[str, Any]:
        return {name: np.concatenate([getattr(each, name) for each in owners]) for name in names}

    fits = stacked([each.fits for each in parts], "theta", "origin", "covariance", "log_likelihood")
    return Model(
        fits=FitBatch(parts[0].family, **fits),
        failures={row: why for each in parts for row, why in each.failures.items()},
        **stacked(parts, "rows", "known_exposure", "cdf", "largest_gap", "departs"),
    )
