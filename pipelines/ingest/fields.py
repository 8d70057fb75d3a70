"""Matches the fields of a source to a file's columns.

A column that a setting other than `columns` asks for is a field too, named with a prefix: "segment:plant",
"where:market", "factor:lot", "level:Family", "filter:Status". The further columns of a list are
"part:1:cost" and so on.
"""

from difflib import get_close_matches

from pipelines.config.inputs import FIELDS, FURTHER_FIELDS, Input, Inputs, Source, listed
from pipelines.errors import InputError
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import Table, shown
from pipelines.ingest.reading.usual_names import guess_columns

_SEGMENT, _WHERE, _FACTOR, _FILTER, _PART = "segment:", "where:", "factor:", "filter:", "part:"
_LEVEL, _CLAIM_FACTOR, _ENTITY = "level:", "claim_factor:", "entity:"
# Read only where `columns` names them: a column called Currency may be that of some other amount.
_STATED_ONLY = ("currency", "usage_unit", "text", "payment_date")
# Each requirement is met by any one of its sets of fields.
_REQUIRED: dict[Source, list[list[tuple[str, ...]]]] = {
    "sales": [[("unit_id",), ("quantity",)], [("sale_date",), ("production_date",)]],
    "claims": [[("failure_date",)], [("unit_id",), ("sale_date",)]],
    "survey": [[("usage",)], [("age_days",), ("sale_date", "reading_date")]],
}
# Optional fields that add to the results. For those that change them, see unread_columns.py.
_EASILY_MISSED: dict[Source, tuple[str, ...]] = {
    "sales": ("sale_date", "production_date", "product"),
    "claims": ("claim_id", "report_date", "usage", "mode"),
    "survey": ("product",),
}


def segment_fields(inputs: Inputs) -> list[str]:
    return [_SEGMENT + name for name in inputs.segments]


def where_fields(inputs: Inputs, source: Source) -> list[str]:
    """Those of the terms, the entity and then, in sales, the factors and the levels above the product."""
    of_units = [
        *(_FACTOR + name for name in inputs.factors),
        *(_LEVEL + name for name in inputs.product_levels),
    ]
    of_either = [*(_WHERE + name for name in inputs.where), *(_ENTITY + x for x in listed(inputs.entity))]
    return [*of_either, *(of_units if source == "sales" else ())]


def is_entity(field: str) -> bool:
    return field.startswith(_ENTITY)


def label_fields(inputs: Inputs, source: Source) -> dict[str, list[str]]:
    """For each stored column that joins several labels, their fields."""
    joined = {"segments": segment_fields(inputs), "where_values": where_fields(inputs, source)}
    if source == "claims":
        joined["mode_parents"] = [_LEVEL + name for name in inputs.mode_levels]
        joined["claim_factors"] = [_CLAIM_FACTOR + name for name in inputs.claim_factors]
    return {} if source == "survey" else joined


def is_factor(field: str) -> bool:
    """Whether the field is a label whose values get no curves, and so may be many."""
    return field.startswith((_FACTOR, _LEVEL, _CLAIM_FACTOR))


def is_segment(field: str) -> bool:
    """Whether the field is a label by which units are grouped, for curves, terms or causes."""
    return field.startswith((_SEGMENT, _WHERE, _ENTITY)) or is_factor(field)


def filter_field(header: str) -> str:
    return _FILTER + header


def is_filter(field: str) -> bool:
    return field.startswith(_FILTER)


def whole_field(field: str) -> str:
    """The field to which a column of a list belongs."""
    return field.split(":", 2)[2] if field.startswith(_PART) else field


def preparing_section(inputs: Inputs, source: Source) -> Input:
    """The sales and claims of a Nevada chart share their rows, and so the settings of [sales]."""
    return inputs.sales if inputs.nevada and source == "claims" else inputs.sections()[source]


def wanted_headers(inputs: Inputs, source: Source) -> dict[str, str]:
    """From each field to the header that it is looked for under."""
    section = inputs.sections()[source]
    ignored = {name_key(header) for header in section.ignore_columns}
    labels = [field for fields in label_fields(inputs, source).values() for field in fields]
    wanted = {}
    for field in [*FIELDS[source], *FURTHER_FIELDS[source], *labels]:
        key = _key(field)
        if key in section.columns:
            wanted[field], *others = listed(section.columns[key])
            wanted |= {f"{_PART}{number}:{field}": header for number, header in enumerate(others, 1)}
        elif (field in labels and (source == "sales" or is_factor(field))) or not (
            key in _STATED_ONLY or name_key(key) in ignored
        ):
            wanted[field] = key
    filtering = *section.include, *section.exclude, *(inputs.claims.recoveries if source == "claims" else ())
    return wanted | {filter_field(header): header for header in filtering}


def used_headers(inputs: Inputs, source: Source) -> set[str]:
    """The headers that any setting reads, and the fields' own names. Compare them by `name_key`."""
    keys = (header for lookup in inputs.sections()[source].lookups for header in lookup.joined_on)
    return {*wanted_headers(inputs, source).values(), *keys}


def match_columns(table: Table, inputs: Inputs, source: Source) -> dict[str, int]:
    """From each field that the file has to its column. Raises with everything that is missing."""
    stated = inputs.sections()[source].columns
    # The column of a unit may be that of its number too, as in "900 km".
    taken = {name_key(header) for key in stated if key not in _STATED_ONLY for header in listed(stated[key])}
    found, faults = {}, []
    for field, header in wanted_headers(inputs, source).items():
        setting = _setting_that_names(field, inputs, source)
        matches = columns_named(table, header)
        if not (setting or is_segment(field)) and name_key(header) in taken:
            continue
        if len(matches) == 1:
            found[field] = matches[0]
        elif matches:
            faults.append(f"has {len(matches)} columns named {shown(header)}. Rename all but one.")
        elif setting:
            close = get_close_matches(header, table.headers, n=1)
            advice = f"Did you mean {shown(close[0])}?" if close else "Correct the name."
            faults.append(f"has no column {shown(header)}, which {setting} names. {advice}")
    if source == "claims" and "quantity" not in stated and found.keys() & {"claim_id", "unit_id"}:
        # Beside an id this is the number of parts, and not of claims.
        found.pop("quantity", None)
    faults += [
        f"has no column for {' or '.join(' with '.join(fields) for fields in choices)}. "
        f'Name it under [{source}], as in columns = {{ {choices[0][0]} = "..." }}.'
        for choices in unmet_requirements(source, {*found, *stated})
    ]
    if faults:
        names = ", ".join(shown(header) for header in table.headers[:40] if header)
        where = f", on line {table.header_line}," if table.header_line else ""
        lines = [f"{table.place}: {fault}" for fault in faults]
        raise InputError("\n".join(lines) + f" Its columns{where} are {names}.")
    return found


def _setting_that_names(field: str, inputs: Inputs, source: Source) -> str | None:
    """None for a field that is read if the file happens to have it."""
    section, key = inputs.sections()[source], _key(whole_field(field))
    if is_filter(field):
        header = field.removeprefix(_FILTER)
        rule = "include" if header in section.include else "exclude" if header in section.exclude else None
        return f"[{source}] {rule or 'recoveries'}"
    if key in section.columns:
        return f"[{source}] columns.{key}"
    if field.startswith(_LEVEL):
        return f"[hierarchy] {'products' if source == 'sales' else 'modes'}"
    if is_factor(field):
        return f"[alerts] {'factors' if source == 'sales' else 'claim_factors'}"
    if is_entity(field) and source == "sales":
        return "[close] by"
    if is_segment(field) and source == "sales":
        return "[analysis] segments" if field.startswith(_SEGMENT) else "[[warranty.terms]] where"
    return None


def has_columns(table: Table, inputs: Inputs, source: Source) -> bool:
    found = {
        field for field, header in wanted_headers(inputs, source).items() if columns_named(table, header)
    }
    keys = [header for lookup in inputs.sections()[source].lookups[:1] for header in lookup.joined_on]
    if keys and len(found) > 1:  # the lookup may give what is missing
        return all(columns_named(table, header) for header in keys)
    return not unmet_requirements(source, found)


def overlooked_columns(table: Table, columns: dict[str, int], inputs: Inputs, source: Source) -> list[str]:
    """Notes on unread columns whose names suggest a field that was not found."""
    ignored = {name_key(header) for header in inputs.sections()[source].ignore_columns}
    unread = {
        index: header
        for index, header in enumerate(table.headers)
        if index not in columns.values() and name_key(header) not in ignored
    }
    return [
        f'column {shown(unread[index])} is not read; to use it, add {field} = "{unread[index]}" to `columns`'
        for field, index in guess_columns(
            unread, [name for name in FIELDS[source] if name not in columns]
        ).items()
        if field in _EASILY_MISSED[source]
    ]


def unmet_requirements(source: Source, fields: set[str]) -> list[list[tuple[str, ...]]]:
    return [choices for choices in _REQUIRED[source] if not any(map(fields.issuperset, choices))]


def columns_named(table: Table, name: str) -> list[int]:
    """Punctuation counts only where it tells two columns apart, as with "Cost" and "Cost %"."""
    alike = [index for index, header in enumerate(table.headers) if name_key(header) == name_key(name)]
    spelt = " ".join(name.casefold().split())
    return [index for index in alike if table.headers[index].casefold() == spelt] or alike


def _key(field: str) -> str:
    return field.partition(":")[2] if is_segment(field) else field
