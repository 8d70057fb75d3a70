"""Reads every input file on trial, and gathers all that is wrong instead of stopping at the first."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.config.inputs import Source
from pipelines.config.project import Project
from pipelines.database import connect, run_sql, use_draft
from pipelines.errors import InputError
from pipelines.ingest.freshness import lookup_files
from pipelines.ingest.parsing import FileFacts, parse
from pipelines.ingest.reading.locate import input_files
from pipelines.ingest.reading.table import FileFault
from pipelines.ingest.remote.copies import remote_name

_NAME_THE_COLUMN = "If a column holds it, name that as sale_date under [sales.columns]. If not, under"


@dataclass
class Inspection:
    summaries: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    # The settings that the problems ask for, by section, each with a value that it might take.
    settings: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    # The date fields that some file gives as months.
    month_only: set[tuple[Source, str]] = field(default_factory=set)
    files: dict[Source, list[FileFacts]] = field(default_factory=lambda: defaultdict(list))


def inspect_inputs(project: Project) -> Inspection:
    inspection = Inspection()
    for source in project.config.inputs.sections():
        try:
            files = input_files(project, source)
        except InputError as error:
            inspection.problems.append(str(error))
            continue
        for file in files:
            try:
                _inspect_file(file, source, project, inspection)
            except InputError as error:
                inspection.problems += str(error).splitlines()
                inspection.settings[source] |= error.settings if isinstance(error, FileFault) else {}
    # A file that serves as sales and as claims would tell its faults twice.
    inspection.problems = list(dict.fromkeys(inspection.problems))
    inspection.warnings = list(dict.fromkeys(inspection.warnings))
    return inspection


def _among_sales(file: Path, project: Project) -> bool:
    return any(file.samefile(each) for each in input_files(project, "sales"))


def _inspect_file(file: Path, source: Source, project: Project, inspection: Inspection) -> None:
    with TemporaryDirectory(prefix="warranty-") as folder, connect() as connection:
        use_draft(connection, Path(folder) / "rows.duckdb")
        also_sales = source == "claims" and _among_sales(file, project)
        facts = parse(
            connection,
            file,
            source,
            project.config.inputs,
            also_sales,
            Path(folder),
            lookup_files(project, source),
        )
        [(unreadable, examples)] = run_sql(connection, "inspect/unreadable").fetchall()
        [(undated,)] = run_sql(connection, "inspect/undated").fetchall() if source == "sales" else [(0,)]
    inspection.files[source].append(facts)
    place = remote_name(file) or file
    inspection.summaries.append(f"{source}: {place}: {facts.rows:,} rows with {', '.join(facts.fields)}")
    inspection.warnings += [f"{place}: {note}" for note in facts.notes]
    inspection.month_only |= {(source, name) for name in facts.month_only}
    if unreadable:
        inspection.warnings.append(
            f"{place}: {unreadable:,} of {facts.rows:,} {source} rows cannot be read, such as "
            + "; ".join(examples)
        )
    if undated and project.config.analysis.undated_units is None:
        inspection.settings["analysis"]["undated_units"] = (
            "estimate" if "production_date" in facts.fields else "unsold"
        )
        fix = "Under" if "sale_date" in facts.fields else _NAME_THE_COLUMN
        inspection.problems.append(
            f"{place}: {undated:,} units have no sale date. {fix} [analysis], set undated_units = "
            '"estimate" if some of them may have been sold, or "unsold" if all are still in stock.'
        )
