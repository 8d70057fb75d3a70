"""What the two clients share: each is an extra, and neither may repeat a secret."""

import re
from collections.abc import Iterable
from importlib.util import find_spec

from pipelines.errors import InputError

INTACT = "Published results are intact."
PATIENCE_SECONDS = 10


def require_extra(extra: str, package: str, place: str) -> None:
    if not find_spec(package):
        raise InputError(
            f"{place}: needs the {extra} extra. Install warranty-curves again with it, as in "
            f'`pip install ".[{extra}]"` in a checkout.'
        )


def without_secrets(cause: str, secrets: Iterable[str | None]) -> str:
    """On one line. Raise it outside the `except` block: Dagster also records the error being handled."""
    for secret in sorted({each.strip() for each in secrets if each} - {""}, key=len, reverse=True):
        cause = cause.replace(secret, "***")
    return " ".join(re.sub(r"://\S*@", "://", cause).split()).rstrip(".")
