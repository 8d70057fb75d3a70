"""Matches the fields of a source to a file's columns."""

from difflib import get_close_matches

from pipelines.config.inputs import FIELDS, Inputs, Source
from pipelines.errors import InputError
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import Table, shown
from pipelines.ingest.reading.usual_names import guess_columns

_SEGMENT = "segment:"
# Each requirement is met by any one of its sets of fields.
_REQUIRED: dict[Source, list[list[tuple[str, ...]]]] = {
    "sales": [[("unit_id",), ("quantity",)], [("sale_date",), ("production_date",)]],
    "claims": [[("failure_date",)], [("unit_id",), ("sale_date",)]],
    "survey": [[("usage",)], [("age_days",), ("sale_date", "reading_date")]],
}
# Optional fields that change the results, so that a column left unread is worth a word.
_EASILY_MISSED: dict[Source, tuple[str, ...]] = {
    "sales": ("sale_date", "production_date", "product", "quantity"),
    "claims": ("claim_id", "report_date", "usage", "mode", "cost"),
    "survey": ("product",),
}


def segment_fields(inputs: Inputs) -> list[str]:
    return [_SEGMENT + name for name in inputs.segments]


def is_segment(field: str) -> bool:
    return field.startswith(_SEGMENT)


def wanted_headers(inputs: Inputs, source: Source) -> dict[str, str]:
    """From each field to the header that it is looked for under."""
    stated = inputs.sections()[source].columns
    fields = [*FIELDS[source], *(segment_fields(inputs) if source != "survey" else ())]
    return {field: stated.get(_key(field), _key(field)) for field in fields}


def match_columns(table: Table, inputs: Inputs, source: Source) -> dict[str, int]:
    """From each field that the file has to its column. Raises with everything that is missing."""
    stated = inputs.sections()[source].columns
    taken = {name_key(header) for header in stated.values()}
    found, faults = {}, []
    for field, header in wanted_headers(inputs, source).items():
        is_stated = _key(field) in stated
        matches = columns_named(table, header)
        if not (is_stated or is_segment(field)) and name_key(header) in taken:
            continue
        if len(matches) == 1:
            found[field] = matches[0]
        elif matches:
            faults.append(f"has {len(matches)} columns named {shown(header)}. Rename all but one.")
        elif is_stated or (is_segment(field) and source == "sales"):
            setting = f"[{source}] columns.{_key(field)}" if is_stated else "[analysis] segments"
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
        listed = ", ".join(shown(header) for header in table.headers[:40] if header)
        where = f", on line {table.header_line}," if table.header_line else ""
        lines = [f"{table.place}: {fault}" for fault in faults]
        raise InputError("\n".join(lines) + f" Its columns{where} are {listed}.")
    return found


def has_columns(table: Table, inputs: Inputs, source: Source) -> bool:
    found = {
        field for field, header in wanted_headers(inputs, source).items() if columns_named(table, header)
    }
    return not unmet_requirements(source, found)


def overlooked_columns(table: Table, columns: dict[str, int], source: Source) -> list[str]:
    """Notes on unread columns whose names suggest a field that was not found."""
    unread = {index: header for index, header in enumerate(table.headers) if index not in columns.values()}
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
    return field.removeprefix(_SEGMENT)
