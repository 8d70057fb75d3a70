"""Splits lines of delimited text into records, so that a stray quote costs at most its own line."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pipelines.ingest.reading.row_likeness import is_like, shares_a_date
from pipelines.ingest.reading.table import STRAY_QUOTE

_MAX_LINES_IN_CELL = 1000
_BACKSLASHED = re.compile(r'\\([\\"])')


class Record(NamedTuple):
    line: int
    last_line: int
    cells: list[str]
    fault: str | None = None
    # Whether lines within the quotes of one of its cells could be rows of their own.
    may_hide_rows: bool = False


@dataclass
class Splitter:
    """Splits `lines`, and extends them from `more` if their last record is still open."""

    lines: list[str]
    first_line: int
    separator: str
    more: Iterator[str]
    # The fewest and the most fields that a row may have. They are not known while the header is sought.
    widths: range | None = None
    # Without and with backslashes, the place in `lines` up to which an open quote is known not to close.
    _open_until: dict[bool, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A reader starts in half the time from a finished dialect.
        self._dialect = csv.reader((), delimiter=self.separator, skipinitialspace=True, strict=True).dialect

    def records(self, blank: str | None = None) -> Iterator[Record]:
        """Leaves out the lines that have only characters in `blank`, if that is given."""
        taken = 0
        for index, text in enumerate(self.lines):
            if index < taken or (blank and not text.strip(blank)):
                continue
            line = self.first_line + index
            if (cells := self._single(text)) is not None:
                yield Record(line, line, cells)
            else:
                yield (record := self._quoted(index))
                taken = index + record.last_line - line + 1

    def _single(self, text: str) -> list[str] | None:
        """The cells of a line whose quotes, if it has any, need no closer look."""
        if '"' not in text:
            return text.split(self.separator)
        try:
            cells = next(csv.reader((text,), self._dialect))
        except csv.Error:
            return None
        return cells if self._fits(cells) else None

    def _quoted(self, index: int) -> Record:
        line, (cells, taken) = self.first_line + index, self._strictly(index, backslashes=False)
        if '\\"' in "".join(self.lines[index : index + taken]):
            readings = [(cells, taken), self._strictly(index, backslashes=True)]
            cells, taken = min(readings, key=lambda each: (not self._fits(each[0]), not each[0], each[1]))
        is_stray, is_doubtful = (
            self._judge(self.lines[index : index + taken], cells) if cells else (True, False)
        )
        if is_stray:
            cells, is_open = self._alone(self.lines[index])
            return Record(line, line, cells, STRAY_QUOTE if is_open else None)
        return Record(line, line + taken - 1, cells, may_hide_rows=is_doubtful)

    def _judge(self, lines: list[str], joined: list[str]) -> tuple[bool, bool]:
        """Whether the quotes that join these lines are two strays, and else whether they may be.

        Between two strays each line is a whole row. The lines of a real cell are parts of one.
        """
        width = max(2, self.widths.start if self.widths else len(joined))
        if len(lines) == 1 or (
            self._fits(joined) and all(text.count(self.separator) < width - 1 for text in lines[1:])
        ):
            return False, False
        first, *others = (self._alone(text)[0] for text in lines)
        is_whole = [len(cells) >= width for cells in (first, *others)]
        if not self.widths:
            return False, is_whole[0] and any(is_whole[1:])
        alike = [whole and is_like(first, cells) for whole, cells in zip(is_whole[1:], others, strict=True)]
        if not self._fits(joined):
            return any(is_whole), False
        if is_whole[0] and is_whole[-1] and (alike[-1] or 2 * sum(alike) > len(alike)):
            return True, False
        # Where the quoted cell is neither first nor last, the lines of a real one are hardly ever all whole.
        inner = not ("\n" in joined[0] or "\n" in joined[self.widths.start - 1])
        dated = (
            whole and shares_a_date(first, cells) for whole, cells in zip(is_whole[1:], others, strict=True)
        )
        hides = is_whole[0] and (any(alike) or any(dated) or (inner and all(is_whole)))
        return False, hides or (is_whole[-1] and any(is_whole[1:-1]))

    def _fits(self, cells: list[str]) -> bool:
        if not self.widths:
            return bool(cells)
        count = len(cells)
        return count in self.widths or (
            count > self.widths[-1] and not "".join(cells[self.widths[-1] :]).strip()
        )

    def _strictly(self, index: int, backslashes: bool) -> tuple[list[str], int]:
        """The cells of a well-formed record, or none, and the number of lines that were looked at."""
        known = self._open_until.get(backslashes, 0) - index
        lines = self._following(index, 1 if known > 1 else _MAX_LINES_IN_CELL)
        if backslashes:
            lines = (_BACKSLASHED.sub(lambda sign: sign[1].replace('"', '""'), text) for text in lines)
        reader = csv.reader(lines, self._dialect)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            self._open_until[backslashes] = index + max(known, reader.line_num)
            return [], reader.line_num

    def _alone(self, text: str) -> tuple[list[str], bool]:
        """The cells of a single line, and whether it leaves a quote open. That quote is kept as text."""
        if '"' not in text:
            return text.split(self.separator), False
        cells = next(csv.reader([text + "\n"], delimiter=self.separator, skipinitialspace=True))
        if not cells[-1].endswith("\n"):
            return cells, False
        return [*cells[:-1], *f'"{cells[-1][:-1]}'.split(self.separator)], True

    def _following(self, start: int, count: int) -> Iterator[str]:
        for index in range(start, start + count):
            if index == len(self.lines):
                if not (text := next(self.more, "")):
                    return
                self.lines.append(text.removesuffix("\n"))
            yield self.lines[index] + "\n"
