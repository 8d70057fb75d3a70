"""The assets, from the files to the report. Each is partitioned by month."""

import gc
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import dagster as dg

from pipelines.analyses.blocking_checks import require_passed
from pipelines.analyses.month import STEPS, Month
from pipelines.analyses.stages import FITS, STAGES
from pipelines.assets.checks import check_events, check_specs, complaints
from pipelines.assets.metadata import column_schemas, described
from pipelines.assets.run_context import RunContext, machine_faults, notify
from pipelines.assets.second_process import SecondProcess, timed_step
from pipelines.config.inputs import FIELDS
from pipelines.errors import InputError, RunError
from pipelines.ingest.linking import open_linked
from pipelines.months import as_of_in, month_key, month_start, obstacle
from pipelines.progress import stopped_by
from pipelines.release import release_digest
from pipelines.tuning import release_freed_memory
from pipelines.warehouse.close_log import closed_months
from pipelines.warehouse.stored_months import stored_months
from pipelines.warehouse.work_area import keep_between_steps

# A run tag that makes its month provisional, such as 2024-06-17.
AS_OF_TAG = "warranty/as_of"
# A run with this tag goes no further than the records.
SCHEDULED_TAG = "warranty/scheduled"
# Says in the list of runs why one left a month alone.
_SKIPPED_TAG = "warranty/skipped"
# After a shorter step, taking its memory back from the system would cost a noticeable share of the time.
_LONG_STEP_SECONDS = 2
_STAGE_BYTES_PER_MODE = 25_000  # of the widest group, in the joint model
_FITS = [fit.name for fit in FITS]
_ANALYSES = [stage.name for stage in STAGES]
# Each asset's group, parents and description, in the order of the work.
ASSETS: dict[str, tuple[str, Sequence[str], str]] = {
    "sales": ("ingest", [], "Units sold or produced. Each file is parsed once, into a DuckDB table."),
    "claims": ("ingest", [], "Warranty claims, read like the sales."),
    "survey": ("ingest", [], "Usage readings of a sample of units, read like the sales. Optional."),
    "linked": ("ingest", ["sales", "claims"], "Claims tied to their units, and the sales reduced to counts."),
    "known": ("exposure", ["linked", "survey"], "What was known at as_of, and where every other row went."),
    "exposure": ("exposure", ["known"], "Units at risk, from the sales, the terms, the lag and the usage."),
    **{fit.name: ("fit", ["exposure", *fit.fits], fit.description) for fit in FITS},
    **{stage.name: ("estimate", ["exposure", *stage.fits], stage.description) for stage in STAGES},
    "diagnostics": ("publish", [*_FITS, *_ANALYSES], "Findings about the data and the assumptions."),
    "warehouse": ("publish", ["diagnostics"], "Stores the month whole, then replaces warranty.duckdb."),
    "report": ("publish", ["warehouse"], "One HTML page on the newest month."),
}


@dataclass(frozen=True)
class Names:
    """With a prefix, two projects fit into one deployment."""

    prefix: tuple[str, ...] = ()

    @property
    def resource(self) -> str:
        return self.of("warranty_project")

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([*self.prefix, asset])

    def of(self, name: str) -> str:
        return "_".join([*self.prefix, name])


def build_assets(
    names: Names, partitions: dg.PartitionsDefinition, upstream: Mapping[str, Sequence[Any]]
) -> list[dg.AssetsDefinition]:
    """From `known` on, the assets are one step, which shares the fleet."""

    def step(name: str, members: Sequence[str]) -> dg.AssetsDefinition:
        specs = [
            dg.AssetSpec(
                names.key(asset),
                deps=[*map(names.key, ASSETS[asset][1]), *upstream.get(asset, ())],
                group_name=names.of(ASSETS[asset][0]),
                description=ASSETS[asset][2],
                metadata=column_schemas(asset),
                code_version=release_digest()[:12],
                partitions_def=partitions,
                skippable=True,
            )
            for asset in members
        ]
        checks = [spec for asset in members for spec in check_specs(names.key(asset), partitions)]

        @dg.multi_asset(
            name=names.of(name),
            specs=specs,
            check_specs=checks,
            can_subset=True,
            required_resource_keys={names.resource},
        )
        def compute(context: dg.AssetExecutionContext) -> Iterator[Any]:
            run: RunContext = getattr(context.resources, names.resource)
            with reported_step(run, name, months=context.partition_keys):
                if context.job_def.executor_def.name not in ("in_process", "execute_in_process_executor"):
                    keep_between_steps(run.work, "report" not in members)
                yield from _materialize(context, run, names, members)

        return compute

    alone = [*FIELDS, "linked"]
    together = [asset for asset in ASSETS if asset not in alone]
    return [step(asset, [asset]) for asset in alone] + [step("month", together)]


def _materialize(
    context: dg.AssetExecutionContext, run: RunContext, names: Names, members: Sequence[str]
) -> Iterator[Any]:
    selected = [asset for asset in members if names.key(asset) in context.selected_asset_keys]
    days = _days(context, run.today)

    def events(asset: str, done: Mapping[date, dict[str, Any]]) -> Iterator[Any]:
        """Only the months that exist are marked, each with figures of its own."""
        key = names.key(asset)
        for day, metadata in done.items():
            run.log("materialized", asset=asset, as_of=day, seconds=metadata.get("seconds"))
        if len(done) < len(context.partition_keys):
            yield from (
                dg.AssetMaterialization(key, metadata=done[day], partition=month_key(day)) for day in done
            )
            return
        for day, metadata in done.items():
            context.add_asset_metadata(metadata, key, month_key(day))
        yield dg.MaterializeResult(asset_key=key)

    if members[0] in FIELDS or members[0] == "linked":
        yield from events(members[0], _ingest(run, members[0], days))
        return
    run.note_first_month()
    if not (days := _open_to_this_run(context, run, days)):
        return
    if len(days) > 1:  # a range passes over the months that can have no result
        limits = run.today, run.config.monthly, run.inventory.first_sale()
        days = [day for day in days if not obstacle(day, *limits)] or days[:1]
    checked = [key.asset_key.path[-1] for key in context.selected_asset_check_keys]
    months: dict[date, _Outcome] = {}
    for day in days:
        if months:
            gc.collect()  # the last month's fleet, whose parts refer to each other
        months[day] = _compute(run, day, selected, checked, day == days[-1])
    for asset in STEPS:
        yield from events(
            asset, {day: each.metadata[asset] for day, each in months.items() if asset in each.metadata}
        )
        found = {day: each.complaints.get(asset, {}) for day, each in months.items()}
        yield from check_events(context, names.key(asset), found)
    if finished := {day: each.finished for day, each in months.items() if each.finished}:
        release_freed_memory()
        published = run.publish(finished)
        _without_closed(context, run, [day for day in finished if day not in published])
        finished = {day: finished[day] for day in published}
        path = dg.MetadataValue.path(run.warehouse.database)
        marks = {day: {"as_of": str(day), "path": path, "state": "open"} for day in finished}
        yield from events("warehouse", marks)
    if "report" in selected and (passed := [day for day, each in months.items() if not each.failure]):
        yield from events("report", _report(run, passed))
    if finished:
        run.log("published", as_of=list(finished))
    if failure := next((each.failure for each in months.values() if each.failure), None):
        raise failure
    # In a backfill from the UI, each month is the newest in its turn.
    if "report" in selected and (
        "dagster/backfill" not in context.run.tags or days[-1] >= run.inventory.default_as_of(run.today)
    ):
        notify(run.project)


def _open_to_this_run(context: dg.AssetExecutionContext, run: RunContext, days: list[date]) -> list[date]:
    """Leaves out the months that are closed, and under the schedule those past the end of the records."""
    if days := _without_closed(context, run, days):
        run.require_whole_delivery()
    if SCHEDULED_TAG not in context.run.tags:
        return days
    outcomes = [run.scheduled(day, run.today) for day in days]
    _tell_skipped(context, run, [each for each in outcomes if isinstance(each, str)])
    return [each for each in outcomes if isinstance(each, date)]


def _without_closed(context: dg.AssetExecutionContext, run: RunContext, days: list[date]) -> list[date]:
    closed = closed_months(run.warehouse)
    _tell_skipped(context, run, [closed[month].refusal for month in map(month_key, days) if month in closed])
    return [day for day in days if month_key(day) not in closed]


def _tell_skipped(context: dg.AssetExecutionContext, run: RunContext, reasons: list[str]) -> None:
    for reason in reasons:
        context.log.warning(reason)
        run.log("skipped", reason=reason)
    if reasons:
        context.instance.add_run_tags(context.run.run_id, {_SKIPPED_TAG: reasons[0].partition(". ")[0]})


def _ingest(run: RunContext, asset: Any, days: Sequence[date]) -> dict[date, dict[str, Any]]:
    if asset == "linked":
        with open_linked(run.project, run.inventory, run.work):
            return {day: {} for day in days}
    files = run.files(asset)
    known = {day: sum(rows for file in files for on, rows, _ in file.days if on <= str(day)) for day in days}
    return {day: {"dagster/row_count": known[day], "files": len(files)} for day in days}


@dataclass
class _Outcome:
    metadata: dict[str, dict[str, Any]] = field(default_factory=dict)  # by asset
    complaints: dict[str, dict[str, str]] = field(default_factory=dict)  # by asset and check
    finished: Path | None = None
    failure: RunError | None = None


def _compute(
    run: RunContext,
    day: date,
    selected: Collection[str],
    checked: Collection[str],
    is_last: bool,
) -> _Outcome:
    """Computes and stores the selected assets. Others may come from an earlier run on the same files."""
    outcome, second = _Outcome(), SecondProcess(run, day)

    def step(month: Month, asset: str) -> None:
        if asset in selected:
            seconds = second.wait_for(asset) if asset in second.steps else timed_step(month, asset)
            tables = month.scan(asset)
            stored = {name: tables[name] for name in (*STEPS[asset], "diagnostics")}
            outcome.metadata[asset] = described(stored, run.staged(day).folder(asset)) | {"seconds": seconds}
            if seconds > _LONG_STEP_SECONDS:
                release_freed_memory()
        outcome.complaints[asset] = complaints(month, asset)
        if any(outcome.complaints[asset].values()):
            require_passed(month, asset)

    try:
        month = run.month(day)
        # A run of `warehouse` alone has not passed through the checks upstream.
        needed = ASSETS if "warehouse" in selected else {*selected, *checked}
        # Stages that take no fit have work while the fits are made. Of the others, the slowest come late in
        # the list, and should not be left to finish alone.
        stages = sorted(STAGES, key=lambda stage: (bool(stage.fits), -STAGES.index(stage)))
        analyses = [*_FITS, *(stage.name for stage in stages)]
        for assets in (["known"], ["exposure"], analyses, ["diagnostics"]):
            crowded = sum(asset in selected for asset in assets) > 1 and not _fit_together(month)
            due = sorted((asset for asset in assets if asset in needed), key=second.steps.__contains__)
            threads = run.config.resources.parallel_tasks() - bool(second.steps)
            _on_threads(partial(step, month), due, 1 if crowded else threads)
            if assets == ["known"] and "known" in selected:
                second.start_if_it_pays(month, selected)
        outcome.finished = run.finished(month, is_last) if "warehouse" in selected else None
    except RunError as error:  # raised once the other months are published
        outcome.metadata.clear()  # or the UI would show the assets of a month that failed as materialised
        outcome.failure = type(error)(f"{error}\n{month_key(day)} was not published; earlier results stand.")
    finally:
        second.end()
    return outcome


def _on_threads(step: Callable[[str], None], assets: Sequence[str], threads: int) -> None:
    """Begins the assets in their order. An interruption or a failure stops those that are under way."""
    stop = Event()

    def stoppable(asset: str) -> None:
        with stopped_by(stop, threads):
            step(asset)

    if threads == 1 or len(assets) == 1:
        list(map(step, assets))
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(stoppable, assets))
        finally:
            stop.set()


def _fit_together(month: Month) -> bool:
    """Whether there is memory for two stages at once."""
    return 2 * _STAGE_BYTES_PER_MODE * len(month.fleet.groups[0].modes) <= month.config.resources.memory()


def _report(run: RunContext, days: list[date]) -> dict[date, dict[str, Any]]:
    stored = stored_months(run.warehouse)
    if missing := [month_key(day) for day in days if month_key(day) not in stored]:
        raise InputError(
            f"{missing[0]} is not published, so it has no report. Materialise `warehouse` first."
        )
    run.complete()
    return {day: {"shows": max(stored), "path": dg.MetadataValue.path(run.warehouse.report)} for day in days}


def _days(context: dg.AssetExecutionContext, today: date) -> list[date]:
    days = {month: as_of_in(month_start(month), today) for month in context.partition_keys}
    if stated := context.run.tags.get(AS_OF_TAG):
        try:
            day = date.fromisoformat(stated)
        except ValueError:
            raise InputError(
                f"The tag {AS_OF_TAG} = {stated!r} is no date. Write it as 2024-06-17."
            ) from None
        if month_key(day) not in days:
            raise InputError(
                f"The tag {AS_OF_TAG} = {stated} is not in {', '.join(days)}. Choose its month as the "
                "partition, or remove the tag."
            )
        days[month_key(day)] = day
    return list(days.values())


@contextmanager
def as_failure() -> Iterator[None]:
    """Failures reach Dagster in the words that the command line uses."""
    try:
        yield
    except RunError as error:
        raise dg.Failure(str(error), {"exit_status": error.exit_status}, allow_retries=False) from error


@contextmanager
def reported_step(run: RunContext, step: str, **details: Any) -> Iterator[None]:
    run.log("started", step=step, **details)
    with as_failure():
        try:
            with machine_faults(run.project):
                yield
        except Exception as error:
            run.log("failed", step=step, error=str(error))
            notify(run.project, error)
            raise
