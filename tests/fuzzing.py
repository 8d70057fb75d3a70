"""Damages sound files at random, and checks that the readers give rows or a clear error for each.

`python -m tests.fuzzing FIRST_SEED COUNT` prints every seed that fails, with its traceback.
"""

import gzip
import io
import random
import re
import sys
import traceback
from collections.abc import Callable
from datetime import date
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import polars as pl
import xlsxwriter
import xlwt

from pipelines.config.project import Config
from pipelines.database import connect
from pipelines.errors import InputError
from pipelines.ingest.parsing import parse
from pipelines.ingest.reading.formats import read_text_table

CLAIMS = pl.DataFrame(
    {
        "claim_id": ["C1", "C2", "C3"],
        "unit_id": ["007", "A2", "A3"],
        "failure_date": [date(2024, 1, 31), date(1925, 2, 1), date(2024, 3, 13)],
        "mode": ["Kühler", 'two\n"lines"', None],
        "cost": [1234.5, -20.0, 0.125],
        "remark": ["a, b", "", "2024-01-01"],
    }
)
CHART = (
    b'Month,Shipped,Jul 2010,Aug 2010,Sep 2010\nJun 2010,"1,100",3,3,5\nJul 2010,140,,2,4\nAug 2010,9,,,4\n'
)
ODS = """<office:document-content
xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0"
xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0"
xmlns:text="urn:oasis:names:tc:opendocument:xmlns:text:1.0"><office:body><office:spreadsheet>
<table:table table:name="Data"><table:table-row>{}</table:table-row>
<table:table-row table:number-rows-repeated="2"><table:table-cell office:value-type="float" office:value="7"
table:number-rows-spanned="2"><text:p>007</text:p></table:table-cell>
<table:table-cell office:value-type="date" office:date-value="2024-03-01"><text:p>Mar 2024</text:p>
</table:table-cell><table:table-cell
office:value-type="currency" office:currency="EUR" office:value="1.5" table:number-columns-repeated="1"/>
</table:table-row></table:table></office:spreadsheet></office:body></office:document-content>"""
ODS_TEXT = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
PIECES = [
    *(bytes([sign]) for sign in b"\"\\,;\t\n\r\0 -.:'{}[]<>/\x1a\xff\x81"),
    *(b'""', b'\\"', b"\xef\xbb\xbf", b"sep=", b"null", b"\\ud800", b"Total", b" CR", "€".encode()),
]
VALUES = [
    *(b"", b"0", b"-1", b"1", b"60", b"1e999", b"NaN", b"1.234", b"1,234", b"2147483648", b"9" * 25),
    *(b"1048576", b"XFD", b"e", b"str", b"b", b"d", b"[h]", b"[$", b"0000", b"1800", b"9999", b"Q1", b"{}"),
]


def damaged(content: bytes, dice: random.Random) -> bytes:
    for _ in range(dice.choice([1, 1, 2, 3, 8])):
        start = dice.randrange(len(content) + 1)
        end = min(len(content), start + dice.choice([0, 1, 1, 4, 40]))
        words = list(re.finditer(rb"[\w.]+", content))
        match dice.randrange(6):
            case 0 | 1 | 2 if words:
                numbers = [word for word in words if word[0][-1:].isdigit()]
                start, end = dice.choice(dice.choice([numbers or words, words])).span()
                new = dice.choice([*VALUES, dice.choice(words)[0]])
            case 3:
                new = content[start:end] * dice.choice([0, 2, 30])
            case 4:
                new = dice.randbytes(end - start)
            case _:
                new = dice.choice(PIECES)
        content = content[:start] + new + content[end:]
    return content


def overwritten(content: bytes, dice: random.Random) -> bytes:
    """For a binary format, whose parts must stay where they are if it is to be opened at all."""
    changed = bytearray(content)
    for place in dice.sample([n for n, byte in enumerate(content) if 0 < byte < 255], dice.choice([1, 2, 6])):
        changed[place] = dice.choice([0, 1, 255, dice.randrange(256)])
    return bytes(changed)


def zipped(members: dict[str, bytes], dice: random.Random) -> bytes:
    """One of the members that hold cells or formats is damaged."""
    chosen = dice.choice([name for name in members if re.search(r"sheet1|styles|book.xml$|content", name)])
    with ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, damaged(content, dice) if name == chosen else content)
    return data.getvalue()


@cache
def xlsx_members() -> dict[str, bytes]:
    with xlsxwriter.Workbook(data := io.BytesIO(), {"in_memory": True, "date_1904": True}) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("E2:E3", None)
        codes = ["General", "000", "mmm-yy", "@", "[$¥-411]#,##0", '0 "km"']
        for index, (column, code) in enumerate(zip(CLAIMS, codes, strict=True)):
            sheet.write_column(0, index, [column.name, *column], book.add_format({"num_format": code}))
        sheet.write_formula("E4", "=1+1", None, 2)
    with ZipFile(data) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def ods_members() -> dict[str, bytes]:
    header = "".join(map(ODS_TEXT.format, ["unit_id", "failure_date", "cost"]))
    return {
        "mimetype": b"application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": b"<manifest/>",
        "content.xml": ODS.format(header).encode(),
    }


@cache
def xls() -> bytes:
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yy")
    sheet = book.add_sheet("Data")
    for row, values in enumerate([CLAIMS.columns, *CLAIMS.rows()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value, *[dated] * isinstance(value, date))
    book.save(data := io.BytesIO())
    return data.getvalue()


KINDS: dict[str, Callable[[random.Random], bytes]] = {
    "csv": lambda dice: damaged(CLAIMS.write_csv().encode(), dice),
    "code page": lambda dice: damaged(
        CLAIMS.write_csv(separator=";", date_format="%d.%m.%Y", decimal_comma=True).encode("cp1252"), dice
    ),
    "gzip": lambda dice: overwritten(gzip.compress(CLAIMS.write_csv().encode("utf-16"), mtime=0), dice),
    "chart": lambda dice: damaged(CHART, dice),
    "json": lambda dice: damaged(CLAIMS.with_columns(part=pl.struct("cost")).write_ndjson().encode(), dice),
    "xlsx": lambda dice: zipped(xlsx_members(), dice),
    "ods": lambda dice: zipped(ods_members(), dice),
    "xls": lambda dice: overwritten(xls(), dice),
}


def try_seed(seed: int, folder: Path) -> bool:
    """Whether the file of that seed was read. Any error but a clear one is raised."""
    kind = list(KINDS)[seed % len(KINDS)]
    (file := folder / f"seed-{seed}").write_bytes(KINDS[kind](dice := random.Random(seed)))
    layout = {"layout": "nevada"} if kind == "chart" else {}
    sections = {"sales": {"path": "a", **layout}, "claims": {"path": "a" if layout else "b", **layout}}
    try:
        if not layout and dice.random() < 0.2:
            read_text_table(file)
            return True
        with connect() as connection:
            facts = parse(connection, file, "claims", Config.model_validate(sections).inputs, False, folder)
            assert len(connection.execute("FROM rows").fetchall()) == facts.rows
    except InputError as error:
        assert str(error).startswith(str(file)), error
        return False
    finally:
        file.unlink()
    return True


def main(first: int, count: int) -> int:
    read = failed = 0
    with TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            try:
                read += try_seed(seed, Path(folder))
            except (Exception, pl.exceptions.PanicException):
                failed += 1
                print(f"Seed {seed}:\n{traceback.format_exc(-3)}", flush=True)
    print(f"Of {count:,} files, {read:,} were read, {count - read - failed:,} refused and {failed:,} failed.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
