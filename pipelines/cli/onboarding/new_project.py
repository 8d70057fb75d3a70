"""Starts a project from the user's files."""

import glob
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pipelines.cli.onboarding.draft import TODO, Draft
from pipelines.cli.onboarding.groupings import grouping_settings
from pipelines.cli.onboarding.inspection import Inspection, inspect_inputs
from pipelines.cli.onboarding.payments import holds_dated_rates, recovery_settings
from pipelines.cli.onboarding.recognition import Role, recognise
from pipelines.cli.onboarding.samples import Sample, samples_of
from pipelines.config.inputs import Source
from pipelines.config.project import Config, Project
from pipelines.errors import InputError
from pipelines.ingest.reading.locate import matching_files
from pipelines.ingest.reading.table import all_at_once, shown
from pipelines.ingest.unread_columns import Doubt, find_doubts

_JOINT = "The sales and claims are one table: it must list every unit sold, failed or not."


def named_files(arguments: Sequence[Path], warehouse: Path) -> list[Path]:
    """Each argument is a file, a folder, or a glob that the shell left as it was."""
    if any(re.match(r"(s3|postgres[\w+]*):/", argument.as_posix()) for argument in arguments):
        raise InputError(
            "`init` reads local files. Give it a sample export of each input. Then, in the config, write "
            'path = "s3://bucket/prefix", or url_env = "ERP_URL" with table or query in place of the path, '
            "and run `warranty check`."
        )
    found = {argument: matching_files(Path(), str(argument), warehouse) for argument in arguments}
    if missing := [argument for argument, files in found.items() if not files]:
        raise InputError("\n".join(f"{name}: matches no data file. Correct the name." for name in missing))
    files = list({file.resolve(): file for files in found.values() for file in files}.values())
    for file in files:
        if re.search(r"[\x00-\x1f\ud800-\udfff]", str(file.absolute())):
            raise InputError(f"{str(file)!r}: its path holds a character that is not text. Rename it.")
    return files


def path_setting(files: Sequence[Path], folder: Path, warehouse: Path) -> str:
    """The widest setting that finds these files and no others, so that later extracts are found too."""
    wanted = {file.resolve() for file in files}
    for pattern in _patterns([_relative(file, folder) for file in files]):
        if {file.resolve() for file in matching_files(folder, pattern, warehouse)} == wanted:
            return pattern
    raise InputError(
        f"{', '.join(map(str, files))}: these are of one kind, but no pattern finds just them. "
        "Move them into a folder of their own."
    )


def _relative(file: Path, folder: Path) -> str:
    """Relative where the file is in or near the project, so that the two can move together."""
    file = file.parent.resolve() / file.name
    if not file.is_relative_to(folder.resolve().parent):
        return file.as_posix()
    name = Path(os.path.relpath(file, folder.resolve())).as_posix()
    return f"./{name}" if name.startswith("~") else name


def _common_start(texts: list[str]) -> str:
    return os.path.commonprefix(texts)  # noqa: RUF071 (letter by letter is what a glob needs)


def _patterns(names: list[str]) -> Iterator[str]:
    if len(names) == 1:
        yield names[0]
        return
    start = _common_start(names)
    end = _common_start([name[len(start) :][::-1] for name in names])[::-1]
    if parent := start.rpartition("/")[0]:
        yield parent
    without_numbers = re.sub(r"[0-9][-0-9_ .]*$", "", start), re.sub(r"^[-0-9_ ]+", "", end)
    for before, after in (without_numbers, (start, end)):
        yield f"{glob.escape(before)}*{glob.escape(after)}"


def write_config(arguments: Sequence[Path], config_file: Path) -> list[str]:
    """Writes the config, and returns the lines that tell what was guessed and what is left to do."""
    if config_file.exists() or config_file.is_symlink():
        raise InputError(f"{config_file}: exists already. Move it away, or name a new file with --config.")
    folder = config_file.absolute().parent
    warehouse = folder / "warehouse"
    samples = _samples(named_files(arguments, warehouse))
    rates = next(filter(holds_dated_rates, samples), None)
    roles, unused = recognise([sample for sample in samples if sample is not rates])
    folder.mkdir(parents=True, exist_ok=True)
    paths = {
        source: path_setting([sample.file for sample in role.samples], folder, warehouse)
        for source, role in roles.items()
    }
    lookups = {
        each.sample.file for role in roles.values() for each in (*role.lookups, role.supersessions) if each
    }
    draft = Draft(
        roles,
        paths,
        {file: _relative(file, folder) for file in lookups},
        _relative(rates.file, folder) if rates else None,
    )
    inspection, doubts = _tried(draft, config_file.absolute())
    doubted = {header for doubt in doubts for header in doubt.headers}
    recoveries = () if roles["claims"].table.is_chart else recovery_settings(roles["claims"].first)
    draft = replace(draft, proposals=[*grouping_settings(roles, doubted), *recoveries])
    text = draft.text(inspection, doubts)
    with config_file.open("x", encoding="utf-8") as file:
        file.write(text)
    return [
        *_guesses(draft),
        *([_JOINT] if draft.is_joint else []),
        *(f"not used: {sample.place}" for sample in unused),
        *(f"Warning: {warning}" for warning in inspection.warnings),
        *(f"Problem: {problem}" for problem in inspection.problems),
        "",
        f"Wrote {config_file}. Check the guesses, state what is marked TODO, then run `warranty check`.",
        *(
            f"  line {number}: {line.strip().removeprefix('# ').replace(TODO, '')}"
            for number, line in enumerate(text.split("\n"), 1)
            if f"  # {TODO}" in line
        ),
    ]


def _tried(draft: Draft, config_file: Path) -> tuple[Inspection, list[Doubt]]:
    """A file that an open question stops is read again with the likely answer, to see what else it holds."""
    settings = tomllib.loads(draft.text(Inspection()))
    config = Config.model_validate(settings)
    inspection = latest = inspect_inputs(Project(config_file, config))
    while answers := [
        (source, name, value)
        for source in draft.roles
        for name, value in latest.settings[source].items()
        if name not in settings[source]
    ]:
        for source, name, value in answers:
            likely = draft.roles[source].samples[0].likely_decimal if name == "decimal" else value
            settings[source][name] = inspection.settings[source][name] = likely
        latest = inspect_inputs(Project(config_file, Config.model_validate(settings)))
        for section, asked in latest.settings.items():
            inspection.settings[section] |= asked
        inspection.files, inspection.month_only = latest.files, latest.month_only
    return inspection, find_doubts(inspection.files, config.inputs, draft.is_joint)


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
        for name, header in role.columns.items():
            yield f"  {name:<16} {shown(header)}" + (
                f": {role.reasons[name]}" if name in role.reasons else ""
            )
        if not first.is_chart:
            yield from (f"  {name:<16} {told}" for name, told in _further_columns(source, role, draft))


def _further_columns(source: Source, role: Role, draft: Draft) -> Iterator[tuple[str, str]]:
    """What becomes of the columns that hold no field."""
    used: set[str] = set()
    for each in role.lookups:
        told = f"its {_listed(each.keys)} has {each.share:.0%} of {_listed(each.on)}"
        if dates := each.range:
            date, first, last = map(shown, dates)
            told = f"its {first} to {last} hold {each.share:.0%} of {date}"
            told += f", by {_listed(each.on)}" if each.on else ""
        used.update(each.on, dates or ())
        yield "lookup", f"{each.sample.place}: {told}"
    if chains := role.supersessions:
        used.update((chains.old, chains.new))
        yield (
            "supersessions",
            f"{chains.sample.place}: {shown(chains.old)} to {shown(chains.new)}: {chains.reason}",
        )
    for setting, _ in draft.proposals:
        if source == ("sales" if setting.key in ("products", "factors") else "claims"):
            used.update(setting.value)
            yield "hierarchy" if setting.section == "hierarchy" else setting.key, _listed(setting.value)
    if unread := [header for header in role.first.free if header not in used]:
        yield "not read", _listed(unread)


def _listed(headers: Iterable[str]) -> str:
    return ", ".join(map(shown, headers))
