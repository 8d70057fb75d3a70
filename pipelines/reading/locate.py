"""Finds the files that a `path` setting names."""

import glob
import os
import re
from pathlib import Path

from pipelines.config.inputs import Source
from pipelines.config.project import Project
from pipelines.errors import InputError

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".filepart", ".swp", ".bak", ".wal", "~")
# What lies beside data in a folder. Anything else is read, so that no extract is passed over in silence.
_COMPANIONS = (".md", ".toml", ".pdf", ".docx", ".html", ".log", ".crc", ".md5", ".sha256", ".ini")
_MARKERS = ("_success", "thumbs.db", "readme", "readme.txt")


def input_files(project: Project, source: Source) -> list[Path]:
    """The files of a source in natural name order: a later file is a later extract."""
    setting = project.config.inputs()[source].path
    named = project.folder / os.path.expanduser(setting)  # noqa: PTH111 (Path's raises on an unknown user)
    if named.is_file():
        return [named]
    if named.is_dir():
        matches = [named]
    else:
        pattern = os.path.expanduser(setting)  # noqa: PTH111
        found = glob.glob(pattern, root_dir=project.folder, recursive=True)  # noqa: PTH207 (may be absolute)
        matches = [project.folder / name for name in found]
    warehouse = project.warehouse.resolve()
    # Keyed by target, since a file that is reached twice must count once.
    files = {
        file.resolve(): file
        for match in sorted(matches)
        for file in _files_under(match)
        if _holds_data(file.name) and not file.resolve().is_relative_to(warehouse)
    }
    if not files:
        cause = "holds no data file" if named.is_dir() else "matches no file"
        raise InputError(
            f"{project.config_file}: [{source}] path = {setting!r} {cause}. "
            f"Correct the path, which is relative to {project.folder}."
        )
    return sorted(files.values(), key=natural_order)


def natural_order(file: Path) -> tuple[list[str | int], str]:
    """Sorts claims_2 before claims_10."""
    pieces = re.split(r"([0-9]+)", str(file).casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], str(file)


def _files_under(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [file for item in path.iterdir() if not item.name.startswith(".") for file in _files_under(item)]


def _holds_data(name: str) -> bool:
    name = name.casefold()
    return not (name.startswith((".", "~$")) or name.endswith(_UNFINISHED + _COMPANIONS) or name in _MARKERS)
