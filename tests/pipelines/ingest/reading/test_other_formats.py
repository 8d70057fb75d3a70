import bz2
import gzip
import io
import json
import lzma
import tarfile
from datetime import date
from zipfile import ZIP_DEFLATED, ZipFile

import polars as pl
import pytest
import xlwt

from pipelines.errors import InputError
from pipelines.ingest.reading import archive, delimited
from pipelines.ingest.reading.formats import read_text_table, table_choices
from pipelines.ingest.reading.locate import matching_files

TEXT = "unit_id,failure_date,cost\n12345,2024-01-31,1.2340\n007,2024-02-01,5\n"
ROWS = [["unit_id", "failure_date", "cost"], [12345, date(2024, 1, 31), 1.234], ["007", date(2024, 2, 1), 5]]
RECORDS = [json.dumps(dict(zip(ROWS[0], row, strict=True)), default=str) for row in ROWS[1:]]


def zipped(members):
    with ZipFile(data := io.BytesIO(), "w", ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return data.getvalue()


def xls(**sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yy")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = name == "Hidden"
        for row, cells in enumerate(rows):
            for column, value in enumerate(cells):
                sheet.write(row, column + 1, value, *[dated] * isinstance(value, date))
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods(rows):
    """A cell is a value, or its attributes with the text that it shows."""
    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow
    from odf.text import P

    book, sheet = OpenDocumentSpreadsheet(), Table(name="Data")
    for cells in rows:
        sheet.addElement(row := TableRow(numberrowsrepeated=cells if isinstance(cells, int) else 1))
        for value in [None] if isinstance(cells, int) else cells:
            attributes, text = {
                str: ({"valuetype": "string"}, value),
                date: ({"valuetype": "date", "datevalue": str(value)}, value),
                tuple: value,
                type(None): ({}, ""),
            }.get(type(value), ({"valuetype": "float", "value": value}, value))
            row.addElement(cell := TableCell(**attributes))
            if text:
                cell.addElement(P(text=str(text)))
    book.spreadsheet.addElement(sheet)
    book.write(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (lambda: xls(Hidden=ROWS, Notes=[["Read me"]], Data=[[], ["Claims"], *ROWS]), [4, 5]),
        (lambda: ods([2, ["Claims"], *ROWS, 1_000_000]), [5, 6]),
        (lambda: zipped({"a/export.xls": xls(Data=ROWS), "__MACOSX/._export.xls": "x"}), [2, 3]),
    ],
    ids=["xls", "ods", "zipped xls"],
)
def test_other_workbooks_read_like_their_csv(read, content, lines):
    found = read(content(), decimal=",")
    assert (found.values, found["line"]) == (read(TEXT).values, lines)


def test_ods_cells_read_as_they_are_shown(read):
    padded = ({"valuetype": "float", "value": 42}, "000042")
    merged = ({"valuetype": "string", "numberrowsspanned": 2}, "Brake")
    month = ({"valuetype": "date", "datevalue": "2024-03-01"}, "Mar 2024")
    found = read(ods([["unit_id", "failure_date", "mode"], [padded, month, merged], [7, month, None]]))
    assert (found["unit_id"], found["mode"]) == (["000042", "7"], ["Brake", "Brake"])
    assert found.facts.month_only == ("failure_date",)


@pytest.mark.parametrize("number", [1234567890123456, 12345678901234567])
@pytest.mark.parametrize("save", [ods, lambda rows: xls(Data=rows)], ids=["ods", "xls"])
def test_an_id_too_long_for_a_sheet_is_seen_to_be_rounded(read, save, number):
    assert "was rounded" in read(save([ROWS[0], [number, *ROWS[1][1:]]]))["problem"][0]


def test_a_vast_ods_sheet_is_refused_before_it_is_loaded(read):
    with pytest.raises(InputError, match="spans 20,000,004 rows"):
        read(ods([*ROWS, 20_000_000, ["x"]]))


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_json_lines_read_like_their_csv(read, pack):
    found = read(pack("\r\n\r\n".join(RECORDS)), decimal=",")
    assert (found.values, found["line"]) == (read(TEXT).values, [1, 3])


def test_a_json_key_may_be_nested_and_may_first_appear_late(read, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 10)
    last = '{"cost": "7", "unit_id": "A", "failure_date": "2024-03-01", "part": {"name": "Seal", "n": [1]}}'
    found = read("\n".join([*RECORDS, last]), columns={"mode": "part.name"})
    assert found.rows["line", "mode", "cost"].rows() == [(1, None, 1.234), (2, None, 5), (3, "Seal", 7)]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('{"unit_id": "A', "line 2: is not one whole JSON record"),
        ('{"cost": NaN}', "line 2: is not one whole JSON record"),
        ("[1]", "line 2: is not one whole JSON record"),
        ('{"a":' * 5000 + "1" + "}" * 5000, "line 2: has brackets"),
        (json.dumps({"a": "x" * 100_001}), "line 2: a field is longer"),
        (json.dumps(dict.fromkeys(range(2000), 1)), "the limit is 2,000"),
    ],
    ids=["cut short", "NaN", "no record", "deep", "long", "wide"],
)
def test_faulty_json_is_refused(read, line, words):
    with pytest.raises(InputError, match=words):
        read(f"{RECORDS[0]}\n{line}\n")


def test_the_file_of_an_archive_is_chosen_by_its_name_or_by_a_setting(read, tmp_path):
    other = TEXT.replace("007", "008")
    assert read(zipped({"sales.csv": other, "out/Claims.csv": TEXT})).values == read(TEXT).values
    monthly = zipped({"claims_1.csv": other, "claims_2.csv": TEXT, "README.md": "x"})
    assert read(monthly, table="claims_2.csv")["unit_id"][1] == "007"
    assert table_choices(tmp_path / "input.csv") == [{"table": "claims_1.csv"}, {"table": "claims_2.csv"}]
    with pytest.raises(InputError, match=r"holds 2 files.*table = "):
        read(monthly)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"a.csv": TEXT + "x" * 5_000_000}, r"input.csv, file 'a.csv', line 4: is longer"),
        ({"a.csv": "unit_id\n1\n"}, r"input.csv, file 'a.csv': has no column for failure_date"),
        ({"a.zip": zipped({"a.csv": TEXT})}, "an archive within an archive"),
        ({}, "no data file"),
    ],
    ids=["line", "column", "nested", "empty"],
)
def test_faults_in_an_archive_name_it(read, members, words):
    with pytest.raises(InputError, match=words):
        read(zipped(members))


def test_an_archive_is_judged_by_its_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(archive, "_SMALL", 1000)
    with pytest.raises(InputError, match="unpacks to"):
        read(zipped({"a.csv": TEXT + "\n" * 1_000_000}))


def test_partition_folders_give_columns_as_they_are_written(tmp_path):
    root = tmp_path / "run=1" / "fleet"
    frame = pl.DataFrame({"vin": ["A", "B"], "Plant": ["007", None], "Line": ["Van / XL", "Car"]})
    frame.write_parquet(root, partition_by=["Plant", "Line"])
    for file in root.rglob("*.parquet"):
        pl.read_parquet(file, hive_partitioning=False).select("vin").write_parquet(file)
    (root / "_metadata").write_text("PAR1")
    files = matching_files(tmp_path, str(root), tmp_path / "warehouse")
    assert pl.concat(map(read_text_table, files)).drop("line").equals(frame)
    (root / "_delta_log").mkdir()
    with pytest.raises(InputError, match="Delta Lake"):
        matching_files(tmp_path, str(root), tmp_path / "warehouse")


def written(write):
    write(data := io.BytesIO())
    return data.getvalue()


def tarred(data):
    with tarfile.open(fileobj=data, mode="w:gz") as file:
        file.addfile(tarfile.TarInfo("a.csv"))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (written(pl.DataFrame({"a": [1]}).write_ipc), "Arrow"),
        (written(pl.DataFrame({"a": [1]}).write_avro), "Avro"),
        (written(tarred), "tar archive"),
        (bz2.compress(b"a", 1), "bzip2"),
        (lzma.compress(b"a"), "xz"),
        (f"[{RECORDS[0]}]", "JSON array"),
        ("\ufeff\n<TABLE><tr><td>1", "web page"),
        (zipped({"xl/workbook.bin": ""}), "xlsb"),
        (gzip.compress(xls(Data=ROWS)), "Unpack it"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isalpha() else "",
)
def test_a_format_that_is_not_read_is_named(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def test_an_ods_cell_shows_its_currency_and_unit(read):
    yen = ({"valuetype": "currency", "currency": "JPY", "value": 1500}, "¥1,500")
    km = ({"valuetype": "float", "value": 1609.344}, "1.609 km")
    money = {"money": {"currency": "USD", "rates": {"JPY": 0.01}}}
    book = ods([[*ROWS[0], "usage"], [*ROWS[1][:2], yen, km]])
    assert read(book, columns={"usage_unit": "usage"}, sections=money).rows["cost", "usage"].row(0) == (
        15,
        1000,
    )


def test_an_ods_cell_repeated_by_the_million_is_refused(read):
    with pytest.raises(InputError, match="empty or repeated"):
        read(ods([ROWS[0], *[[({"valuetype": "string", "numbercolumnsrepeated": 2000}, "x")]] * 500]))
