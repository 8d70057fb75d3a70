"""How a text file ends, which tells of a copy that stopped in the middle of a row."""

import os
import re
from pathlib import Path
from typing import Literal

from pipelines.database import Connection

# line_break: its last line is complete. bare: it has no line break, as some exporters write it.
# short_value: it also has a last value that looks like the beginning of those above it.
# broken_row: it has no line break, and the row cannot be read.
Ending = Literal["no_text", "line_break", "bare", "short_value", "broken_row"]

_TAIL_BYTES, _FEWEST_ROWS = 65_536, 20
_UTF_16 = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}


def file_ending(path: Path, connection: Connection, part: int) -> Ending:
    """The file's rows are those of that `part`, in the connection's view `rows`."""
    with path.open("rb") as file:
        head = file.read(512)
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0) // 2 * 2)
        tail = file.read()
    head_text, text = (each.decode(_UTF_16.get(head[:2], "latin-1"), "replace") for each in (head, tail))
    if re.search("[\0-\x08]", head_text) or head_text.lstrip("\ufeff\xef\xbb\xbf \r\n").startswith(
        ("<", "[")
    ):
        return "no_text"  # the readers of other formats notice a missing end by themselves
    if text.rstrip("\x1a \t").endswith(("\n", "\r")):
        return "line_break"
    *lines, last = re.split(r"\r\n?|\n", text)
    query = "SELECT problem NOTNULL AND excluded IS NOT TRUE FROM rows WHERE part = ? ORDER BY -line LIMIT 1"
    if connection.execute(query, [part]).fetchall() == [(True,)]:
        return "broken_row"
    usual, shape = set(map(_last_shape, lines[1:])), _last_shape(last)
    is_short = shape not in usual and any(each.startswith(shape) for each in usual)
    return "short_value" if is_short and len(lines) > _FEWEST_ROWS else "bare"


def _last_shape(line: str) -> str:
    """The line's last value, with a 9 for each digit."""
    return re.sub(r"\d", "9", re.split(r"[,;\t|]", line)[-1])
