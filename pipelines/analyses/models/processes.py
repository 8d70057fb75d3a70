"""`claim_processes`: all claims, repeats included, as Poisson processes."""

import numpy as np
from scipy.special import ndtr

from estimators.intervals import no_event_bound
from estimators.lifetime.warranty.counts import Cells
from estimators.lifetime.warranty.processes import fit_processes
from pipelines.analyses.models.fitted import ENOUGH_CLAIMS
from pipelines.analyses.rows import mode_rows, with_limits
from pipelines.analyses.tables import Columns
from pipelines.exposure.risk_set import RiskSet


def process_rows(risk_set: RiskSet, cells: Cells) -> Columns:
    confidence, exposed = risk_set.axes.settings.analysis.confidence, risk_set.exposure.total > 0
    every, estimable = risk_set.all_claims()
    listed = [each.where(exposed.take(each.point)) for each in every]
    found, rows = fit_processes(cells, listed, len(risk_set.modes), confidence), np.flatnonzero(estimable)
    claims = found.seen.astype(np.int64)[rows]
    rate, trend = with_limits("rate", found.rate, rows), found.trend[rows]
    rate["rate_lower"][claims == 0] = 0
    rate["rate_upper"][claims == 0] = no_event_bound(np.array(cells.time_exposed), confidence)
    return mode_rows(
        risk_set,
        rows,
        unit=risk_set.axes.unit(risk_set.scale),
        claims=claims,
        **rate,
        **with_limits("shape", found.shape, rows),
        **with_limits("scale_parameter", found.scale, rows),
        trend_z=trend,
        trend_p_value=np.where(claims >= ENOUGH_CLAIMS, 2 * ndtr(-np.abs(trend)), np.nan),
        reliable=(claims >= ENOUGH_CLAIMS) & np.isfinite(trend) & ~risk_set.stopped[rows],
    )
