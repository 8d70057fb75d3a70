"""What one written date can mean, under each order of day, month and year."""

import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from pipelines.ingest.reading.table import FIRST_DATE, LAST_DATE

ORDERS = {"dmy": "the day first", "mdy": "the month first", "ymd": "the year first"}
# A time of day, with any zone. The date counts as it is written, in the writer's own zone.
TIME_OF_DAY = (
    r"(?i)(?:,? (?:at )?|T|:|_|-)[0-9]{1,2}"
    r"(?::[0-9]{2}(?::[0-9]{2}(?:[.,:][0-9]+)?)?|\.[0-9]{2}\.[0-9]{2}\.[0-9]+)"
    r" ?(?:[ap]\.?m\.?)? ?(?:[a-z]{1,4})? ?(?:[-+][0-9]{2}:?(?:[0-9]{2})?)?$"
)

# English, German, French, Spanish, Italian, Dutch and Portuguese. Any unique start of a name will do.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = r"^(?:mon|tue|tues|wed|wednes|thu|thur|thurs|fri|sat|satur|sun)(?:day)?\b\.?,? ?"
_EXCEL_EPOCH = date(1899, 12, 30)
# 1970 to 2099. Smaller numbers are more often SAS or Unix day counts, which would be decades off.
_SERIALS = range(25_569, 73_051)
# The days from which Unix, spreadsheets and databases count, or at which their range begins.
_DAYS_ZERO = {
    *(date(year, 1, 1) for year in (1800, 1900, 1901, 1904, 1970)),
    *(date(1840, 12, 31), date(1858, 11, 17), date(1899, 12, 30), date(1899, 12, 31), date(1901, 12, 13)),
}
_PLACEHOLDERS = (
    r"[0 ./-]+|9{4,}|[9 ./-]{8,}|1|2958465|0?[01][./-]0?[01][./-](?:19)?00|(?:31[./-]12|12[./-]31)[./-]99"
)


class Spelling(NamedTuple):
    dmy: date | None = None
    mdy: date | None = None
    ymd: date | None = None
    month_only: bool = False
    short_year: bool = False
    placeholder: bool = False
    out_of_range: bool = False


@lru_cache(maxsize=20_000)
def read_spelling(text: str) -> Spelling:
    """`text` is tidy and has no time of day."""
    text = unicodedata.normalize("NFKD", text.casefold().removeprefix("'"))
    text = re.sub(_WEEKDAY, "", "".join(letter for letter in text if not unicodedata.combining(letter)))
    if len(text) > 40:
        return Spelling()
    if re.fullmatch(_PLACEHOLDERS, text):
        return Spelling(placeholder=True)
    if serial := re.fullmatch(r"([0-9]{5})(?:[.,][0-9]+)?", text):
        day = _EXCEL_EPOCH + timedelta(int(serial[1]))
        return _certain(day.year, day.month, day.day) if int(serial[1]) in _SERIALS else Spelling()
    if compact := re.fullmatch(r"([0-9]{8})(?:\.0+|[t _]?[0-2][0-9](?:[0-5][0-9]){1,2}z?)?", text):
        digits = compact[1]
        year_first = _from_numbers([digits[:4], digits[4:6], digits[6:]])
        if year_first.ymd or year_first.placeholder:
            return year_first
        return _from_numbers([digits[:2], digits[2:4], digits[4:]])
    if month := re.fullmatch(r"((?:18|19|20)[0-9]{2})m?([0-9]{2})", text):
        return _from_numbers([month[1], month[2]])
    text = re.sub(r"(?<=[0-9])(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|[年月日]|(?<=[0-9])z$", " ", text)
    if re.search(r"[^0-9a-z ./,'\u2010-\u2015-]", text):
        return Spelling()
    numbers, words = re.findall("[0-9]+", text), re.findall("[a-z]+", text)
    if re.fullmatch(r"[0-9]{1,2}[^0-9]+", text):
        # 05-Mar is how a spreadsheet shows a day without its year.
        return Spelling()
    return _with_month_name(numbers, words) if words else _from_numbers(numbers)


def _from_numbers(parts: list[str]) -> Spelling:
    shape = "".join({1: "n", 2: "n", 4: "Y"}.get(len(part), "?") for part in parts)
    numbers = [int(part) for part in parts]
    if shape == "Ynn":
        return _certain(*numbers)
    if shape in ("Yn", "nY"):
        year, month = numbers if shape == "Yn" else reversed(numbers)
        return _certain(year, month, 1)._replace(month_only=True)
    if shape not in ("nnY", "nnn"):
        return Spelling()
    short = shape == "nnn"
    first, second, third = numbers
    year = _full_year(parts[2])
    readings = (
        _certain(year, second, first),
        _certain(year, first, second),
        _certain(_full_year(parts[0]), second, third) if short else Spelling(),
    )
    if any(reading.placeholder for reading in readings[:2]):
        return Spelling(placeholder=True)
    out_of_range = not short and any(reading.out_of_range for reading in readings)
    dmy, mdy, ymd = (reading.ymd for reading in readings)
    return Spelling(dmy, mdy, ymd, short_year=short, out_of_range=out_of_range)


def _with_month_name(numbers: list[str], words: list[str]) -> Spelling:
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(words[0]) for name in names.split())
    ]
    if len(words) != 1 or len(words[0]) < 3 or len(months) != 1 or len(numbers) not in (1, 2):
        return Spelling()
    if len(numbers) == 1:
        return _certain(_full_year(numbers[0]), months[0], 1)._replace(month_only=True)
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return _certain(_full_year(year), months[0], int(day) if len(day) < 3 else 0)


def _full_year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (2000 if int(digits) < 70 else 1900)
    return int(digits) if len(digits) == 4 else 0


def _certain(year: int, month: int, day: int) -> Spelling:
    try:
        found = date(year, month, day)
    except ValueError:
        return Spelling()
    if found in _DAYS_ZERO:
        return Spelling(placeholder=True)
    if FIRST_DATE <= found <= LAST_DATE:
        return Spelling(found, found, found)
    placeholder = (month, day) in ((1, 1), (12, 30), (12, 31)) or year == 9999
    return Spelling(placeholder=placeholder, out_of_range=not placeholder)
