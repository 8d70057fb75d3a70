"""The local copy of an object or a table. It never changes, and messages call it by its remote name."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pipelines.errors import InputError

_COPY, _NAME = ".fetched", ".name"


def short_digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def new_copy(mirror: Path, name: str, folders: Sequence[str] = ()) -> Path:
    """Where the copy of `name` belongs. A key may hold anything, so the path is not made from it."""
    copy = mirror.joinpath(*folders, short_digest(name) + _COPY)
    copy.parent.mkdir(parents=True, exist_ok=True)
    if not copy.exists():
        copy.with_suffix(_NAME).write_text(name, encoding="utf-8")
    return copy


def remote_name(path: object) -> str | None:
    """None for anything but a copy."""
    if isinstance(path, Path) and path.suffix == _COPY and path.with_suffix(_NAME).exists():
        return path.with_suffix(_NAME).read_text("utf-8")
    return None


@contextmanager
def errors_naming(copy: object, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (str(error).replace(str(copy), name),)
        raise
