"""Which of the files in a folder, an archive or a bucket hold data, by their names, and in what order."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".filepart", ".swp", ".bak", ".wal", "~")
# What lies beside data in a folder. Anything else is read, so that no extract is passed over in silence.
_COMPANIONS = (".md", ".toml", ".pdf", ".docx", ".html", ".log", ".crc", ".md5", ".sha256", ".ini")
_MARKERS = ("_success", "thumbs.db", "readme", "readme.txt", "_metadata", "_common_metadata")
_PREFIXES = (".", "~$", "_started_", "_committed_")
# Athena describes each result in a file of its own, and lists the files that a query wrote.
_ATHENA = re.compile(r".*\.metadata|[0-9a-f-]{36}-manifest\.csv")
# Spark and Hadoop keep the output of unfinished and failed tasks in these, and the log of a stream.
_WORKING_FOLDER = re.compile(r"_temporary|_spark_metadata|__magic.*|_tmp\..*")


def holds_data(name: str) -> bool:
    name = name.casefold()
    is_known = name.startswith(_PREFIXES) or name.endswith(_UNFINISHED + _COMPANIONS) or name in _MARKERS
    return not (is_known or _ATHENA.fullmatch(name))


def in_working_folder(folders: Iterable[str], named: Collection[str]) -> bool:
    """Whether one of a file's folders is another program's working folder, which the user has not `named`."""
    return any(_WORKING_FOLDER.fullmatch(name) and name not in named for name in folders)


def natural_order(file: Path) -> tuple[list[str | int], str]:
    """Sorts claims_2 before claims_10."""
    pieces = re.split(r"([0-9]+)", str(file).casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], str(file)
