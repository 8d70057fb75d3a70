"""Small projects written out as CSV text, and taken through the pipeline's own steps without Dagster."""

from contextlib import contextmanager
from datetime import date

import polars as pl
import tomlkit

from pipelines.analyses.stages import STAGES
from pipelines.config.load import load_project
from pipelines.runs.month import MonthWork
from pipelines.runs.snapshot import open_snapshot


def write_project(folder, settings="", **files):
    """Each file is CSV text or a frame, and belongs to the source that its name starts with."""
    config = tomlkit.parse(settings)
    for name, content in files.items():
        text = content if isinstance(content, str) else content.write_csv()
        (folder / f"{name}.csv").write_text(
            "".join(f"{line.strip()}\n" for line in text.strip().splitlines())
        )
        source = name.partition("_")[0]
        config.setdefault(source, {})["path"] = f"{source}*.csv"
    (folder / "warranty.toml").write_text(tomlkit.dumps(config))
    return folder / "warranty.toml"


@contextmanager
def month_of(config_file, as_of):
    with open_snapshot(load_project(config_file)) as snapshot:
        yield MonthWork(snapshot, date.fromisoformat(str(as_of)))


def results(config_file, as_of, *stages):
    """The audit, the findings and the tables of the named stages, or of all."""
    with month_of(config_file, as_of) as month:
        tables = dict(month.audit())
        findings = [month.assumptions()]
        for stage in STAGES:
            if stage.name in stages or not stages:
                tables |= month.stage(stage)
                findings.append(tables.pop("diagnostics", pl.DataFrame()))
    findings = [row for frame in findings for row in frame.to_dicts()]
    return tables | {"findings": findings, "codes": {finding["code"] for finding in findings}}


def pooled(frame, **conditions):
    """The rows for all products, segments and modes together, unless a condition names one."""
    labels = {name: "(all)" for name in ("product", "segment", "mode") if name in frame.columns}
    return frame.filter(**labels | conditions)


def step(name):
    """A function from results to the tables of that step, with the step's own diagnostics."""
    return lambda results: results._month.tables(name)
