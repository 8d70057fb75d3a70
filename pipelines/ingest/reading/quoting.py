"""Splits lines of delimited text into records, so that a stray quote costs at most its own line."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pipelines.ingest.reading.row_likeness import is_like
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

    def records(self, blank: str | None = None) -> Iterator[Record]:
        """Leaves out the lines that have only characters in `blank`, if that is given."""
        taken = 0
        for index, text in enumerate(self.lines):
            if index < taken or (blank and not text.strip(blank)):
                continue
            line = self.first_line + index
            record = self._quoted(index) if '"' in text else Record(line, line, text.split(self.separator))
            yield record
            taken = index + record.last_line - line + 1

    def _quoted(self, index: int) -> Record:
        line, readings = self.first_line + index, [self._strictly(index, backslashes=False)]
        cells, taken = readings[0]
        if taken == 1 and self._fits(cells):
            return Record(line, line, cells)
        if any('\\"' in text for text in self.lines[index : index + taken]):
            readings.append(self._strictly(index, backslashes=True))
        cells, taken = min(readings, key=lambda each: (not self._fits(each[0]), not each[0], each[1]))
        if cells and taken == 1:
            return Record(line, line, cells)
        alone, is_open = self._alone(self.lines[index])
        is_stray, is_doubtful = self._judge(alone, cells, self.lines[index + 1 : index + taken])
        if not cells or is_stray:
            return Record(line, line, alone, STRAY_QUOTE if is_open else None)
        return Record(line, line + taken - 1, cells, may_hide_rows=is_doubtful)

    def _judge(self, first: list[str], joined: list[str], further: list[str]) -> tuple[bool, bool]:
        """Whether the quotes that join these lines are two strays, and else whether they may be.

        Between two strays each line is a whole row. The lines of a real cell are parts of one.
        """
        if not joined or not further:
            return False, False
        width = self.widths.start if self.widths else len(joined)
        others = [self._alone(text)[0] for text in further]
        is_whole = [len(cells) >= max(width, 2) for cells in (first, *others)]
        if not self.widths:
            return False, is_whole[0] and any(is_whole[1:])
        alike = [whole and is_like(first, cells) for whole, cells in zip(is_whole[1:], others, strict=True)]
        if not self._fits(joined):
            return any(is_whole), False
        if is_whole[0] and is_whole[-1] and (alike[-1] or 2 * sum(alike) > len(alike)):
            return True, False
        # Where the quoted cell is neither first nor last, the lines of a real one are hardly ever all whole.
        inner = not ("\n" in joined[0] or "\n" in joined[width - 1])
        hides = is_whole[0] and (any(alike) or (inner and is_whole[-1]))
        return False, hides or (is_whole[-1] and any(is_whole[1:-1]))

    def _fits(self, cells: list[str]) -> bool:
        if not self.widths:
            return bool(cells)
        return len(cells) >= self.widths.start and not "".join(cells[self.widths[-1] :]).strip()

    def _strictly(self, index: int, backslashes: bool) -> tuple[list[str], int]:
        """The cells of a well-formed record, or none, and the number of lines that were looked at."""
        lines = self._following(index)
        if backslashes:
            lines = (_BACKSLASHED.sub(lambda sign: sign[1].replace('"', '""'), text) for text in lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            return [], reader.line_num

    def _alone(self, text: str) -> tuple[list[str], bool]:
        """The cells of a single line, and whether it leaves a quote open. That quote is kept as text."""
        if '"' not in text:
            return text.split(self.separator), False
        cells = next(csv.reader([text + "\n"], delimiter=self.separator, skipinitialspace=True))
        if not cells[-1].endswith("\n"):
            return cells, False
        return [*cells[:-1], *f'"{cells[-1][:-1]}'.split(self.separator)], True

    def _following(self, start: int) -> Iterator[str]:
        for index in range(start, start + _MAX_LINES_IN_CELL):
            if index == len(self.lines):
                if not (text := next(self.more, "")):
                    return
                self.lines.append(text.removesuffix("\n"))
            yield self.lines[index] + "\n"
