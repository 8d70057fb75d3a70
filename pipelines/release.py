"""Which code computed a result."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pipelines.database import SQL_FOLDER

# Also in pyproject.toml. An editable install keeps the metadata of the day on which it was made.
VERSION = "0.3.0"
_ROOT = Path(__file__).parent.parent
# The libraries that read the files, hash the ids or compute the numbers.
_BEHIND_RESULTS = ("charset-normalizer", "duckdb", "fastexcel", "numpy", "polars", "scipy", "xlrd")


def library_versions() -> dict[str, str]:
    return {"warranty-curves": VERSION} | {name: version(name) for name in ("dagster", *_BEHIND_RESULTS)}


@cache
def release_digest() -> str:
    """Of the source itself, since two installs from git can share a version number."""
    digest = hashlib.sha256(repr([version(name) for name in _BEHIND_RESULTS]).encode())
    for folder, pattern in (
        (_ROOT / "estimators", "*.py"),
        (_ROOT / "pipelines", "*.py"),
        (SQL_FOLDER, "*.sql"),
    ):
        for file in sorted(folder.rglob(pattern)):
            digest.update(file.read_bytes())
    return digest.hexdigest()
