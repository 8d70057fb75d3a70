"""Reads a column of numbers, with either decimal mark, thousands separators, and a currency or unit."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from pipelines.config.inputs import DecimalMark
from pipelines.errors import InputError
from pipelines.ingest.reading.column import Column, Convention, Distinct, Parsed, Readings, is_empty, tidy
from pipelines.ingest.reading.table import shown

_MARKS = {".": "a decimal point", ",": "a decimal comma"}
UNIT = (
    r"(?i)(?:US|CA|AU|NZ|HK|[ACRS])?\p{Sc}|usd|eur|gbp|chf|jpy|cny|rmb|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|inr"
    r"|brl|mxn|zar|krw|try|kr\.?|zł|kč|fr\.|rs\.?|kms?|miles?|mi\.?|hours?|hrs?|h|days?|cycles?|pcs|units?"
)
_SIGNS = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "jpy": "¥", "inr": "₹"}
_SAME_UNIT = {
    **{"mile": "miles", "mi": "miles", "hour": "hours", "hr": "hours", "hrs": "hours", "h": "hours"},
    **{"cycle": "cycles", "unit": "units", "kms": "km", "day": "days"},
}
# Put before a cell that the file holds as a number, which no setting or other cell can reinterpret.
_STORED = "\x01"
_FULL_WIDTH = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-"}
_PLAIN = r"^-?[0-9]{1,15}(?:\.[0-9]{1,2})?$"
_NOT_KNOWN = r"(?i)^(?:unknown|unk|tbd|not (?:known|available|recorded)|k\. ?a\.)$"
_TEXT, _BARE = pl.col("text"), pl.col("bare")


class NumberReader:
    """Reads batches by the likeliest decimal mark so far. `settle` then judges the whole column."""

    def __init__(self, column: Column, decimal: DecimalMark | None, mixed_units: bool = False) -> None:
        """`mixed_units`: the caller converts each cell by its `unit`."""
        self._column = column
        self._decimal, self._mixed_units = decimal, mixed_units
        self._convention = Convention(column, "decimal", _MARKS, decimal)
        self.style: str | None = decimal  # the decimal mark
        self._units: set[str] = set()

    def read(self, text: pl.Series, stored: pl.Series | None = None) -> Parsed:
        if self.style in (None, ".") and (plain := _plain(text, stored)):
            self._convention.weigh(plain)
            self.style = "."
            return Parsed(pl.Series(text.name, plain.values["."], nan_to_null=True))
        distinct = Distinct(_marked(text, stored))
        readings = _readings(distinct.values)
        self._convention.weigh(_by_mark(readings))
        self.style = self.style or self.likeliest()
        value = pl.col(self.style)
        self._units.update(readings.filter(value.is_not_null())["unit"].drop_nulls().unique().replace(_SIGNS))
        fault = pl.when(value.is_null() & ~pl.col("empty")).then(pl.lit("is not a number"))
        return distinct.spread(readings.with_columns(value=value, fault=fault))

    def apart(
        self, text: pl.Series, stored: pl.Series | None, spans: Sequence[slice]
    ) -> "list[NumberReader]":
        """For each span of the text a reader that has seen only that, and can be settled."""
        readers = [NumberReader(self._column, self._decimal, self._mixed_units) for _ in spans]
        if plain := _plain(text, stored):
            for reader, span in zip(readers, spans, strict=True):
                reader._convention.weigh(plain.only(plain.at[span], plain.rows[span]))
            return readers
        distinct = Distinct(_marked(text, stored))
        readings = _readings(distinct.values)
        whole, units = _by_mark(readings), readings["unit"].replace(_SIGNS)
        has_unit = readings.select(pl.coalesce(*_MARKS).is_not_null() & units.is_not_null())[:, 0].to_numpy()
        for reader, (at, rows) in zip(readers, distinct.within(spans), strict=True):
            reader._convention.weigh(whole.only(at, rows))
            if has_unit[at].any():
                reader._units = set(units.gather(at[has_unit[at]]).to_list())
        return readers

    def likeliest(self) -> str:
        return self._convention.likeliest()

    def settle(self) -> bool:
        """Whether the batches were read rightly. If not, they will be when they are read again."""
        self._convention.confirm()
        if len(self._units) > 1 and not self._mixed_units:
            raise InputError(
                f"{self._column}: mixes {' and '.join(sorted(self._units))}. Convert it to one of them, "
                "or for money state currency and rates under [money]."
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
    unit = _BARE.str.extract(f"({UNIT})").str.to_lowercase().str.strip_suffix(".").replace(_SAME_UNIT)
    stored = _TEXT.str.starts_with(_STORED)
    return (
        values.with_columns(bare=tidied)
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
