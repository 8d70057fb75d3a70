"""`claim_processes`: all claims, repeats included, as Poisson processes."""

import numpy as np
from scipy.special import ndtr

from estimators.intervals import no_event_bound
from estimators.lifetime.warranty.counts import Cells
from estimators.lifetime.warranty.processes import fit_processes
from pipelines.exposure.claim_lists import claim_lists
from pipelines.exposure.group import Sample
from pipelines.results.models.columns import mode_rows, with_limits
from pipelines.results.models.fitted import ENOUGH_CLAIMS
from pipelines.results.tables import Columns


def process_rows(sample: Sample, cells: Cells) -> Columns:
    confidence, exposed = sample.axes.config.analysis.confidence, sample.exposure.total > 0
    every, estimable = claim_lists(sample)
    listed = [each.where(exposed.take(each.point)) for each in every]
    found, rows = fit_processes(cells, listed, len(sample.modes), confidence), np.flatnonzero(estimable)
    claims = found.seen.astype(np.int64)[rows]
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
