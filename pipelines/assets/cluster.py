"""The URLs of [cluster], and whether the services behind them answer. No message repeats a password."""

import os
import re
from importlib.util import find_spec
from urllib.parse import parse_qs, quote, unquote, urlsplit

from pipelines.config.operations import Cluster
from pipelines.config.project import Project
from pipelines.errors import InputError, RunError

_PACKAGES = ("dagster_celery", "dagster_postgres", "psycopg2", "redis")
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_PATIENCE_SECONDS = 10


def cluster_of(project: Project) -> Cluster:
    if not project.config.cluster:
        raise InputError(f"{project.config_file}: the section [cluster] was removed. Start again.")
    return project.config.cluster


def broker_url(project: Project) -> str:
    return _url(project, "broker", ("redis", "rediss"), "redis://:${PASSWORD}@host:6379/0")


def database_url(project: Project) -> str:
    schemes = ("postgresql", "postgres", "postgresql+psycopg2")
    url = _url(project, "database", schemes, "postgresql://user:${PASSWORD}@host:5432/dagster")
    # SQLAlchemy's default driver is another, which Dagster does not support.
    return "postgresql+psycopg2://" + url.partition("://")[2]


def require_extra(project: Project) -> None:
    if not all(map(find_spec, _PACKAGES)):
        raise InputError(
            f"{project.config_file}: [cluster] needs the cluster extra. Install warranty-curves again with "
            'it, as in `pip install ".[cluster]"` in a checkout, or remove the section to use one machine.'
        )


def require_services(project: Project) -> None:
    require_extra(project)

    import psycopg2
    import redis

    broker, database = broker_url(project), database_url(project)
    try:
        # Celery's spelling of this option is not the client's.
        url = re.sub(r"(?<=ssl_cert_reqs=)CERT_\w+", lambda name: name[0][5:].lower(), broker)
        with redis.Redis.from_url(
            url, socket_connect_timeout=_PATIENCE_SECONDS, socket_timeout=_PATIENCE_SECONDS
        ) as client:
            client.ping()
    except (redis.RedisError, ValueError, TypeError) as error:
        raise _unreachable(project, "broker", "Redis", broker, error) from None
    try:
        psycopg2.connect(database.replace("+psycopg2", "", 1), connect_timeout=_PATIENCE_SECONDS).close()
    except psycopg2.Error as error:
        raise _unreachable(project, "database", "Postgres", database, error) from None


def _url(project: Project, key: str, schemes: tuple[str, ...], example: str) -> str:
    written: str = getattr(cluster_of(project), key)
    place = f"{project.config_file}: [cluster] {key}"

    def value(variable: re.Match[str]) -> str:
        if not (text := os.environ.get(variable[1])):
            raise InputError(f"{place} needs the environment variable {variable[1]}. Set it.")
        in_login = written.find("://") in range(variable.start()) and "@" in written[variable.end() :]
        return quote(text, safe="") if in_login else text

    url = _VARIABLE.sub(value, written)
    try:
        parts = urlsplit(url)
        # A password with a bare / or # ends the host early, and would then show in messages as one.
        valid = parts.scheme in schemes and parts.hostname and parts.port != 0
        valid = valid and url.count("@") == parts.netloc.count("@") <= 1
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f'{place} is no valid URL. Write it as "{example}".')
    return url


def _unreachable(project: Project, key: str, service: str, url: str, error: Exception) -> RunError:
    parts, cause = urlsplit(url), " ".join(str(error).split()).rstrip(".")
    for password in filter(None, [parts.password, *parse_qs(parts.query).get("password", [])]):
        cause = cause.replace(password, "***").replace(unquote(password), "***")
    return RunError(
        f"{project.config_file}: [cluster] {key}: {service} at {parts.netloc.rpartition('@')[2]} cannot be "
        f"used ({cause}). Start it, or correct the URL. Published results are intact."
    )
