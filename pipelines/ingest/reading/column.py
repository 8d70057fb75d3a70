"""What the readers of ids, labels, dates and numbers share, such as telling how a column is written."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import permutations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.arrays import Bools, Floats, Ints
from pipelines.ingest.reading.table import FileFault, shown

_EMPTY = [
    *("", "-", "--", "---", "\u2013", "\u2014", ".", "?", "\\n", "na", "n/a", "n.a.", "n.a", "#n/a", "#na"),
    *("#nv", "<na>", "nan", "nat", "nil", "none", "null", "(null)", "<null>", "[null]", "(none)", "(blank)"),
    *("(empty)", "missing", "*"),
]
LONGEST_EMPTY = max(map(len, _EMPTY))
SHEET_ERROR = r"^#(?:[A-Z/0]+[!?]|#+)$"
# A few slips of the pen neither decide a column nor unsettle it.
_SLIP_SHARE = 0.02
_KIND_BITS = 16


@dataclass(frozen=True)
class Column:
    """Where a column is, for messages."""

    place: str
    header: str
    # Where the user states how the column is written.
    settings_at: str = "beside the file's path"

    def __str__(self) -> str:
        return f"{self.place}, column {shown(self.header)}"


@dataclass(frozen=True)
class Parsed:
    """One batch of a column. A cell that is not empty has a value, a fault or a doubt."""

    value: pl.Series
    # Why the cell cannot be read, as in "is not a date". None if every cell can.
    fault: pl.Series | None = None
    # Why a readable cell is not believed, as in "is a placeholder".
    doubt: pl.Series | None = None
    # Whether the values, printed, are the cells as they were written.
    verbatim: bool = False
    # The currency or unit that is written in each cell, in lower case. None if no cell has one.
    unit: pl.Series | None = None

    def filter(self, keep: pl.Series) -> "Parsed":
        fault, doubt, unit = (
            None if words is None else words.filter(keep) for words in (self.fault, self.doubt, self.unit)
        )
        return Parsed(self.value.filter(keep), fault, doubt, self.verbatim, unit)


def tidy(text: pl.Expr) -> pl.Expr:
    """Without stray or invisible spaces, and without the wrapping that keeps a cell as text in Excel."""
    return (
        text.str.replace_all(r"[\u200b\u200e\u200f\u2060\ufeff\x00]", "")
        .str.replace_all(r"[\s\x1f]+", " ")
        .str.strip_chars()
        .str.replace(r'^=" ?(.*?) ?"$', "$1")
    )


def is_empty(tidied: pl.Expr) -> pl.Expr:
    return tidied.is_null() | tidied.str.to_lowercase().is_in(_EMPTY)


class Distinct:
    """Each `text` of a column once, with its number of `rows`. Parsing only these makes large files quick."""

    def __init__(self, text: pl.Series) -> None:
        kinds, examples = _kinds(text.hash().to_numpy())
        rows = np.bincount(kinds)
        met = np.flatnonzero(rows)
        met = met[text.gather(examples[met]).is_not_null().to_numpy()]
        codes = pl.Series(dtype=pl.UInt32).clear(len(rows)).scatter(met, np.arange(len(met)))
        self._codes = codes.gather(kinds.astype(np.uint32))
        self.values = pl.DataFrame({"text": text.gather(examples[met]), "rows": rows[met]})

    def within(self, spans: Sequence[slice]) -> Iterator[tuple[Ints, Ints]]:
        """For each span of the column, which of the `values` it holds, and in how many rows."""
        if len(spans) == 1 and spans[0] == slice(0, len(self._codes)):
            yield np.arange(self.values.height), self.values["rows"].to_numpy()
            return
        codes = self._codes.cast(pl.Int64).fill_null(-1).to_numpy()
        for span in spans:
            yield np.unique(codes[span][codes[span] >= 0], return_counts=True)

    def each(self, values: pl.Series) -> pl.Series:
        """Gives each cell the value that stands in its text's place among the `values`."""
        return values.gather(self._codes)

    def spread(self, readings: pl.DataFrame) -> Parsed:
        """Gives each cell the `value`, `fault`, `doubt` and `unit` in its text's row of `readings`."""
        value = readings["value"]
        fault, doubt, unit = (
            readings[name].gather(self._codes) if name in readings and readings[name].count() else None
            for name in ("fault", "doubt", "unit")
        )
        verbatim = not value.dtype.is_numeric() and value.cast(pl.String).eq_missing(readings["text"]).all()
        return Parsed(value.gather(self._codes), fault, doubt, verbatim, unit)


def _kinds(hashes: NDArray[np.uint64]) -> tuple[Ints, Ints]:
    """A small number for each hash, and by that number a place that has the hash.

    Where the values are few, this is three times as fast as Polars' own search for them.
    """
    kinds, examples = (hashes >> (64 - _KIND_BITS)).view(np.int64), np.zeros(2**_KIND_BITS, np.int64)
    examples[kinds] = np.arange(len(hashes))
    ousted = np.flatnonzero(hashes[examples[kinds]] != hashes)
    _, firsts, further = np.unique(hashes[ousted], return_index=True, return_inverse=True)
    kinds[ousted] = len(examples) + further
    return kinds, np.concatenate([examples, ousted[firsts]])


@dataclass(frozen=True)
class Readings:
    """What each way of writing makes of some texts. In NumPy, since each of many small files asks anew."""

    texts: pl.Series
    at: Ints  # the places in `texts` that are meant
    rows: Ints
    # Dates, numbers and flags alike as floats, which are NaN where there is none.
    values: dict[str, Floats]

    @classmethod
    def of(cls, texts: pl.Series, rows: Ints, values: pl.DataFrame) -> "Readings":
        floats = {each.name: each.to_physical().cast(pl.Float64).to_numpy() for each in values}
        return cls(texts, np.arange(len(texts)), rows, floats)

    def only(self, at: Ints, rows: Ints) -> "Readings":
        return Readings(self.texts, self.at[at], rows, {name: each[at] for name, each in self.values.items()})

    def first(self, chosen: Bools) -> str:
        return str(self.texts.gather(self.at[chosen]).min())


class Convention:
    """`options` maps each value of the setting, such as "dmy", to what it means in words."""

    def __init__(self, column: Column, setting: str, options: Mapping[str, str], stated: str | None) -> None:
        self._column = column
        self._setting = setting
        self._options = options
        self._stated = stated
        # Rows by (a, b, kind): "only" a can read them, or both can and they "differ".
        self._rows: Counter[tuple[str, str, str]] = Counter()
        self._examples: dict[tuple[str, str, str], Callable[[], str]] = {}

    def weigh(self, readings: Readings) -> None:
        values = readings.values
        first, *others = (values[option].tobytes() for option in self._options)
        if all(other == first for other in others):
            return
        read = {option: ~np.isnan(values[option]) for option in self._options}
        for a, b in permutations(self._options, 2):
            only, differ = read[a] & ~read[b], read[a] & read[b] & (values[a] != values[b])
            for kind, found in (("only", only), ("differ", differ)):
                if found.any():
                    self._rows[a, b, kind] += int(readings.rows[found].sum())
                    self._examples.setdefault((a, b, kind), partial(readings.first, found))

    def likeliest(self, ruled_out: Collection[str] = ()) -> str:
        options = [option for option in self._options if option not in ruled_out]
        return self._stated or max(
            options, key=lambda a: sum(self._rows[a, b, "only"] - self._rows[b, a, "only"] for b in options)
        )

    def proven(self) -> str | None:
        """The option that some cells demand, if no cell demands another."""
        demanded = {a for (a, _, kind), rows in self._rows.items() if kind == "only" and rows}
        return demanded.pop() if len(demanded) == 1 else None

    def adopt(self, option: str) -> None:
        """Follows the other columns of the file, unless this one shows its own way."""
        if not any(rows for (a, _, kind), rows in self._rows.items() if kind == "only" and a != option):
            self._stated = self._stated or option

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
                    f"{self._column}: is ambiguous: {shown(self._examples[best, rival, 'differ']())} may "
                    f"have {self._options[best]} or {self._options[rival]}. "
                    f'State {self._setting} = "{best}" or "{rival}" {self._column.settings_at}.',
                    **{self._setting: best},
                )

    def _proof(self, option: str, other: str) -> str:
        return f"{shown(self._examples[option, other, 'only']())} has {self._options[option]}"
