"""The assets, from the files to the report. All are partitioned by month and take ranges of months."""

from collections.abc import Callable, Sequence
from typing import Any

import dagster as dg

from pipelines.analyses.stages import STAGES, Stage
from pipelines.assets.checks import assumption_results, assumption_specs, blocking_results, blocking_specs
from pipelines.assets.metadata import described
from pipelines.assets.run_resource import Run
from pipelines.config.inputs import FIELDS, Source
from pipelines.runs.blocking_checks import BLOCKING_CHECKS
from pipelines.runs.partitions import MONTHS_PER_RUN
from pipelines.runs.previews import ingested_preview, linked_rows
from pipelines.runs.publishing import publish_months, refresh_report

Context = dg.AssetExecutionContext
Result = dg.MaterializeResult[None]
Body = Callable[[Run, Context], Result]

_SOURCES: dict[Source, str] = {
    "sales": "Units sold or produced. Each file is parsed once, into an immutable DuckDB table.",
    "claims": "Warranty claims, read like the sales.",
    "survey": "Usage readings of a sample of units, read like the sales. Optional.",
}


def monthly_partitions(first_month: str, timezone: str) -> dg.TimeWindowPartitionsDefinition:
    """Keys such as 2024-06, the current month included."""
    return dg.MonthlyPartitionsDefinition(first_month, fmt="%Y-%m", end_offset=1, timezone=timezone)


def build_assets(first_month: str, timezone: str) -> list[dg.AssetsDefinition]:
    partitions = monthly_partitions(first_month, timezone)

    def asset(name: str, group: str, deps: Sequence[str], body: Body, text: str, **more: Any) -> Any:
        @dg.asset(
            name=name,
            group_name=group,
            deps=deps,
            description=text,
            partitions_def=partitions,
            backfill_policy=dg.BackfillPolicy.multi_run(MONTHS_PER_RUN),
            required_resource_keys={"run"},
            **{"check_specs": blocking_specs(name), **more},
        )
        def compute(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
            with context.resources.run.step():
                return body(context.resources.run, context)

        return compute

    stages = [stage.name for stage in STAGES]
    return [
        *(asset(source, "ingest", [], _ingest(source), _SOURCES[source]) for source in FIELDS),
        asset("linked", "ingest", ["sales", "claims"], linked, _about(linked)),
        asset("known", "exposure", ["linked", "survey"], known, _about(known)),
        asset("exposure", "exposure", ["known"], exposure, _about(exposure)),
        *(
            asset(stage.name, "estimate", ["exposure"], _estimate(stage), stage.description)
            for stage in STAGES
        ),
        asset(
            "diagnostics", "publish", stages, diagnostics, _about(diagnostics), check_specs=assumption_specs()
        ),
        asset("warehouse", "publish", ["diagnostics"], warehouse, _about(warehouse)),
        asset("report", "publish", ["warehouse"], report, _about(report)),
    ]


def _about(body: Body) -> str:
    return body.__doc__ or ""


def _ingest(source: Source) -> Body:
    def ingest(run: Run, context: Context) -> Result:
        files = run.snapshot.files(source)
        counts = {"dagster/row_count": sum(file.rows for file in files), "files": len(files)}
        return Result(
            metadata={"preview": described([ingested_preview(run.snapshot, files)])["preview"], **counts}
        )

    return ingest


def linked(run: Run, context: Context) -> Result:
    """Claims tied to their units, versions of a row ranked, and the sales reduced to counts."""
    rows = linked_rows(run.snapshot)
    return Result(metadata={"dagster/row_count": sum(rows.values()), **rows})


def known(run: Run, context: Context) -> Result:
    """What was known at as_of. Every input row is used, not yet known, or listed in `rejects`."""
    metadata = described(month.audit().scans() for month in run.months(context))
    return Result(metadata=metadata, check_results=blocking_results("known", list(run.months(context))))


def exposure(run: Run, context: Context) -> Result:
    """Units at risk in each stratum, from the sales, the limits, the reporting lag and the usage rates."""
    return Result(metadata=described(month.exposure().scans() for month in run.months(context)))


def _estimate(stage: Stage) -> Body:
    def estimate(run: Run, context: Context) -> Result:
        metadata = described(month.stage(stage).scans() for month in run.months(context))
        return Result(
            metadata=metadata, check_results=blocking_results(stage.name, list(run.months(context)))
        )

    return estimate


def diagnostics(run: Run, context: Context) -> Result:
    """Findings about the data and the assumptions. The checks of this asset sum them up."""
    found = [month.diagnostics() for month in run.months(context)]
    metadata = described({"diagnostics": frame} for frame in found)
    return Result(metadata=metadata, check_results=assumption_results(found))


def warehouse(run: Run, context: Context) -> Result:
    """Stores each month whole, then replaces warranty.duckdb."""
    finished = []
    for month in run.months(context):
        # A run of this asset alone has not passed through the checks upstream.
        for checks in BLOCKING_CHECKS.values():
            if failure := next(filter(None, (check.failure(month) for check in checks)), None):
                raise failure
        finished.append(month.finished(context.run.run_id))
    publish_months(run.snapshot, finished)
    return Result(
        metadata={"months": len(finished), "path": dg.MetadataValue.path(run.snapshot.warehouse.database)}
    )


def report(run: Run, context: Context) -> Result:
    """One HTML page on the newest month."""
    refresh_report(run.snapshot)
    return Result(metadata={"path": dg.MetadataValue.path(run.snapshot.warehouse.report)})
