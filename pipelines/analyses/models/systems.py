"""`system_curves`: the blocks of [systems], from the modes' curves and from their best fits."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from estimators.arrays import Bools, Floats, ratio
from estimators.lifetime import quantities
from estimators.lifetime.systems import Block, Bounded, system_cdf
from estimators.lifetime.wald import wald
from pipelines.analyses.models.fitted import Fitted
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


def _block(system: System) -> Block:
    parts = (folded(part) if isinstance(part, str) else _block(part) for part in system.parts)
    return Block(system.working_parts, tuple(parts))


def unknown_parts(fleet: Fleet, systems: Mapping[str, System]) -> Iterator[Finding]:
    seen = {folded(mode) for mode in fleet.groups[0].modes}
    for name, system in systems.items():
        if unknown := [mode for mode in _block(system).components if mode not in seen]:
            message = f'The system {name} names "{unknown[0]}", which no claim has yet. Check the spelling.'
            yield Finding("warning", "unknown_mode", message)


def system_tables(
    fitted: Fitted, systems: Mapping[str, System], mode_sets: Sequence[frozenset[str]]
) -> Iterator[Part]:
    risk_set = fitted.risk_set
    blocks = {name: _block(system) for name, system in systems.items()}
    blocks = {name: block for name, block in blocks.items() if _answers_for(risk_set, block, mode_sets)}
    if not blocks:
        return
    wanted = {mode for block in blocks.values() for mode in block.components}
    rows = {folded(mode): row for row, mode in enumerate(risk_set.modes) if folded(mode) in wanted}
    sources: dict[str, tuple[Floats, Parts]] = {"curves": (risk_set.t, _from_curves(fitted, rows))}
    if fitted.models:
        sources["fits"] = fitted.t, _from_fits(fitted, rows)
    for name, block in blocks.items():
        for source, (t, parts) in sources.items():
            if lacking := [mode for mode in block.components if mode not in parts]:
                lack = f"{risk_set.scale} {source[:-1]}" if lacking[0] in rows else "claims"
                message = f'The system {name} is left out where it needs "{lacking[0]}", which has no {lack}.'
                yield Finding("info", "system_part", message, risk_set.product)
                continue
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


def _answers_for(risk_set: RiskSet, block: Block, mode_sets: Sequence[frozenset[str]]) -> bool:
    """A system whose parts share their terms runs to their end. Any other ends with the common cover."""
    own = next((each for each in mode_sets if set(block.components) <= set(map(folded, each))), None)
    return risk_set.shown is None or risk_set.populations[0].modes == own


def _from_curves(fitted: Fitted, rows: dict[str, int]) -> Parts:
    risk_set, moment = fitted.risk_set, fitted.risk_set.moment
    curve = curve_columns(moment, risk_set.first_claims.seen, risk_set.exposure, risk_set)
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
        model = fitted.models[fitted.ranks[:, row].argmin()]
        if row in model.fits:
            full, known = (
                wald(fit, quantities.cdf(fit, fitted.lives), confidence)
                for fit in (model.fits[row], model.known_exposure[row])
            )
            shared = np.clip(1 - ratio(known.se**2, full.se**2), 0, 1)
            reliable = np.repeat(fitted.reliable(model)[model.rows == row], len(fitted.t))
            parts[mode] = Bounded(full.value, full.lower, full.upper, shared), reliable
    return parts
