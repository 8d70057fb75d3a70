"""The settings that differ between two results, by name."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from pipelines.config.project import Config


def changed_settings(before: str, after: str) -> dict[str, tuple[Any, Any]]:
    """Both are the JSON of `Config.result_settings`. A setting that one side lacks is None there."""
    old, new = (dict(_named(_with_new_defaults(each))) for each in (before, after))
    return {name: (old.get(name), new.get(name)) for name in old | new if old.get(name) != new.get(name)}


def _with_new_defaults(settings: str) -> dict[str, Any]:
    """A setting that a later release added, and that keeps its default, is no change."""
    stored = json.loads(settings)
    with suppress(ValidationError):
        # JSON holds an infinite limit as text.
        return json.loads(Config.model_validate(_stated(stored), strict=False).result_settings())
    return stored


def _stated(value: Any) -> Any:
    """Without its nulls, which a config cannot state and its validators do not expect."""
    if isinstance(value, dict):
        return {key: _stated(each) for key, each in value.items() if each is not None}
    return list(map(_stated, value)) if isinstance(value, list) else value


def _named(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _named(each, f"{name}.{key}" if name else key)
    elif value and isinstance(value, list) and all(isinstance(each, dict) for each in value):
        for number, each in enumerate(value, 1):
            yield from _named(each, f"{name}[{number}]")
    elif value != []:
        yield name, value
