"""`segment_effects`: how much longer the units of one segment last than those of another."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from estimators.arrays import in_blocks, ratio
from estimators.lifetime.fitting import NO_OPTIMUM
from estimators.lifetime.warranty.segments import ProductMix, SegmentEffects, segment_effects
from pipelines.analyses.models.fitted import ENOUGH_CLAIMS
from pipelines.analyses.models.life_axis import CellClaims, Convention, exposed_claims
from pipelines.analyses.rows import shown, with_limits
from pipelines.analyses.tables import Columns, Labels, Part, texts
from pipelines.exposure.axes import SCALES
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.findings import Finding
from pipelines.labels import ALL
from pipelines.progress import check_stop, counted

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
    for (product, column, _), groups in counted(compared.items(), "comparisons of segments"):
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


def _product_mix(risk_sets: list[RiskSet], modes: list[str]) -> Callable[[slice], ProductMix] | None:
    """Gives that of a block of the modes. None where the segments are of one product."""
    products = {
        name: n for n, name in enumerate({x.product: 0 for each in risk_sets for x in each.populations})
    }
    if len(products) < 2:
        return None
    row_of, scale, points = (
        {mode: n for n, mode in enumerate(modes)},
        risk_sets[0].scale,
        len(risk_sets[0].exposure.total),
    )
    exposure, claims = np.zeros((len(products), len(risk_sets), points)), {}
    for segment, whole in enumerate(risk_sets):
        rows = np.array([row_of.get(mode, len(modes)) for mode in whole.modes])
        for population in whole.populations:
            own, product = whole.of_populations([population], scale), products[population.product]
            counts, exposure[product, segment] = (
                own.counted_firsts(only_exposed=True).counts,
                own.exposure.total,
            )
            places = rows[counts.places.row], counts.places.point
            claims[product, segment] = sparse.csr_array(
                (counts.claims, places), shape=(len(modes) + 1, points)
            )
    within, pooled = (
        ratio(each, each.sum(axis=-2, keepdims=True)) for each in (exposure, exposure.sum(axis=0))
    )

    def of_block(block: slice) -> ProductMix:
        shape = block.stop - block.start, len(products), len(risk_sets)
        mix = ProductMix(np.zeros(shape), np.zeros(shape), np.zeros((shape[0], 1, shape[2])))
        for (product, segment), each in claims.items():
            own = each[block]
            mix.claims[:, product, segment] = own.sum(axis=1)
            mix.due[:, product] += own @ within[product].T
            mix.pooled_due[:, 0] += own @ pooled.T
        return mix

    return of_block


def _effect_rows(risk_sets: list[RiskSet], modes: list[str], convention: Convention) -> Columns:
    # Segments are always compared on intervals, which is what the data are.
    segments = [CellClaims.of(each, replace(convention.cells(each), exact_at=None)) for each in risk_sets]
    # Each segment's row of each mode. A mode that it lacks has no claims.
    rows = np.array([[each.row_of.get(mode, -1) for mode in modes] for each in risk_sets])

    mix = _product_mix(risk_sets, modes)

    def of_block(block: slice) -> SegmentEffects:
        check_stop()
        parts = []
        for segment, own in zip(segments, rows[:, block], strict=True):
            data, present = segment.of_rows(own.clip(0)), (own >= 0)[:, None]
            parts.append(replace(data, counts=data.counts * present, squares=data.squares * present))
        return segment_effects(parts, risk_sets[0].axes.settings.analysis.confidence, mix and mix(block))

    effects = in_blocks(of_block, len(modes))
    seen = [np.append(exposed_claims(each), 0.0)[own] for each, own in zip(risk_sets, rows, strict=True)]
    claims = np.rint(seen).astype(np.int64).T
    row, segment = np.nonzero(np.arange(len(risk_sets)) != effects.reference[:, None])
    reference, labels = effects.reference[row], texts(risk_set.segment for risk_set in risk_sets)
    own, other = claims[row, segment], claims[row, reference]
    estimated = np.isfinite(effects.life_ratio.value[row, segment])
    stopped = {each.modes[row] for each in risk_sets for row in np.flatnonzero(each.stopped)}
    sound = np.array([mode not in stopped for mode in modes])[row]
    unfitted = NO_OPTIMUM.reason + ", or the segments have no product in common" * bool(mix)
    notes = texts([None, unfitted, "the segment has no claim that can be placed on this scale"])
    return {
        "product": risk_sets[0].product,
        "segment": labels[segment],
        "reference": labels[reference],
        "mode": Labels(modes, row),
        "scale": risk_sets[0].scale,
        "claims": own,
        "reference_claims": other,
        **with_limits("life_ratio", effects.life_ratio, (row, segment)),
        **with_limits("hazard_ratio", effects.hazard_ratio, (row, segment)),
        "reliable": estimated & sound & (np.minimum(own, other) >= ENOUGH_CLAIMS),
        "note": notes[np.where(own == 0, 2, ~estimated)],
    }
