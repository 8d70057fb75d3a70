"""`segment_effects`: how much longer the units of one segment last than those of another."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.lifetime.fitting import NO_OPTIMUM
from estimators.lifetime.warranty.counts import ClaimCounts
from estimators.lifetime.warranty.segments import segment_effects
from pipelines.analyses.models.fitted import ENOUGH_CLAIMS
from pipelines.analyses.models.life_axis import Convention, claim_counts
from pipelines.analyses.rows import shown, with_limits
from pipelines.analyses.tables import Columns, Part, texts
from pipelines.exposure.axes import SCALES
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.findings import Finding
from pipelines.labels import ALL

# All exposures of one comparison are in memory together.
MOST_SEGMENTS = 60


def segment_tables(fleet: Fleet, convention: Convention) -> Iterator[Part]:
    compared: dict[tuple[str, str, tuple[str, ...]], list[Group]] = defaultdict(list)
    longest_first = sorted(fleet.settings.analysis.segments, key=len, reverse=True)
    for group in fleet.groups:
        if group.segment != ALL:
            column = next(name for name in longest_first if group.segment.startswith(f"{name}="))
            for each in group.with_covers():
                compared[group.product, column, tuple(each.shown or ())].append(each)
    for (product, column, _), groups in compared.items():
        if len(groups) > MOST_SEGMENTS:
            message = f"segment_effects compares only the {MOST_SEGMENTS} largest values of {column}."
            yield Finding("info", "many_segments", message, product)
            groups = sorted(
                groups, key=lambda group: -sum(each.service.units.sum() for each in group.populations)
            )
        for scale in SCALES:
            risk_sets = [risk_set for group in groups[:MOST_SEGMENTS] if (risk_set := group.risk_set(scale))]
            risk_sets = [risk_set for risk_set in risk_sets if len(convention.cells(risk_set).edges)]
            if len(risk_sets) > 1:
                rows = _effect_rows(risk_sets, groups[0].modes, convention)
                yield from shown(risk_sets[0], [("segment_effects", rows)])


def _by_mode(risk_set: RiskSet, modes: list[str], convention: Convention) -> tuple[ClaimCounts, np.ndarray]:
    """The counts and the claims seen, in the order of `modes`. A mode that the risk set lacks has none."""
    # Segments are always compared on intervals, which is what the data are.
    data = claim_counts(risk_set, replace(convention.cells(risk_set), exact_at=None))
    rows = np.array([risk_set.modes.index(mode) if mode in risk_set.modes else -1 for mode in modes])
    data, present = data.select(rows), (rows >= 0)[:, None]
    seen = (risk_set.first_claims.seen[rows] * present) @ (risk_set.exposure.total > 0)
    return replace(data, counts=data.counts * present, squares=data.squares * present), seen


def _effect_rows(risk_sets: list[RiskSet], modes: list[str], convention: Convention) -> Columns:
    parts, seen = zip(*(_by_mode(risk_set, modes, convention) for risk_set in risk_sets), strict=True)
    effects = segment_effects(parts, risk_sets[0].axes.settings.analysis.confidence)
    claims = np.rint(seen).astype(np.int64).T
    row, segment = np.nonzero(np.arange(len(risk_sets)) != effects.reference[:, None])
    reference, labels = effects.reference[row], texts(risk_set.segment for risk_set in risk_sets)
    own, other = claims[row, segment], claims[row, reference]
    estimated = np.isfinite(effects.life_ratio.value[row, segment])
    stopped = [each.modes[row] for each in risk_sets for row in np.flatnonzero(each.stopped)]
    sound = np.array([mode not in stopped for mode in modes])[row]
    notes = texts([None, NO_OPTIMUM.reason, "the segment has no claim that can be placed on this scale"])
    return {
        "product": risk_sets[0].product,
        "segment": labels[segment],
        "reference": labels[reference],
        "mode": texts(modes)[row],
        "scale": risk_sets[0].scale,
        "claims": own,
        "reference_claims": other,
        **with_limits("life_ratio", effects.life_ratio, (row, segment)),
        **with_limits("hazard_ratio", effects.hazard_ratio, (row, segment)),
        "reliable": estimated & sound & (np.minimum(own, other) >= ENOUGH_CLAIMS),
        "note": notes[np.where(own == 0, 2, ~estimated)],
    }
