"""What an input file's rows depend on, so that no change passes for "up to date". It only reads."""

import glob
import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import duckdb

from pipelines.config.inputs import S3, Lookup, Source
from pipelines.config.project import Project
from pipelines.database import Connection, attach, connect, identifier, literal
from pipelines.errors import InputError
from pipelines.ingest.reading.locate import matching_files
from pipelines.ingest.remote.copies import remote_name
from pipelines.ingest.remote.mirror import mirror_of


def lookup_files(project: Project, source: Source, remote: bool = True) -> list[Path]:
    """The source's `side_files`."""
    return [
        _one_file(
            project, x.path, f"[{source}] {'lookups' if isinstance(x, Lookup) else 'supersessions'}: path"
        )
        for x in project.config.inputs.sections()[source].side_files
        if remote or not x.is_remote
    ]


def rates_file(project: Project) -> Path:
    return _one_file(project, project.config.money.dated_rates or "", "[money] dated_rates")


def _one_file(project: Project, path: str, setting: str) -> Path:
    if path.startswith(S3):
        found = mirror_of(project).objects(path)
    else:
        found = matching_files(project.folder, path.replace("\\", "/"), project.warehouse)
    if len(found) != 1:
        raise InputError(
            f"{project.config_file}: {setting} = {path!r} matches {len(found)} files. Name one file, "
            f"relative to {project.folder}."
        )
    return found[0]


def feeding_files(path: Path) -> list[Path]:
    """The file and, for a database, its write-ahead log and the files that its views name."""
    return [path, *_logs(path), *_behind_views(path)] if _is_database(path) else [path]


def content_digest(path: Path, table: str | None, usual_table: str | None = None) -> list[object]:
    """Of the file, and for a database of its log and of the rows of the view that would be read."""
    if not _is_database(path):
        return [sha256_of(path)]
    return [sha256_of(path), *map(sha256_of, _logs(path)), *_view_digests(path, table, usual_table)]


def sha256_of(path: Path) -> str:
    return _sha256(path, _state(path))


def file_state(path: Path) -> list[tuple[int, ...]]:
    """Changes whenever the file or its log is written."""
    if remote_name(path):  # a copy is never written, but each run's link to it changes its time
        return []
    return [_state(file) for file in (path, *_logs(path))]


def _state(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@cache
def _sha256(path: Path, state: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(12)[8:] == b"DUCK"


def _logs(path: Path) -> list[Path]:
    files = (path, path.resolve()) if path.is_symlink() else (path,)
    logs = (Path(f"{file}.wal") for file in files)
    return list(dict.fromkeys(log.resolve() for log in logs if log.is_file()))


def _views(connection: Connection, path: Path) -> list[tuple[str, str, str]]:
    attach(connection, path, "input")
    connection.execute(f"SET file_search_path = {literal(path.parent)}; SET TimeZone = 'UTC'")
    return connection.execute(
        "SELECT schema_name, view_name, sql FROM duckdb_views() WHERE database_name = 'input' ORDER BY ALL"
    ).fetchall()


def _view_digests(path: Path, table: str | None, usual_table: str | None) -> list[object]:
    """A view can read other files, or the clock, so only its rows tell whether it has changed."""
    try:
        with connect() as connection:
            views = {
                f"{schema}.{name}".removeprefix("main."): (schema, name)
                for schema, name, _ in _views(connection, path)
            }
            wanted = (table or usual_table or "").removeprefix("main.").strip().casefold()
            meant = [name for name in views if name.strip().casefold() == wanted]
            if not (meant or table) and len(views) == 1:
                tables = connection.execute("FROM duckdb_tables() WHERE database_name = 'input'").fetchall()
                meant = [] if tables else list(views)
            return [_rows_digest(connection, *views[name]) for name in meant]
    except duckdb.Error as error:
        # No cached file has this digest, so the reader is called, and says what is wrong.
        return [str(error)]


def _rows_digest(connection: Connection, *names: str) -> object:
    view = ".".join(map(identifier, ("input", *names)))
    # With the names of its columns, a row is a struct. The upper half of an MD5 can be summed exactly.
    row = "struct_pack(*COLUMNS(*))::VARCHAR"
    return connection.execute(f"SELECT count(*), sum(md5_number_upper({row})) FROM {view}").fetchall()


def _behind_views(path: Path) -> list[Path]:
    texts = []
    with suppress(duckdb.Error), connect() as connection:  # a writer holds it: its log shows the change
        texts = [
            (single.replace("''", "'") or double)
            for *_, sql in _views(connection, path)
            for single, double in re.findall(r"""'((?:[^']|'')*)'|"([^"]*)\"""", sql)
        ]
    found = [
        folder / name
        for text in texts
        if re.search(r"\.[a-zA-Z]|\w/", text)
        for folder in (path.parent, Path.cwd())
        for name in sorted(glob.glob(text, root_dir=folder, recursive=True))  # noqa: PTH207 (may be absolute)
    ]
    return [file for file in found if file.is_file()]
