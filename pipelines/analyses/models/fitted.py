"""Fits the configured distributions to one risk set, and checks them against its moment curves."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Floats, Ints, in_blocks, ratio
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.family import Family
from estimators.lifetime.fitting import Fit, NoFit
from estimators.lifetime.warranty.counts import ClaimCounts, per_cell
from estimators.lifetime.warranty.fits import fit_claims, with_exposure_error
from pipelines.analyses.models.life_axis import Convention, claim_counts, model_grid
from pipelines.analyses.rows import MIN_EXPOSED_SHARE, MIN_EXPOSURE
from pipelines.config.models import Models
from pipelines.exposure.risk_set import RiskSet

ENOUGH_CLAIMS = 10
PLOT_POINTS = 30
_ROWS_AT_ONCE = 128  # so that their arrays stay in the processor's cache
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


@dataclass(frozen=True, eq=False)
class Model:
    """One family's fits, by row of the risk set. The arrays have one entry for each of `fits`."""

    family: Family
    fits: dict[int, Fit]
    known_exposure: dict[int, Fit]
    failures: dict[int, NoFit]
    cdf: Floats  # at the observed cells
    largest_gap: Floats
    departs: Bools

    @property
    def rows(self) -> Ints:
        return np.array(list(self.fits), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Fitted:
    risk_set: RiskSet
    convention: Convention
    settings: Models
    data: ClaimCounts
    observed: Observed
    models: list[Model]
    wrong_scale: Bools  # per row: this scale alone does not drive it

    @cached_property
    def claims(self) -> Ints:
        """Those that have a place on the axis, not those that they stand in for."""
        return np.rint(self.risk_set.first_claims.seen @ (self.risk_set.exposure.total > 0)).astype(np.int64)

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
            aic[index, model.rows] = [fit.aic for fit in model.fits.values()]
        return aic.argsort(axis=0, kind="stable").argsort(axis=0) + 1

    def reliable(self, model: Model) -> Bools:
        sound = (self.claims >= ENOUGH_CLAIMS) & ~self.risk_set.stopped & ~self.wrong_scale
        return sound[model.rows] & ~model.departs


def fit_risk_set(
    risk_set: RiskSet,
    convention: Convention,
    settings: Models,
    wrong_scales: Container[tuple[str, str, str]] = (),
) -> Fitted:
    """`wrong_scales` holds the products, modes and scales whose fits are not to be relied on."""
    data = claim_counts(risk_set, convention.cells(risk_set))
    observed, estimable = _observed(data), risk_set.first_claims.estimable
    families = [FAMILIES[name] for name in settings.distributions]
    return Fitted(
        risk_set,
        convention,
        settings,
        data,
        observed,
        [_model(data, estimable, each, observed) for each in families],
        np.array([(risk_set.product, mode, risk_set.scale) in wrong_scales for mode in risk_set.modes]),
    )


def _observed(data: ClaimCounts) -> Observed:
    exposed = data.cells.exposed
    good = np.flatnonzero(exposed >= max(MIN_EXPOSURE, MIN_EXPOSED_SHARE * exposed.max(initial=0)))
    if len(good):
        spaced = np.r_[
            np.geomspace(1, len(good), PLOT_POINTS // 2), np.linspace(1, len(good), PLOT_POINTS // 2)
        ]
        good = good[np.unique(np.rint(spaced).astype(int)) - 1]

    def so_far(amounts: Floats, divisor: Floats) -> Floats:
        return in_blocks(lambda rows: ratio(amounts[rows], divisor).cumsum(axis=1)[:, good], len(amounts))

    return Observed(good, so_far(data.counts, exposed), so_far(data.squares, exposed**2))


def _fits(data: ClaimCounts, family: Family) -> list[tuple[Fit, Fit] | NoFit]:
    """Each row's fit, with the exposure's uncertainty and without. A row that breaks spoils no other."""
    if len(data.counts) > _ROWS_AT_ONCE:
        parts = np.array_split(np.arange(len(data.counts)), len(data.counts) // _ROWS_AT_ONCE + 1)
        return [fit for rows in parts for fit in _fits(data.select(rows), family)]
    try:
        outcomes = fit_claims(data, family)
        known = {row: fit for row, fit in enumerate(outcomes) if isinstance(fit, Fit)}
        full = with_exposure_error(data, known) if known else {}
        if not all(np.isfinite(fit.covariance).all() for fit in full.values()):
            raise FloatingPointError
    except (ArithmeticError, np.linalg.LinAlgError):
        if len(data.counts) == 1:
            return [BROKE_DOWN]
        return [_fits(data.select(np.array([row])), family)[0] for row in range(len(data.counts))]
    return [(full[row], fit) if isinstance(fit, Fit) else fit for row, fit in enumerate(outcomes)]


@np.errstate(all="ignore")
def _model(data: ClaimCounts, estimable: Bools, family: Family, observed: Observed) -> Model:
    fits, known, failures = {}, {}, {}
    for row, outcome in enumerate(_fits(data, family)):
        if isinstance(outcome, NoFit):
            failures[row] = outcome if estimable[row] else NO_READINGS
        else:
            fits[row], known[row] = outcome
    rows, cells = list(fits), data.cells
    theta = np.array([fit.theta for fit in fits.values()]).reshape(len(rows), family.size).T[:, :, None]
    origin = np.array([fit.origin for fit in fits.values()])[:, None]

    def at_observed(block: slice) -> Floats:
        cdf = family.cdf(cells.log_edges - origin[block], theta[:, block])
        # Where no claim came although the fit expects some, only the fit can say how much the curve varies.
        expected = ratio(per_cell(cdf), cells.exposed).cumsum(axis=1)
        return np.stack([cdf[:, observed.cells], expected[:, observed.cells]], axis=1)

    cdf, expected = in_blocks(at_observed, len(rows)).transpose(1, 0, 2)
    se = np.sqrt(np.maximum(expected, observed.variance[rows]))
    gap = np.abs(cdf - np.minimum(observed.cdf[rows], 1))
    departs = (gap > DEPARTURE_ERRORS * se) & (gap > DEPARTURE_SHARE * observed.cdf[rows, -1:])
    largest = gap.max(axis=1) if len(observed.cells) else np.full(len(rows), np.nan)
    return Model(family, fits, known, failures, cdf, largest, departs.any(axis=1))
