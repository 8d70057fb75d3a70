"""From the files that a user names to the one `path` setting that finds them again."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from pipelines.errors import InputError
from pipelines.reading.locate import matching_files


def named_files(arguments: Sequence[Path], warehouse: Path) -> list[Path]:
    """Each argument is a file, a folder, or a glob that the shell left as it was."""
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
