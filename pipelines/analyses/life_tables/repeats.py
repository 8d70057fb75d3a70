"""`warranty fit` for units that fail more than once."""

import numpy as np

from estimators.lifetime import processes
from estimators.lifetime.fitting import Fit, NoFit
from estimators.lifetime.life_table import LifeTable
from pipelines.analyses.life_tables.estimates import (
    Estimates,
    Result,
    no_fit_entry,
    one_sided_bounds,
)
from pipelines.analyses.life_tables.request import Request


def repeat_failures(request: Request, histories: processes.Histories, fit: Fit | NoFit) -> Result:
    trend = processes.laplace_trend(histories)
    times = np.array(request.times or [histories.end.max()])
    gaps = histories.unwatched[0]
    seen_until = gaps.min(initial=histories.end.max())
    at = [
        {
            "time": t,
            "observed_mean_count": {"estimate": count, "se": se or None} if t <= seen_until else None,
        }
        for t, count, se in zip(times, *processes.observed_mean_count(histories, times), strict=True)
    ]
    result: Result = {
        "units": len(histories.end),
        "failures": len(histories.time),
        "trend": trend and {"test": trend.test, "statistic": trend.statistic, "p_value": trend.p_value},
        "at": at,
        "notes": [],
    }
    if len(gaps):
        result["notes"].append(
            f"No unit was watched just after the age {seen_until:g}, so later mean counts rest on the model."
        )
    if isinstance(fit, NoFit):
        watches = LifeTable.from_intervals(histories.end, np.inf, truncated_below=histories.entry)
        if not len(histories.time):
            result["bounds"] = one_sided_bounds(
                watches, processes.PROCESSES["poisson"], (), request.confidence
            )
        return result | no_fit_entry(fit)
    estimates = Estimates(fit, request.confidence)
    for entry in at:
        entry["mean_count"] = estimates.of(processes.mean_count(fit, entry["time"]))
    if not histories.robust:
        result["notes"].append("Few units failed, so the limits assume that all units fail at the same rate.")
    return result | estimates.model()
