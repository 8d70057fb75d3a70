"""Small projects written out as CSV text, and taken through the pipeline's own steps without Dagster."""

from contextlib import contextmanager
from datetime import date
from functools import partial

import tomlkit

from pipelines.analyses.month import STEPS
from pipelines.analyses.stages import FITS, STAGES
from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project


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
    with open_run(load_project(config_file)) as run:
        yield run.month(date.fromisoformat(str(as_of)))


def results(config_file, as_of, *stages):
    """The audit, the findings and the tables of the named stages, or of all."""
    with month_of(config_file, as_of) as month:
        tables, findings = {}, []
        for name in ("known", "exposure", *(stages or (each.name for each in (*FITS, *STAGES)))):
            tables |= month.tables(name)
            findings.append(tables.pop("diagnostics"))
    findings = [row for frame in findings for row in frame.to_dicts()]
    return tables | {"findings": findings, "codes": {finding["code"] for finding in findings}}


def pooled(frame, **conditions):
    """The rows for all products, segments and modes together, unless a condition names one."""
    labels = {name: "(all)" for name in ("product", "segment", "mode") if name in frame.columns}
    return frame.filter(**labels | conditions)


class _Tables(dict):
    """`diagnostics` needs every step, so it is computed only when asked for."""

    def __init__(self, name, results):
        super().__init__({table: getattr(results, table) for table in STEPS[name]})
        self.results = results

    def __missing__(self, table):
        if table != "diagnostics":
            raise KeyError(table)
        return self.results.diagnostics


def step(name):
    """A function from the API's results to the tables of that step."""
    return partial(_Tables, name)
