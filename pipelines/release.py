"""Which code computed a result."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pipelines.database import SQL_FOLDER

_ROOT = Path(__file__).parent.parent


def library_versions() -> dict[str, str]:
    names = ("warranty-curves", "dagster", "duckdb", "numpy", "polars", "scipy")
    return {name: version(name) for name in names}


@cache
def release_digest() -> str:
    """Of the source itself, since two installs from git can share a version number."""
    # Cached files hold hashes from these two, which can change with their versions.
    digest = hashlib.sha256(f"{version('duckdb')} {version('polars')}".encode())
    for folder, pattern in (
        (_ROOT / "estimators", "*.py"),
        (_ROOT / "pipelines", "*.py"),
        (SQL_FOLDER, "*.sql"),
    ):
        for file in sorted(folder.rglob(pattern)):
            digest.update(file.read_bytes())
    return digest.hexdigest()
