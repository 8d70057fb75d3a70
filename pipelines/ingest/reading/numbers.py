"""Reads a column of numbers, with either decimal mark, thousands separators, and a currency or unit."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from pipelines.config.inputs import DecimalMark
from pipelines.errors import InputError
from pipelines.ingest.reading.column import Column, Convention, Distinct, Parsed, Readings, is_empty, tidy
from pipelines.ingest.reading.table import shown

_MARKS = {".": "a decimal point", ",": "a decimal comma"}
UNIT = (
    r"(?i)(?:US|CA|AU|NZ|HK|[ACRS])?\p{Sc}|usd|eur|gbp|chf|jpy|cny|rmb|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|inr"
    r"|brl|mxn|zar|krw|try|sgd|hkd|twd|thb|myr|idr|aed|sar|ils|ron|rub|isk|円|元|kr\.?|zł|kč|fr\.|rs\.?"
    r"|kilomet(?:er|re)s?|kms?|miles?|mi\.?|hours?|hrs?|h|days?|cycles?|pcs|units?"
)
_SIGNS = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "jpy": "¥", "inr": "₹"}
_SAME_UNIT = {
    **{"mile": "miles", "mi": "miles", "hour": "hours", "hr": "hours", "hrs": "hours", "h": "hours"},
    **{"cycle": "cycles", "unit": "units", "kms": "km", "day": "days", "円": "jpy", "元": "cny"},
    **dict.fromkeys(["kilometer", "kilometers", "kilometre", "kilometres"], "km"),
}
# Put before a cell that the file holds as a number, which no setting or other cell can reinterpret.
_STORED = "\x01"
_FULL_WIDTH = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-"}
# A ledger marks a credit with CR and a debit with DR, after the amount or before it.
_CREDIT, _DEBIT = (
    rf"(?i)^{side}\.? (.*[0-9].*)$|^(.*[0-9](?:\PL|.* )?) ?{side}\.?$" for side in ("cr", "d[rb]")
)
_PLAIN = r"^-?[0-9]{1,15}(?:\.[0-9]{1,2})?$"
_NOT_KNOWN = r"(?i)^(?:unknown|unk|tbd|not (?:known|available|recorded)|k\. ?a\.)$"
_TEXT, _BARE = pl.col("text"), pl.col("bare")


class NumberReader:
    """Reads batches by the likeliest decimal mark so far. `settle` then judges the whole column."""

    def __init__(
        self, column: Column, decimal: DecimalMark | None, mixed_units: bool = False, counts: bool = False
    ) -> None:
        """`mixed_units`: the caller converts each cell by its `unit`. `counts`: all should be whole."""
        self._column = column
        self._decimal, self._mixed_units, self._counts = decimal, mixed_units, counts
        self._convention = Convention(column, "decimal", _MARKS, decimal)
        # What the column shows if only whole numbers count as readings. That decides when nothing else does.
        self._as_counts = Convention(column, "decimal", _MARKS, None)
        self.style: str | None = decimal  # the decimal mark
        self._units: set[str] = set()

    def read(self, text: pl.Series, stored: pl.Series | None = None) -> Parsed:
        if (typed := _typed(text, stored)) is not None:
            return Parsed(typed)
        if self.style in (None, ".") and (plain := _plain(text, stored)):
            self._convention.weigh(plain)
            self.style = "."
            return Parsed(pl.Series(text.name, plain.values["."], nan_to_null=True))
        distinct = Distinct(_marked(text, stored))
        readings = _readings(distinct.values)
        self._weigh(_by_mark(readings))
        self.style = self.style or self.likeliest()
        value = pl.col(self.style)
        self._units.update(readings.filter(value.is_not_null())["unit"].drop_nulls().unique().replace(_SIGNS))
        fault = pl.when(value.is_null() & ~pl.col("empty")).then(pl.lit("is not a number"))
        return distinct.spread(readings.with_columns(value=value, fault=fault))

    def apart(
        self, text: pl.Series, stored: pl.Series | None, spans: Sequence[slice]
    ) -> "list[NumberReader]":
        """For each span of the text a reader that has seen only that, and can be settled."""
        readers = [NumberReader(self._column, self._decimal, self._mixed_units, self._counts) for _ in spans]
        if plain := _plain(text, stored):
            for reader, span in zip(readers, spans, strict=True):
                reader._convention.weigh(plain.only(plain.at[span], plain.rows[span]))
            return readers
        distinct = Distinct(_marked(text, stored))
        readings = _readings(distinct.values)
        whole, units = _by_mark(readings), readings["unit"].replace(_SIGNS)
        has_unit = readings.select(pl.coalesce(*_MARKS).is_not_null() & units.is_not_null())[:, 0].to_numpy()
        for reader, (at, rows) in zip(readers, distinct.within(spans), strict=True):
            reader._weigh(whole.only(at, rows))
            if has_unit[at].any():
                reader._units = set(units.gather(at[has_unit[at]]).to_list())
        return readers

    def _weigh(self, readings: Readings) -> None:
        self._convention.weigh(readings)
        if self._counts:
            whole = {mark: np.where(each % 1 == 0, each, np.nan) for mark, each in readings.values.items()}
            self._as_counts.weigh(replace(readings, values=whole))

    def likeliest(self) -> str:
        return self._convention.likeliest()

    def settle(self) -> bool:
        """Whether the batches were read rightly. If not, they will be when they are read again."""
        if mark := self._as_counts.proven():
            self._convention.adopt(mark)
        self._convention.confirm()
        if len(self._units) > 1 and not self._mixed_units:
            raise InputError(
                f"{self._column}: mixes {' and '.join(sorted(self._units))}. Convert it to one of them, "
                "or name this column as usage_unit too under `columns`, or for money state currency and "
                "rates under [money]."
            )
        used, self.style = self.style, self.likeliest()
        return used in (None, self.style)

    @staticmethod
    def share_mark(readers: "Collection[NumberReader]") -> None:
        """Lets a cost of 1,641.39 show that the odometer's 2,976 in the same file is no fraction."""
        marks = {mark for reader in readers if (mark := reader._convention.proven())}
        if len(marks) == 1:
            for reader in readers:
                reader._convention.adopt(*marks)


def read_numbers(
    table: pl.DataFrame, header: str, place: str, decimal: DecimalMark | None = None
) -> pl.Series:
    """A column of `read_text_table` as floats, null where empty. Raises at the first unreadable cell."""
    column = Column(place, header, "with --decimal")
    reader = NumberReader(column, decimal)
    parsed = reader.read(table[header])
    reader.settle()
    if parsed.fault is not None:
        row = parsed.fault.is_not_null().arg_true()[0]
        raise InputError(
            f"{column}, line {table['line'][row]}: {shown(table[header][row])} is not a number. Correct it."
        )
    return parsed.value.rename(header)


def _typed(text: pl.Series, stored: pl.Series | None) -> pl.Series | None:
    """The values, if the file holds every cell as a bare number. No convention applies to those."""
    if stored is None or not stored.all(ignore_nulls=False):
        return None
    values = text.cast(pl.Float64, strict=False)
    return values if values.is_finite().sum() == text.count() else None


def _plain(text: pl.Series, stored: pl.Series | None) -> Readings | None:
    """Most files hold only numbers such as 12 and 12.50, which need none of the cleaning."""
    if stored is not None or not text.str.contains(_PLAIN).all():
        return None
    whole = pl.when(~text.str.contains(".", literal=True)).then(pl.col("."))
    values = text.cast(pl.Float64).to_frame(".").with_columns(whole.alias(","))
    return Readings.of(text, np.ones(len(text), np.int64), values)


def _marked(text: pl.Series, stored: pl.Series | None) -> pl.Series:
    if stored is None:
        return text
    return pl.select(pl.when(stored).then(_STORED + pl.lit(text)).otherwise(text)).to_series()


def _by_mark(readings: pl.DataFrame) -> Readings:
    return Readings.of(readings["text"], readings["rows"].to_numpy(), readings.select(*_MARKS))


def _readings(values: pl.DataFrame) -> pl.DataFrame:
    """Adds what each decimal mark reads a text as, its `unit`, and whether it is `empty`."""
    tidied = tidy(_TEXT.str.strip_prefix(_STORED))
    signed = _BARE.str.replace(_DEBIT, "$1$2").str.replace(_CREDIT, "-$1$2").str.strip_chars()
    bare = (
        _BARE.str.strip_prefix("'")
        .str.replace_many(_FULL_WIDTH)
        .str.replace(f"^([-+(\u2212]? ?)(?:{UNIT}) ?", "$1")
        .str.replace(f" ?(?:{UNIT})( ?[-)]?)$", "$1")
        .str.replace(r"[\u2212\u2013]", "-")
        .str.replace(r"([0-9])[.,]--?$", "$1")
        .str.replace(r"^\( ?(.*?) ?\)$", "-$1")
        .str.replace(r"^(.*?) ?-$", "-$1")
        .str.replace(r"^([-+]) ", "$1")
    )
    # What follows a stored number comes from its format, and is a unit whatever it says.
    stored, parts = _TEXT.str.starts_with(_STORED), _BARE.str.splitn(" ", 2)
    bare = pl.when(stored).then(parts.struct[0]).otherwise(bare)
    unit = pl.when(stored).then(parts.struct[1]).otherwise(_BARE.str.extract(f"({UNIT})"))
    unit = unit.str.to_lowercase().str.strip_suffix(".").replace(_SAME_UNIT)
    has_sides = values["text"].str.contains("(?i)cr|d[rb]").any()
    return (
        values.with_columns(bare=tidied)
        .with_columns(bare=signed if has_sides else _BARE)
        .with_columns(bare=bare, unit=unit, empty=is_empty(_BARE) | _BARE.str.contains(_NOT_KNOWN))
        # Accounting formats show zero as a currency sign and a dash.
        .with_columns(
            bare=pl.when(pl.col("unit").is_not_null() & (_BARE == "-")).then(pl.lit("0")).otherwise(_BARE)
        )
        .with_columns(_number(".", ",").alias("."), _number(",", ".").alias(","))
        .with_columns(pl.when(stored).then(pl.col(".")).otherwise(pl.col(",")).alias(","))
    )


def _number(mark: str, other: str) -> pl.Expr:
    gap = f"[{other} '\u2019]"
    # Groups of three, or India's 12,34,567.
    grouped = f"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+|[1-9][0-9]?(?:{gap}[0-9]{{2}})+{gap}[0-9]{{3}}"
    plain = f"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    valid = _BARE.str.contains(f"^[-+]?(?:{plain}|(?:{grouped})(?:[{mark}][0-9]*)?)$")
    number = _BARE.str.replace_all(gap, "").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return pl.when(valid & number.is_finite()).then(number)
