"""`claim_processes`: all claims, repeats included, as Poisson processes."""

import numpy as np
from scipy.special import ndtr

from estimators.intervals import no_event_bound
from estimators.lifetime.warranty.counts import Cells
from estimators.lifetime.warranty.processes import Events, fit_processes
from pipelines.exposure.group import Sample
from pipelines.results.models.columns import Columns, mode_rows, with_limits
from pipelines.results.models.fitted import ENOUGH_CLAIMS
from pipelines.results.models.life_axis import exposed_entries


def process_rows(sample: Sample, cells: Cells) -> Columns:
    entries, confidence = exposed_entries(sample, first_only=False), sample.axes.config.analysis.confidence
    # A unit's claims are adjacent, and start with its first.
    unit = np.where(sample.column("repeats"), np.cumsum(sample.column("first")), -1)
    events = Events(
        entries.row,
        entries.point - cells.points.start,
        sample.column("stratum")[entries.claim],
        unit[entries.claim],
        entries.quantity,
        entries.weight,
    )
    found, rows = (
        fit_processes(cells, events, len(sample.modes), confidence),
        np.flatnonzero(entries.estimable),
    )
    claims = np.bincount(entries.row, entries.quantity, len(sample.modes)).astype(np.int64)[rows]
    rate, trend = with_limits("rate", found.rate, rows), found.trend[rows]
    rate["rate_lower"][claims == 0] = 0
    rate["rate_upper"][claims == 0] = no_event_bound(np.array(cells.time_exposed), confidence)
    return mode_rows(
        sample,
        rows,
        unit=sample.axes.unit(sample.scale),
        claims=claims,
        **rate,
        **with_limits("shape", found.shape, rows),
        **with_limits("scale_parameter", found.scale, rows),
        trend_z=trend,
        trend_p_value=np.where(claims >= ENOUGH_CLAIMS, 2 * ndtr(-np.abs(trend)), np.nan),
        reliable=(claims >= ENOUGH_CLAIMS) & np.isfinite(trend),
    )
