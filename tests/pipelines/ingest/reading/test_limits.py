import time

import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.ingest.reading import delimited
from pipelines.ingest.reading import table as limits
from pipelines.ingest.reading import workbook as workbook_reader

HEADER = "unit_id,failure_date,remark"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HEADER}\nA1,2024-01-31,{'x' * (limits.MAX_FIELD_LENGTH + 1)}\n", "line 2: a field is longer"),
        (f"{HEADER}\nA1,2024-01-31,x\n{'x' * 2 * limits.MAX_LINE_LENGTH}", "line 3: is longer than"),
        (HEADER + ",x" * limits.MAX_COLUMNS, "columns, and the limit is 2,000"),
    ],
    ids=["field", "line", "columns"],
)
def test_oversized_text_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_an_overlong_label_rejects_its_row(read_column):
    assert "is longer than 500 characters" in read_column("mode", ["x" * 501])["problem"][0]


def test_a_segment_with_a_million_values_is_refused_quickly(read):
    serial = pl.int_range(1_000_000)
    text = pl.select(unit_id=serial, sale_date=pl.lit("2024-01-31"), owner=serial).write_csv()
    start = time.process_time()
    with pytest.raises(InputError, match="column 'owner': has more than 2,000 different values"):
        read(text, "sales", analysis={"segments": ["owner"]})
    assert time.process_time() - start < 5


def test_a_column_of_serial_numbers_is_not_parsed_as_dates(read_column):
    with pytest.raises(InputError, match="cannot hold dates"):
        read_column("failure_date", [f"S{number}" for number in range(limits.MAX_DATE_SPELLINGS + 1)])


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(read, workbook):
    book = workbook(lambda sheet: sheet.cell(1_000_000, 1_000, "x"), Data=[HEADER.split(",")])
    with pytest.raises(InputError, match="spans 1,000,000 rows and 1,000 columns"):
        read(book)


def test_a_workbook_is_judged_by_its_unpacked_size(read, workbook, monkeypatch):
    book = workbook(Data=[HEADER.split(",")] * 1000)
    monkeypatch.setattr(workbook_reader, "MAX_WORKBOOK_BYTES", 2 * book.stat().st_size)
    with pytest.raises(InputError, match="unpacks to"):
        read(book)


def test_a_file_of_little_but_misfits_is_refused(read, monkeypatch):
    monkeypatch.setattr(delimited, "_MAX_MISFIT_CELLS", 30)
    assert read(f"{HEADER}\n" + "x\nA1,2024-01-31,\n" * 20).facts.rows == 40
    with pytest.raises(InputError, match="most of its rows do not fit the header, as on line 2"):
        read(f"{HEADER}\n" + "x\n" * 20)


def test_json_records_that_share_no_keys_are_refused(read):
    with pytest.raises(InputError, match="records lack nearly all of its 1,000 keys"):
        read("".join(f'{{"k{number % 1000}": 1}}\n' for number in range(11_000)))
