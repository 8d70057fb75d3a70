"""Sessions on PostgreSQL, which never wait without end. That of an input sees one state of the database."""

import os
import re
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from pipelines.config.inputs import FIELDS, Input
from pipelines.errors import InputError, RunError
from pipelines.ingest.remote.clients import INTACT, PATIENCE_SECONDS, require_extra, without_secrets

_T = TypeVar("_T")
# Unless the URL says otherwise. A server that vanishes is then missed after two minutes, not two hours.
_CONNECTION: dict[str, Any] = {
    "application_name": "warranty-curves",
    "connect_timeout": PATIENCE_SECONDS,
    "keepalives_idle": 60,
    "keepalives_interval": 10,
    "keepalives_count": 6,
}
# The classes of SQLSTATE for which the query or the login is at fault: unsupported, bad data, not read-only,
# no such user, database or schema, and syntax or permission.
_USERS_FAULTS = ("0A", "22", "25", "28", "3D", "3F", "42")
# In seconds, unless the URL, the role or the server sets them.
_TIMEOUTS = {"lock_timeout": 60, "statement_timeout": 3600}
_TIMED_OUT = {"55P03": "lock_timeout", "57014": "statement_timeout"}  # by SQLSTATE
# A server that does not even report its own timeout is given up so much later.
_GRACE_SECONDS = 60
_ATTEMPTS = 3
# TRUNCATE and table rewrites ignore snapshots, and a name is always looked up as of now. The catalogue's rows
# do follow the snapshot, so they show which of the tables that were read have been replaced since it began.
_REPLACED = """
SELECT DISTINCT now.identity
FROM pg_locks AS held
CROSS JOIN pg_identify_object('pg_class'::regclass, held.relation, 0) AS now
LEFT JOIN pg_class AS was ON was.oid = held.relation
WHERE held.pid = pg_backend_pid() AND held.locktype = 'relation' AND now.type NOT LIKE '%index'
    AND (was.oid IS NULL
        OR was.relfilenode NOT IN (0, coalesce(pg_relation_filenode(held.relation), 0))
        OR format('%s.%I', was.relnamespace::regnamespace, was.relname) <> now.identity)
"""


def in_one_state(section: Input, read: Callable[[Any], _T]) -> _T:
    """`read(database)`, in one snapshot. It is repeated if a table was emptied or replaced under it."""
    for _ in range(_ATTEMPTS):
        with _snapshot(section) as database:
            result = read(database)
            replaced = asked(section, lambda: database.execute(_REPLACED).fetchall())
        if not replaced:
            return result
    raise RunError(
        f"{section.path}: {replaced[0][0]} was truncated or replaced during each of {_ATTEMPTS} attempts to "
        f"read it. Run again when it has been reloaded. {INTACT}"
    )


@contextmanager
def _snapshot(section: Input) -> Iterator[Any]:
    server = _server(section)
    with server.connected() as database:
        import psycopg

        database.read_only, database.isolation_level = True, psycopg.IsolationLevel.REPEATABLE_READ
        seconds = server.begin(database)
        with server.hanging_up(database, len(FIELDS) * seconds):
            yield database


def asked(section: Input, request: Callable[..., _T], *arguments: Any) -> _T:
    return _server(section).asked(request, *arguments)


def _server(section: Input) -> "Server":
    return Server(section.path, section.url_env or "", "query" if section.query else "table", "fetched")


@dataclass(frozen=True)
class Server:
    """The database whose URL is in the variable `url_env`. The other fields word its failures."""

    place: str
    url_env: str
    subject: str  # the setting to correct after a refusal
    done: str  # "fetched" or "written"

    def connected(self) -> "closing[Any]":
        """Closing the connection commits nothing."""
        require_extra("postgres", "psycopg", self.place)
        import psycopg

        settings: dict[str, Any] = _CONNECTION | self._login() | {"client_encoding": "UTF8"}
        return closing(self.asked(lambda: psycopg.connect(**settings, prepare_threshold=None)))

    def begin(self, database: Any) -> float:
        """Begins a transaction with timeouts. Returns the seconds that a statement may take."""

        def start() -> float:
            database.execute("SET LOCAL DateStyle = ISO; SET LOCAL extra_float_digits = 1")
            unless_set = "SELECT set_config(%(name)s, %(limit)s, true) WHERE current_setting(%(name)s) = '0'"
            for name, seconds in _TIMEOUTS.items():
                database.execute(unless_set, {"name": name, "limit": f"{seconds}s"})
            longest = "SELECT setting::float8 / 1000 FROM pg_settings WHERE name = 'statement_timeout'"
            return database.execute(longest).fetchone()[0]

        with self.hanging_up(database, 0):
            return self.asked(start)

    @contextmanager
    def hanging_up(self, database: Any, seconds: float) -> Iterator[None]:
        """Ends the connection some time after so long. Keepalives do not notice a frozen server or proxy."""
        is_late, seconds = threading.Event(), seconds + _GRACE_SECONDS

        def hang_up() -> None:
            is_late.set()
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

        with socket.socket(fileno=socket.dup(database.fileno())) as line:
            timer = threading.Timer(seconds, hang_up)
            timer.start()
            try:
                yield
            except RunError:
                if not is_late.is_set():
                    raise
                raise RunError(
                    f"{self.place}: PostgreSQL did not answer within {seconds:,.0f} seconds. Check the "
                    f"server, and run again. {INTACT}"
                ) from None
            finally:
                timer.cancel()

    def asked(self, request: Callable[..., _T], *arguments: Any) -> _T:
        """Makes the request, and puts its failure into words that hold no secret."""
        import psycopg

        try:
            return request(*arguments)
        except psycopg.Error as error:
            state, cause = error.sqlstate or "", error.diag.message_primary or str(error)
        login = self._login()
        is_refused = state.startswith(_USERS_FAULTS) or re.search("authenticat|no password|not exist", cause)
        secrets = [login.get("password"), login.get("sslpassword"), os.getenv("PGPASSWORD")]
        cause = without_secrets(cause, secrets)
        if setting := _TIMED_OUT.get(state):
            raise RunError(
                f"{self.place}: was not {self.done} in time ({cause}). Run again when the database is free, "
                f"or allow more time by adding ?options=-c%20{setting}%3D2h to {self.url_env}. {INTACT}"
            )
        if is_refused:
            raise InputError(
                f"{self.place}: PostgreSQL refused it ({cause}). Correct the {self.subject}, its permissions "
                f"or {self.url_env}."
            )
        raise RunError(
            f"{self.place}: could not be {self.done} ({cause}). Check the server, and run again. {INTACT}"
        )

    def _login(self) -> dict[str, Any]:
        from psycopg import Error
        from psycopg.conninfo import conninfo_to_dict

        if not (url := os.environ.get(self.url_env, "").strip()):
            raise InputError(
                f"{self.place}: needs the environment variable {self.url_env}. "
                "Set it to postgresql://user:password@host:5432/database."
            )
        url = re.sub(r"^postgres(ql)?\+\w+://", "postgresql://", url)  # SQLAlchemy's spelling
        # A password with a bare @ or / ends early, and its rest would show in messages as a host.
        if not re.match(r"\w+://.*[@/].*@", url.partition("?")[0]):
            try:
                return conninfo_to_dict(url)
            except (Error, UnicodeError):
                pass  # the error quotes the URL
        raise InputError(
            f"{self.place}: {self.url_env} holds no valid URL. Write it as "
            "postgresql://user:password@host:5432/database, with %40 for @, %2F for / and %25 for % in "
            "the password."
        )
