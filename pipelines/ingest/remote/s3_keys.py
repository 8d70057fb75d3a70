"""Which keys an s3:// path names. The rules are those of files, folders and globs."""

import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

from pipelines.config.inputs import S3
from pipelines.errors import InputError
from pipelines.ingest.reading.data_names import holds_data, in_working_folder, natural_order

_LONGEST_FOLDER = 255


def split_path(path: str) -> tuple[str, str]:
    """The bucket, and the key, folder or glob within it."""
    bucket, _, pattern = path.removeprefix(S3).partition("/")
    return bucket, pattern


def listed_prefix(pattern: str) -> str:
    return re.split(r"[*?[]", pattern)[0]


def matching_keys(path: str, keys: Collection[str]) -> list[str]:
    """In natural order."""
    pattern = split_path(path)[1]
    # Consoles and Hadoop write empty objects that stand for folders.
    files = [key for key in keys if not key.endswith(("/", "_$folder$"))]
    if pattern in files:
        return [pattern]
    folder = pattern and pattern.removesuffix("/") + "/"
    found = [key for key in files if key.startswith(folder) and _is_visible(key[len(folder) :].split("/"))]
    if not found and pattern != listed_prefix(pattern):
        found = [key for key in files if _matches(pattern.removesuffix("/").split("/"), key.split("/"))]
    logs = tuple(key.partition("_delta_log/")[0] for key in files if "/_delta_log/" in f"/{key}")
    if any(key.startswith(logs) for key in found):
        raise InputError(
            f"{path}: is a Delta Lake table, whose files also hold rows that were changed or deleted. "
            "Export it as Parquet."
        )
    data = [key for key in found if holds_data(key.rpartition("/")[2])]
    data = [key for key in data if not in_working_folder(key.split("/")[:-1], pattern.split("/"))]
    return sorted(data, key=lambda key: (natural_order(Path(key)), key))


def folder_markers(sizes: Mapping[str, int]) -> set[str]:
    """The empty objects that stand for a folder although their keys do not end in a slash.

    Such an object has others below it, or no extension. An empty claims.csv is a failed export, and stays.
    """
    folders = {key[: slash.start()] for key in sizes for slash in re.finditer("/", key)}
    empty = (key for key, size in sizes.items() if not size)
    return {key for key in empty if key in folders or "." not in key.rpartition("/")[2]}


def partition_folders(key: str) -> list[str]:
    """The nearest folders with names such as Model=Van, from which the Parquet reader takes columns."""
    folders = takewhile(lambda name: "=" in name[1:], reversed(key.split("/")[:-1]))
    # The reader decodes them again.
    names = [re.sub(r"[\\:\x00]", lambda sign: f"%{ord(sign[0]):02X}", name) for name in folders]
    if any(len(name.encode()) > _LONGEST_FOLDER for name in names):
        raise InputError(f"{key}: has a folder name of more than {_LONGEST_FOLDER} bytes. Shorten it.")
    return names[::-1]


def _is_visible(names: Sequence[str]) -> bool:
    return not any(name.startswith(".") for name in names)


def _matches(patterns: Sequence[str], names: Sequence[str]) -> bool:
    """A pattern that matches a folder takes all that is in it."""
    if not (patterns and names):
        return not patterns and _is_visible(names)
    if patterns[0] == "**":
        return _matches(patterns[1:], names) or (_is_visible(names[:1]) and _matches(patterns, names[1:]))
    is_seen = _is_visible(names[:1]) or patterns[0].startswith(".")
    return is_seen and fnmatchcase(names[0], patterns[0]) and _matches(patterns[1:], names[1:])
