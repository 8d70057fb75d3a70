"""`system_curves`: the blocks of [systems], from the modes' curves and from their best fits."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import expit, logit

from estimators.arrays import Bools, Floats, ratio
from estimators.lifetime import quantities
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.renewal import sum_cdf
from estimators.lifetime.structures import Structure
from estimators.lifetime.systems import Block, Bounded, system_cdf
from estimators.lifetime.wald import extremes, wald
from pipelines.analyses.models.fitted import Fitted, Model
from pipelines.analyses.models.life_axis import last_observed
from pipelines.analyses.rows import curve_columns
from pipelines.analyses.tables import Part
from pipelines.config.models import System
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import RiskSet
from pipelines.findings import Finding
from pipelines.labels import folded

# Each mode's chance of failure, and where that is reliable.
Parts = dict[str, tuple[Bounded, Bools]]
# No label holds this, since labels are matched with their spaces made plain.
JOIN = "\n"


def _block(system: System) -> Block:
    """Parts in standby are one component, whose name joins theirs."""
    if system.standby:
        return Block(1, (JOIN.join(map(folded, system.standby)),))
    if sets := system.paths or system.cuts:
        named = [list(map(folded, each)) for each in sets]
        return Block(1, (Structure.of_sets(system.names, named, cuts=not system.paths),))
    parts = (folded(part) if isinstance(part, str) else _block(part) for part in system.parts)
    return Block(system.working_parts, tuple(parts))


def _modes(system: System) -> list[str]:
    return [name for name in system.names if name not in map(folded, system.lives)]


def unknown_parts(fleet: Fleet, systems: Mapping[str, System]) -> Iterator[Finding]:
    seen = {folded(mode) for mode in fleet.groups[0].modes}
    for name, system in systems.items():
        if unknown := [mode for mode in _modes(system) if mode not in seen]:
            message = f'The system {name} names "{unknown[0]}", which no claim has yet. Check the spelling.'
            yield Finding("warning", "unknown_mode", message)


def system_tables(
    fitted: Fitted, systems: Mapping[str, System], mode_sets: Sequence[frozenset[str]]
) -> Iterator[Part]:
    risk_set = fitted.risk_set
    systems = {name: system for name, system in systems.items() if _answers_for(risk_set, system, mode_sets)}
    if not systems:
        return
    wanted = {mode for system in systems.values() for mode in _modes(system)}
    rows = {folded(mode): row for row, mode in enumerate(risk_set.modes) if folded(mode) in wanted}
    sources: dict[str, tuple[Floats, Parts]] = {"curves": (risk_set.t, _from_curves(fitted, rows))}
    if fitted.models:
        sources["fits"] = fitted.t, _from_fits(fitted, rows)
    for name, stated in systems.items():
        block, lives = _block(stated), {folded(part): each.life() for part, each in stated.lives.items()}
        standbys = [component for component in block.components if JOIN in component]
        for source, (t, of_modes) in sources.items():
            if lacking := [mode for mode in _modes(stated) if mode not in of_modes]:
                lack = f"{risk_set.scale} {source[:-1]}" if lacking[0] in rows else "claims"
                message = f'The system {name} is left out where it needs "{lacking[0]}", which has no {lack}.'
                yield Finding("info", "system_part", message, risk_set.product)
                continue
            # A sum of lives needs each at all earlier times, which a curve's few points do not give.
            if standbys and source == "curves":
                continue
            ends = fitted.convention.life(risk_set.scale, t)
            parts = of_modes | {part: _known(life.cdf(ends)) for part, life in lives.items()}
            parts |= {each: _standby(each.split(JOIN), fitted, rows, lives, parts) for each in standbys}
            system = system_cdf(block, {mode: parts[mode][0] for mode in block.components})
            labels = {"product": risk_set.product, "system": name, "scale": risk_set.scale, "source": source}
            columns = {
                "t": t,
                "unit": risk_set.axes.unit(risk_set.scale),
                "cdf": system.cdf,
                "lower": system.lower,
                "upper": system.upper,
                "extrapolated": (t > last_observed(risk_set)) & (source == "fits"),
                "reliable": np.all([parts[mode][1] for mode in block.components], axis=0),
            }
            yield "system_curves", labels | columns


def _answers_for(risk_set: RiskSet, system: System, mode_sets: Sequence[frozenset[str]]) -> bool:
    """A system whose parts share their terms runs to their end. Any other ends with the common cover."""
    if any(life.on != risk_set.scale for life in system.lives.values()):
        return False
    own = next((each for each in mode_sets if set(_modes(system)) <= set(map(folded, each))), None)
    return risk_set.shown is None or risk_set.populations[0].modes == own


def _known(cdf: Floats) -> tuple[Bounded, Bools]:
    return Bounded(cdf, cdf, cdf), np.ones(len(cdf), dtype=bool)


def _standby(
    names: list[str], fitted: Fitted, rows: dict[str, int], stated: dict[str, Distribution], parts: Parts
) -> tuple[Bounded, Bools]:
    """Each mode moves the odds of failure by its own limits, and the moves add as independent errors do."""
    fits = {name: _best(fitted, rows[name]).fit(rows[name]) for name in names if name not in stated}
    lives = stated | {name: fit.distribution for name, fit in fits.items()}

    def odds(name: str, life: Distribution) -> Floats:
        cdf = sum_cdf([life if each == name else lives[each] for each in names], fitted.lives)
        return np.exp(logit(cdf.clip(1e-300, 1 - 1e-15)))

    confidence = fitted.risk_set.axes.settings.analysis.confidence
    centre, squares = np.log(odds(names[0], lives[names[0]])), np.zeros((2, len(fitted.t)))
    for name, fit in fits.items():
        squares += (np.log(extremes(fit, partial(odds, name), confidence)[1:]) - centre) ** 2
    down, up = np.sqrt(squares)
    shared = np.max([np.broadcast_to(parts[name][0].shared, centre.shape) for name in names], axis=0)
    reliable = np.logical_and.reduce([parts[name][1] for name in names])
    return Bounded(expit(centre), expit(centre - down), expit(centre + up), shared), reliable


def _best(fitted: Fitted, row: int) -> Model:
    return fitted.models[fitted.ranks[:, row].argmin()]


def _from_curves(fitted: Fitted, rows: dict[str, int]) -> Parts:
    risk_set, moment = fitted.risk_set, fitted.risk_set.moment
    curve = curve_columns(moment, risk_set.first_claims.counts, risk_set.exposure, risk_set)
    shared = np.minimum(ratio(moment.var_survey + moment.var_timing, moment.se**2), 1)
    return {
        mode: (
            Bounded(curve["cdf"][row], curve["lower"][row], curve["upper"][row], shared[row]),
            curve["reliable"][row],
        )
        for mode, row in rows.items()
        if risk_set.first_claims.estimable[row]
    }


def _from_fits(fitted: Fitted, rows: dict[str, int]) -> Parts:
    parts, confidence = {}, fitted.risk_set.axes.settings.analysis.confidence
    for mode, row in rows.items():
        model = _best(fitted, row)
        if row in model.rows:
            full, known = (
                wald(fit, quantities.cdf(fit, fitted.lives), confidence)
                for fit in (model.fit(row), model.fit(row, known_exposure=True))
            )
            shared = np.clip(1 - ratio(known.se**2, full.se**2), 0, 1)
            reliable = np.repeat(fitted.reliable(model)[model.rows == row], len(fitted.t))
            parts[mode] = Bounded(full.value, full.lower, full.upper, shared), reliable
    return parts
