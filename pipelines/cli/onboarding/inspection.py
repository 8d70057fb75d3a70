"""Reads every input file on trial, and gathers all that is wrong instead of stopping at the first."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from pipelines.config.inputs import Source
from pipelines.config.project import Project
from pipelines.database import connect, run_sql, use_draft
from pipelines.errors import InputError
from pipelines.ingest.freshness import lookup_files
from pipelines.ingest.parsing import FileFacts, parse
from pipelines.ingest.reading.locate import input_files, targets
from pipelines.ingest.reading.table import FileFault
from pipelines.ingest.remote.copies import remote_name
from pipelines.ingest.small_files import parse_together, small_ones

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
        sales: set[Path] = set()
        with suppress(InputError):  # told under the sales
            sales = set(targets(input_files(project, "sales")))
        joint = {file for file, target in zip(files, targets(files), strict=True) if target in sales}
        small = [files[number] for number in small_ones(files, source, project.config.inputs)]
        trials = _small_trials(small, source, project, joint)
        for file in files:
            try:
                trial = trials.get(file) or _trials([file], source, project, joint)[file]
                _note(file, source, trial, project, inspection)
            except InputError as error:
                inspection.problems += str(error).splitlines()
                inspection.settings[source] |= error.settings if isinstance(error, FileFault) else {}
    # A file that serves as sales and as claims would tell its faults twice.
    inspection.problems = list(dict.fromkeys(inspection.problems))
    inspection.warnings = list(dict.fromkeys(inspection.warnings))
    return inspection


class _Trial(NamedTuple):
    facts: FileFacts
    unreadable: int
    examples: list[str]
    undated: int


def _small_trials(
    files: list[Path], source: Source, project: Project, joint: set[Path]
) -> dict[Path, _Trial]:
    """Together as far as they can be read. The others are left out, so that each tells its own fault."""
    if len(files) < 2:
        return {}
    try:
        return _trials(files, source, project, joint)
    except InputError:
        halves = files[: len(files) // 2], files[len(files) // 2 :]
        first, second = (_small_trials(half, source, project, joint) for half in halves)
        return first | second


def _trials(files: list[Path], source: Source, project: Project, joint: set[Path]) -> dict[Path, _Trial]:
    inputs, lookups = project.config.inputs, lookup_files(project, source)
    with TemporaryDirectory(prefix="warranty-") as name, connect() as connection:
        use_draft(connection, (folder := Path(name)) / "rows.duckdb")
        if len(files) > 1:
            found = parse_together(connection, files, source, inputs, joint, folder, lookups)
        else:
            found = {0: parse(connection, files[0], source, inputs, files[0] in joint, folder, lookups)}
        unreadable = {row[0]: row[1:] for row in run_sql(connection, "inspect/unreadable").fetchall()}
        undated = dict(run_sql(connection, "inspect/undated").fetchall() if source == "sales" else [])
    return {
        files[part]: _Trial._make((facts, *unreadable.get(part, (0, [])), undated.get(part, 0)))
        for part, facts in found.items()
    }


def _note(file: Path, source: Source, trial: _Trial, project: Project, inspection: Inspection) -> None:
    facts, unreadable, examples, undated = trial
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
