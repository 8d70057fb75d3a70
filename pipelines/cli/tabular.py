"""Rows as an aligned table, as CSV and as JSON."""

import csv
import json
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import IO, Any

Row = Sequence[Any]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")


def printable(text: str) -> str:
    """Control characters in a label could otherwise steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def aligned(header: Row, rows: Sequence[Row]) -> str:
    numeric = [any(_is_number(row[index]) for row in rows) for index in range(len(header))]
    cells = [[_shown(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    )


def write_csv(header: Row, rows: Iterable[Row], out: IO[str]) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_inert, header))
    for row in rows:
        cells = [_inert(value) for value in row]
        # Where the list separator is a semicolon or a tab, an unquoted one would start a new cell.
        if any(isinstance(cell, str) and re.search(r"[;\t\r]", cell) for cell in cells):
            csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerow(cells)
        else:
            writer.writerow(cells)


def write_json(header: Row, rows: Iterable[Row], out: IO[str]) -> None:
    """A list of objects, one to a line."""
    names = [name if name not in header[:n] else f"{name}_{n + 1}" for n, name in enumerate(header)]
    out.write("[")
    for number, row in enumerate(rows):
        record = json.dumps(_plain(dict(zip(names, row, strict=True))), ensure_ascii=False)
        out.write(f"{',' if number else ''}\n{record}")
    out.write("\n]\n")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    return "" if value is None else printable(str(value))


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A reader that splits on semicolons ignores quotes that open in the middle of its cell.
    value = re.sub(r"([;\t])(?=\s*[=@]|[+-])", r"\1'", value)
    return f"'{value}" if _FORMULA.match(value) else value


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
