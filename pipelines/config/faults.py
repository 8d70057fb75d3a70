"""Puts the faults of a config into words, each with its place and its fix."""

import json
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pipelines.config.inputs import FIELDS, FURTHER_FIELDS
from pipelines.config.project import Config

Keys = Sequence[str | int]

_EXPECTED = {
    "string_type": "text in double quotes",
    "string_too_short": "text that is not empty",
    "int_type": "a whole number, without quotes",
    "float_type": "a number, without quotes",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "dict_type": "a [section], or names and values in braces",
    "model_type": "a [section], or names and values in braces",
    "date_type": "a date such as 2024-06-30",
    "date_from_datetime_parsing": "a date such as 2024-06-30",
    "date_from_datetime_inexact": "a date such as 2024-06-30",
}


def explain(error: ValidationError, settings: dict[str, Any]) -> list[str]:
    # A value that fits no member of a union fails once for each; the first says enough.
    faults: dict[tuple[str | int, ...], str] = {}
    for detail in error.errors():
        keys = _written_keys(detail["loc"], settings)
        faults.setdefault(detail["loc"] if detail["type"] == "missing" else tuple(keys), _words(detail, keys))
    # Nor need the wrong member complain about a table when the right one names the fault inside it.
    outer = {keys[:length] for keys in faults for length in range(1, len(keys))}
    return [words for keys, words in faults.items() if not (keys in outer and isinstance(keys[-1], int))]


def input_faults(settings: dict[str, Any]) -> list[str]:
    """Faults that span sections. They are sought in the raw settings, to be listed with all the others."""
    segments = _table(settings, "analysis").get("segments", [])
    if not isinstance(segments, list):
        return []
    segments = [name for name in segments if isinstance(name, str)]
    faults = []
    if len({name.strip().casefold() for name in segments} - {""}) < len(segments):
        faults.append("[analysis] segments holds an empty or a repeated name. Name each column once.")
    terms = _table(settings, "warranty").get("terms")
    entries = [entry for entry in terms if isinstance(entry, dict)] if isinstance(terms, list) else []
    labels = [*segments, *(name for entry in entries for name in _table(entry, "where"))]
    labels += [name for name in [_table(settings, "close").get("by")] if isinstance(name, str)]
    levels, alerts = _table(settings, "hierarchy"), _table(settings, "alerts")
    own_labels = {
        "sales": [*labels, *_texts(levels, "products"), *_texts(alerts, "factors")],
        "claims": [*labels, *_texts(levels, "modes"), *_texts(alerts, "claim_factors")],
    }
    for source, fields in FIELDS.items():
        known = [*fields, *FURTHER_FIELDS[source], *own_labels.get(source, ())]
        for key, header in _table(_table(settings, source), "columns").items():
            if key not in known:
                turned = f'The field comes first: {header} = "{key}".' if header in known else ""
                faults.append(f"[{source}] columns.{key} is not a field. {turned or _nearest(key, known)}")
    sales, claims = _table(settings, "sales"), _table(settings, "claims")
    if sales.get("layout") == claims.get("layout") == "nevada":
        faults += [
            f"[claims] {key} differs from that of [sales]. A Nevada chart holds both: give them the same."
            for key in ("path", "sheet", "table")
            if sales.get(key) != claims.get(key)
        ]
    return faults


def _words(detail: ErrorDetails, keys: Keys) -> str:
    kind = detail["type"]
    if kind == "missing":
        name = detail["loc"][-1]
        if not keys:
            return f'the section [{name}] is missing. Add it, with path = "...".'
        return (
            f"{_place(keys, is_section=True)} lacks {name if isinstance(name, str) else 'a value'}. Add it."
        )
    if kind == "extra_forbidden":
        return _unknown(keys, isinstance(detail["input"], dict))
    place = _place(keys, isinstance(detail["input"], dict))
    if kind == "value_error":
        cause = detail["msg"].removeprefix("Value error, ")
        return f"{place.rstrip(',')}: {cause}." if keys else f"{cause}."
    value = json.dumps(detail["input"], default=str, ensure_ascii=False)[:60]
    if kind in _EXPECTED:
        return f"{place} is {value}, but should be {_EXPECTED[kind]}."
    _, should, rule = detail["msg"].partition(" should ")
    return f"{place} is {value}, but should {rule}." if should else f"{place} is {value}: {detail['msg']}."


def _unknown(keys: Keys, is_section: bool) -> str:
    name = str(keys[-1])
    homes = [
        f"[{section}]"
        for section in Config.model_fields
        if name in _known_keys(Config, [section]) and [section] != list(keys[:-1])
    ]
    advice = (
        f"It belongs under {' or '.join(homes)}." if homes else _nearest(name, _known_keys(Config, keys[:-1]))
    )
    return f"{_place(keys, is_section)} is not a known {'section' if is_section else 'setting'}. {advice}"


def _nearest(name: str, known: Collection[str]) -> str:
    close = get_close_matches(name.lower(), known, n=1) or [key for key in known if name.lower() in key]
    if close:
        return f"Did you mean {close[0]}?"
    return f"Known here: {', '.join(known)}." if known else "Remove it."


def _known_keys(annotation: Any, keys: Keys) -> list[str]:
    """The settings of the section that `keys` lead to."""
    return list(dict.fromkeys(_fields_below(annotation, keys)))


def _fields_below(annotation: Any, keys: Keys) -> Iterator[str]:
    if get_origin(annotation) in (dict, list):
        if keys:
            yield from _fields_below(get_args(annotation)[-1], keys[1:])
    elif get_origin(annotation):
        for member in get_args(annotation):
            yield from _fields_below(member, keys)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not keys:
            yield from (field.alias or name for name, field in annotation.model_fields.items())
        elif field := annotation.model_fields.get(str(keys[0])):
            yield from _fields_below(field.annotation, keys[1:])


def _written_keys(location: Keys, settings: Any) -> Keys:
    """Without the names of types that pydantic puts among the keys."""
    keys = []
    for key in location:
        in_list = isinstance(settings, list) and key in range(len(settings))
        if in_list or (isinstance(settings, dict) and key in settings):
            keys.append(key)
            settings = settings[key]
    return keys


def _place(keys: Keys, is_section: bool) -> str:
    names = [key if key.isidentifier() else f'"{key}"' for key in keys if isinstance(key, str)]
    item = f", item {keys[-1] + 1}," if keys and isinstance(keys[-1], int) else ""
    if is_section:
        return f"[{'.'.join(names)}]{item}"
    return (f"[{'.'.join(names[:-1])}] " if len(names) > 1 else "") + "".join(names[-1:]) + item


def _texts(section: dict[str, Any], key: str) -> list[str]:
    found = section.get(key)
    return [each for each in found if isinstance(each, str)] if isinstance(found, list) else []


def _table(settings: dict[str, Any], key: str) -> dict[str, Any]:
    found = settings.get(key)
    return found if isinstance(found, dict) else {}
