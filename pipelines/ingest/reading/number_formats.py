"""What a workbook's number formats add to a number: a date, leading zeros, a currency or a unit."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import polars as pl

from pipelines.ingest.reading.numbers import UNIT
from pipelines.ingest.reading.typed_cells import float_text

# The formats that a file names only by number. Those of dates from 27 on are East Asian or Thai.
_BUILT_IN = {
    **dict.fromkeys([*range(14, 23), *range(27, 37), 45, 47, *range(50, 59), *range(71, 82)], "yyyy-mm-dd"),
    **{17: "mmm-yy", 46: "[h]:mm:ss"},
}
# A sign with several meanings has one in a format that names a region, as in [$¥-411].
_BY_REGION = {
    "$": {
        0x409: "USD",
        0x1009: "CAD",
        0xC0C: "CAD",
        0xC09: "AUD",
        0x1409: "NZD",
        0x80A: "MXN",
        0x4809: "SGD",
    },
    "¥": {0x411: "JPY", 0x804: "CNY"},
    "kr": {0x41D: "SEK", 0x414: "NOK", 0x814: "NOK", 0x406: "DKK", 0x40F: "ISK"},
}
_TOKEN = re.compile(r'\[[^\]]*\]?|"[^"]*"?|[\\_*].|General|.', re.DOTALL | re.IGNORECASE)
_LAST_SERIAL = 2_958_465  # 9999-12-31
_NUMBER = pl.col("number")


class NumberFormat(NamedTuple):
    digits: int | None = None  # to which leading zeros fill a whole number
    unit: str | None = None
    is_date: bool = False
    is_month: bool = False
    is_hours: bool = False  # a number of days that is shown as hours, as in 1250:30


def read_format(number: int, code: str | None) -> NumberFormat:
    """`code` is None if the file does not define it. Only its part for positive numbers counts."""
    tokens = _TOKEN.findall(code or _BUILT_IN.get(number, ""))
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    if any(re.fullmatch(r"\[[hH]+\]", token) for token in tokens):
        return NumberFormat(unit="h", is_hours=True)
    pattern = "".join(token for token in tokens if len(token) == 1).lower()
    if re.search("[ymdhs]", pattern) and not re.search(r"#|(?<![.0])0", pattern):
        return NumberFormat(is_date=True, is_month="y" in pattern and "m" in pattern and "d" not in pattern)
    return NumberFormat(len(pattern) if re.fullmatch("00+", pattern) else None, _unit(tokens))


def unit_in(text: str) -> str | None:
    """The currency or unit in what a cell shows around its digits."""
    return _first_unit(tuple(filter(None, re.split(r"[-+()\[\]\s0-9#?.,]+", text))))


@lru_cache(maxsize=1000)
def _first_unit(words: tuple[str, ...]) -> str | None:
    known = pl.Series(words, dtype=pl.String).str.contains(f"^(?:{UNIT})$")
    return next(compress(words, known), None)


def _unit(tokens: list[str]) -> str | None:
    for token in tokens:
        if named := re.fullmatch(r"\[\$([^-\]]+)(?:-([0-9A-Fa-f]+)|-.*)?\]", token):
            sign, region = named[1].strip().replace("\uffe5", "¥"), int(named[2] or "0", 16) & 0xFFFF
            return _BY_REGION.get(sign.removesuffix("."), {}).get(region, sign) or None
    shown = (
        " " if token[0] in "[_*" or token.lower() == "general" else token.strip('"\\') for token in tokens
    )
    return unit_in("".join(shown))


def format_table(formats: Sequence[NumberFormat]) -> pl.DataFrame:
    """The formats by the number of their `style`."""
    schema = dict(zip(NumberFormat._fields, [pl.Int64, pl.String, *[pl.Boolean] * 3], strict=True))
    rows = pl.DataFrame(list(map(tuple, formats)), schema, orient="row")
    return rows.with_columns(style=pl.int_range(pl.len(), dtype=pl.Int64))


def formatted(cells: pl.DataFrame, formats: pl.DataFrame, from_1904: bool) -> pl.DataFrame:
    """Makes `Markup.cells` of cells with a `row`, a `column`, a `style`, and a `number` or a `text`."""
    is_date = pl.col("is_date") & _NUMBER.is_between(-_LAST_SERIAL / 5, _LAST_SERIAL)
    amount = pl.when("is_hours").then(_NUMBER * 24).otherwise(_NUMBER)
    # A sheet keeps 15 digits, so a longer id must be seen to be rounded.
    digits = float_text(
        pl.when(amount.abs().is_between(1e-7, 1e15)).then(amount.round_sig_figs(15)).otherwise(amount)
    )
    text = (
        pl.when(is_date)
        .then(_date_text(pl.when(is_date).then(_NUMBER), from_1904))
        .when(pl.col("unit").is_not_null())
        .then(pl.col("plain") + " " + pl.col("unit"))
        .when(pl.col("digits").is_not_null() & (_NUMBER >= 0) & (_NUMBER.floor() == _NUMBER))
        .then(pl.col("plain").str.zfill(pl.col("digits").fill_null(0)))
        .otherwise("plain")
    )
    is_number = ~is_date.fill_null(False) & ((_NUMBER.floor() != _NUMBER) | pl.col("unit").is_not_null())
    return (
        cells.join(formats, on="style", how="left")
        .with_columns(plain=digits)
        .select(
            "row",
            "column",
            text=pl.coalesce("text", text),
            is_month=pl.col("is_month") & is_date & pl.col("text").is_null(),
            is_number=is_number & _NUMBER.is_not_null() & pl.col("text").is_null(),
        )
    )


def _date_text(serial: pl.Expr, from_1904: bool) -> pl.Expr:
    if from_1904:
        start, days = datetime(1904, 1, 1), serial
    else:
        # Excel counts a 29 February 1900, which there never was.
        start, days = datetime(1899, 12, 30), serial + serial.is_between(1, 60, closed="left")
    moment = pl.lit(start) + pl.duration(seconds=(days * 86_400).round().cast(pl.Int64))
    return moment.dt.to_string("%Y-%m-%d %H:%M:%S").str.strip_suffix(" 00:00:00")
