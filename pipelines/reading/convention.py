"""Decides how a whole column is written, from the values that only one convention can read."""

from collections import Counter
from collections.abc import Collection, Mapping
from itertools import permutations

import polars as pl

from pipelines.reading.column import Column
from pipelines.reading.faults import FileFault
from pipelines.reading.table import shown

# A few slips of the pen neither decide a column nor unsettle it.
_SLIP_SHARE = 0.02


class Convention:
    """`options` maps each value of the setting, such as "dmy", to what it means in words."""

    def __init__(self, column: Column, setting: str, options: Mapping[str, str], stated: str | None) -> None:
        self._column = column
        self._setting = setting
        self._options = options
        self._stated = stated
        # Rows by (a, b, kind): "only" a can read them, or both can and they "differ".
        self._rows: Counter[tuple[str, str, str]] = Counter()
        self._examples: dict[tuple[str, str, str], str] = {}

    def weigh(self, readings: pl.DataFrame) -> None:
        """Takes distinct values: their `text`, their `rows`, and what each option reads them as."""
        for a, b in permutations(self._options, 2):
            only = readings[a].is_not_null() & readings[b].is_null()
            for kind, found in (("only", only), ("differ", readings[a] != readings[b])):
                if found.any():
                    self._rows[a, b, kind] += int(readings["rows"].filter(found).sum())
                    self._examples.setdefault((a, b, kind), str(readings["text"].filter(found).min()))

    def likeliest(self, ruled_out: Collection[str] = ()) -> str:
        options = [option for option in self._options if option not in ruled_out]
        return self._stated or max(
            options, key=lambda a: sum(self._rows[a, b, "only"] - self._rows[b, a, "only"] for b in options)
        )

    def confirm(self, ruled_out: Collection[str] = ()) -> None:
        """Raises unless the evidence of the whole column leaves one way to read it."""
        best = self.likeliest(ruled_out)
        for rival in self._options:
            if rival == best or rival in ruled_out:
                continue
            backing, against = self._rows[best, rival, "only"], self._rows[rival, best, "only"]
            disputed = self._rows[best, rival, "differ"]
            if self._stated:
                if against > backing + _SLIP_SHARE * disputed:
                    raise FileFault(
                        f'{self._column}: {self._setting} is "{best}", but {self._proof(rival, best)}. '
                        "Correct the setting, or write all files and columns alike."
                    )
            elif against > _SLIP_SHARE * backing:
                raise FileFault(
                    f"{self._column}: is written in two ways: {self._proof(best, rival)}, but "
                    f"{self._proof(rival, best)}. Write them all alike."
                )
            elif backing < _SLIP_SHARE * disputed:
                raise FileFault(
                    f"{self._column}: is ambiguous: {shown(self._examples[best, rival, 'differ'])} may have "
                    f"{self._options[best]} or {self._options[rival]}. "
                    f'State {self._setting} = "{best}" or "{rival}" {self._column.settings_at}.',
                    **{self._setting: best},
                )

    def _proof(self, option: str, other: str) -> str:
        return f"{shown(self._examples[option, other, 'only'])} has {self._options[option]}"
