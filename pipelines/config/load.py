"""Reads `warranty.toml`, however an editor saved it."""

import codecs
import json
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pipelines.config.faults import explain, input_faults
from pipelines.config.project import Config, Project
from pipelines.errors import InputError

_MAX_BYTES = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The first pattern that a faulty line matches gives the advice.
_ADVICE = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", "Use straight quotes, as a plain text editor writes them."),
    (r'"[^"]*\\', "Write a path with forward slashes, or put it in single quotes."),
    (r"[\u00a0\u200b\u202f\u3000\ufeff]", "The line holds an invisible character: type it again."),
    (r"=\s*[0-9]+[, ][0-9]", "Write numbers as 12000 or 0.95, and lists in square brackets."),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in double quotes, as in strata = "month".'),
    (r"", 'Write each setting once, as name = "text" or name = 12000, below its [section].'),
)


def load_project(config_file: Path, changes: Sequence[str] = ()) -> Project:
    """Raises one error that lists every fault of the settings. `changes` are those of `--set`."""
    settings = _parse(_read(config_file), config_file)
    config = validated(settings, config_file)
    if changes:
        config = validated(reduce(_merged, map(_change, changes), settings), "--set")
    project = Project(config_file.absolute(), config)
    if project.folder.resolve().is_relative_to(project.warehouse.resolve()):
        raise InputError(f"{config_file}: [warehouse] path holds the project. Give it a folder of its own.")
    return project


def validated(settings: dict[str, Any], place: Path | str) -> Config:
    faults = input_faults(settings)
    try:
        config = Config.model_validate(settings)
    except ValidationError as error:
        faults = explain(error, settings) + faults
    if faults:
        raise InputError("\n".join(f"{place}: {fault}" for fault in faults))
    return config


def _change(text: str) -> dict[str, Any]:
    """A line of TOML with a dotted key. A value that is no TOML is text, since a shell removes quotes."""
    name, equals, value = text.partition("=")
    for line in (text, f"{name} = {json.dumps(value.strip(), ensure_ascii=False)}") if equals else ():
        with suppress(ValueError, RecursionError):
            if "warehouse" in (change := tomllib.loads(line)):
                raise InputError(f"--set {text}: [warehouse] bears on no result. Leave it out.")
            return change
    raise InputError(f"--set {text}: write a section, a key and a value, as in money.inflation=0.06.")


def _merged(settings: Any, change: Any) -> Any:
    if not (isinstance(settings, dict) and isinstance(change, dict)):
        return change
    return settings | {key: _merged(settings.get(key), value) for key, value in change.items()}


def _read(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{file}: does not exist. Write it with `warranty init FILE...`, or name another with --config."
        ) from None
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Name the project's settings with --config.") from error
    try:
        text = _decode(data)
    except UnicodeError:
        text = "\0"
    if len(data) > _MAX_BYTES or "\0" in text:
        raise InputError(f"{file}: is not a settings file. Name a warranty.toml, saved as UTF-8.")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    # Bytes that are not UTF-8 are taken for Windows-1252. Should that be wrong, a name matches no file,
    # column or product, which is reported.
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        data.decode(errors="surrogateescape"),
    )


def _parse(text: str, file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{file}: has brackets nested too deeply. Remove them.") from None
    except ValueError as error:
        cause, _, position = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        found = re.match(r"line ([0-9]+)", position)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()[:100]
        advice = next(advice for pattern, advice in _ADVICE if re.search(pattern, line))
        line = re.sub(r"://[^@]*@?", "://...", line)  # a URL may hold a password
        raise InputError(f"{file}, line {number}: cannot read `{line}` ({cause}). {advice}") from error
