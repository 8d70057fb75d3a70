"""Starts a project from the user's files."""

import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path

from pipelines.config.project import Config, Project
from pipelines.errors import InputError
from pipelines.onboarding.draft import TODO, Draft
from pipelines.onboarding.inspection import Inspection, inspect_inputs
from pipelines.onboarding.paths import named_files, path_setting
from pipelines.onboarding.recognition import recognise
from pipelines.onboarding.samples import Sample, samples_of
from pipelines.reading.faults import all_at_once
from pipelines.reading.table import shown

_JOINT = "The sales and claims are one table: it must list every unit sold, failed or not."


def write_config(arguments: Sequence[Path], config_file: Path) -> list[str]:
    """Writes the config, and returns the lines that tell what was guessed and what is left to do."""
    if config_file.exists() or config_file.is_symlink():
        raise InputError(f"{config_file}: exists already. Move it away, or name a new file with --config.")
    folder = config_file.absolute().parent
    warehouse = folder / "warehouse"
    roles, unused = recognise(_samples(named_files(arguments, warehouse)))
    folder.mkdir(parents=True, exist_ok=True)
    paths = {
        source: path_setting([sample.file for sample in role.samples], folder, warehouse)
        for source, role in roles.items()
    }
    draft = Draft(roles, paths)
    config = Config.model_validate(tomllib.loads(draft.text(Inspection())))
    inspection = inspect_inputs(Project(config_file.absolute(), config))
    text = draft.text(inspection)
    with config_file.open("x", encoding="utf-8") as file:
        file.write(text)
    return [
        *_guesses(draft),
        *([_JOINT] if draft.is_joint else []),
        *(f"not used: {sample.place}" for sample in unused),
        *(f"Warning: {warning}" for warning in inspection.warnings),
        *(f"Problem: {problem}" for problem in inspection.problems),
        "",
        f"Wrote {config_file}. Check the guesses, state what is marked TODO, then run `warranty run`.",
        *(
            f"  line {number}: {line.removeprefix('# ').replace(TODO, '')}"
            for number, line in enumerate(text.split("\n"), 1)
            if line.startswith("# ") and TODO in line
        ),
    ]


def _samples(files: list[Path]) -> list[Sample]:
    samples, errors = [], []
    for file in files:
        try:
            samples += samples_of(file)
        except InputError as error:
            errors.append(error)
    if errors:
        raise all_at_once(errors)
    return samples


def _guesses(draft: Draft) -> Iterator[str]:
    for source, role in draft.roles.items():
        first = role.samples[0]
        place = first.place if len(role.samples) == 1 else f"{draft.paths[source]}, {len(role.samples)} files"
        yield f"{source}: {place}{', a Nevada chart' if first.is_chart else ''}"
        yield from (f"  {name:<16} {shown(header)}" for name, header in role.columns.items())
        unread = [shown(header) for header in first.headers if header and header not in role.columns.values()]
        if unread and not first.is_chart:
            yield f"  {'not read':<16} {', '.join(unread)}"
