"""An asset for each of the [[exports]]. It has no partitions, since it follows all published months."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from pipelines.assets.graph import Names, reported_step
from pipelines.assets.run_context import RunContext
from pipelines.config.exports import Export
from pipelines.errors import InputError, RunError
from pipelines.exports.sending import send_exports
from pipelines.release import release_digest


def export_name(number: int) -> str:
    return f"export_{number}"


def export_assets(names: Names, exports: Sequence[Export]) -> list[dg.AssetsDefinition]:
    return [_asset(names, export_name(number), export) for number, export in enumerate(exports, 1)]


def _asset(names: Names, name: str, export: Export) -> dg.AssetsDefinition:
    spec = dg.AssetSpec(
        names.key(name),
        deps=[names.key("warehouse")],
        group_name=names.of("export"),
        description=f"A copy of the published months in {export.place}.",
        code_version=release_digest()[:12],
    )

    @dg.multi_asset(name=names.of(name), specs=[spec], required_resource_keys={names.resource})
    def send(context: dg.AssetExecutionContext) -> dg.MaterializeResult[Any]:
        run: RunContext = getattr(context.resources, names.resource)
        with reported_step(run, name):
            if export not in run.config.exports:
                raise InputError(
                    f"{run.project.config_file}: no longer exports to {export.place}. Reload the definitions."
                )
            run.complete()
            (outcome,) = send_exports(run.project, [export], run.work)
            if isinstance(outcome, RunError):
                raise outcome
            run.log("exported", **vars(outcome))
        return dg.MaterializeResult(metadata={"sent": outcome.sent, "removed": outcome.removed})

    return send
