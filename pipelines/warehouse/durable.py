"""Files that appear whole or not at all, also after a crash or a power cut."""

import os
import uuid
from pathlib import Path


def sync(path: Path) -> None:
    if os.name == "nt":  # Windows syncs neither folders nor read-only files.
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def move_into_place(finished: Path, target: Path) -> None:
    """Both must be on one file system. A file replaces the target; a folder needs the name to be free."""
    for path in [*finished.rglob("*"), finished]:
        sync(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    finished.replace(target)
    sync(target.parent)


def scratch_name(folder: Path) -> Path:
    return folder / f"{uuid.uuid4().hex}.tmp"


def write_whole(target: Path, text: str, scratch: Path) -> None:
    draft = scratch_name(scratch)
    draft.write_text(text, encoding="utf-8")
    move_into_place(draft, target)
