"""Finds the files that a `path` setting names."""

import glob
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from unicodedata import normalize

from pipelines.config.inputs import Source
from pipelines.config.project import Project
from pipelines.errors import InputError
from pipelines.ingest.reading.data_names import holds_data, in_working_folder, natural_order
from pipelines.ingest.remote.mirror import mirror_of


def input_files(project: Project, source: Source) -> list[Path]:
    """The files of a source in natural name order: a later file is a later extract."""
    section = project.config.inputs.sections()[source]
    if section.is_remote:
        return mirror_of(project).source_files(source)
    setting = section.path
    # A config may have been written on Windows, or on macOS, which stores accents apart from their letters.
    spellings = [setting, *(normalize(form, setting.replace("\\", "/")) for form in ("NFC", "NFD"))]
    for spelling in spellings:
        if files := matching_files(project.folder, spelling, project.warehouse):
            return files
    raise InputError(
        f"{project.config_file}: [{source}] path = {setting!r} matches no data file. "
        f"Correct the path, which is relative to {project.folder}."
    )


def matching_files(folder: Path, pattern: str, warehouse: Path) -> list[Path]:
    """`pattern` names a file, a folder or a glob."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 (Path's raises on an unknown user)
    named = folder / pattern
    if named.is_file():
        return [named]
    if named.is_dir():
        matches = [named]
    else:
        found = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (may be absolute)
        matches = [folder / name for name in found]
    inside = f"{warehouse.resolve()}{os.sep}"
    found_files = [
        file
        for match in sorted(matches)
        for file in _files_under(match)
        if holds_data(file.name) and not in_working_folder(file.parts[:-1], named.parts)
    ]
    # Keyed by target, since a file that is reached twice must count once.
    files = dict(zip(targets(found_files), found_files, strict=True))
    return sorted((file for to, file in files.items() if not str(to).startswith(inside)), key=natural_order)


def targets(files: Sequence[Path]) -> list[Path]:
    """As `Path.resolve`, but each folder is resolved once, since it may hold thousands of files."""
    folder = cache(Path.resolve)
    return [file.resolve() if file.is_symlink() else folder(file.parent) / file.name for file in files]


def _files_under(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if (path / "_delta_log").is_dir():
        raise InputError(
            f"{path}: is a Delta Lake table, whose files also hold rows that were changed or deleted. "
            "Export it as Parquet."
        )
    return [file for item in path.iterdir() if not item.name.startswith(".") for file in _files_under(item)]
