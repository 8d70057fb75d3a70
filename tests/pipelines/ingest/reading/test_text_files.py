import gzip

import pytest

from pipelines.errors import InputError
from pipelines.ingest.reading import delimited

HEADER = "unit_id,failure_date,mode,cost\n"
BODY = "007,2024-01-31,Kühler,12.5\nA2,2024-02-01,Brake pad,1200\n"
CLEAN = HEADER + BODY
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "spaces": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "titles": "Claims; all plants\nMode:,all\n\n" + CLEAN,
    "header in words": " Unit ID,FAILURE-DATE,Mode ,cost\n" + BODY,
    "units row": HEADER + ",yyyy-mm-dd,-,[EUR]\n" + BODY,
    "blank rows": HEADER + "\n,,,\n" + BODY + "  \n\x1a",
    "totals and footer": CLEAN + "Grand Total,,,1212.5\n(2 rows affected)\n",
    "repeated header": HEADER + BODY.replace("\n", "\n" + HEADER, 1),
    "accents apart": CLEAN.replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_untidy_file_gives_the_clean_values(read, content):
    rows = read(content).rows
    assert rows.select("unit_id", rows["failure_date"].cast(str), "mode", "cost", "problem").rows() == [
        ("007", "2024-01-31", "Kühler", 12.5, None),
        ("A2", "2024-02-01", "Brake pad", 1200, None),
    ]


@pytest.mark.parametrize("block", [10, 45, 10_000])
def test_lines_are_those_of_an_editor_wherever_a_block_ends(read, monkeypatch, block):
    monkeypatch.setattr(delimited, "_BLOCK", block)
    text = f'Title\n{HEADER}A1,2024-01-31,"two\nlines",1\n\nA2,2024-01-31,x,1\nA3,soon,"a,""b""",1\n'
    found = read(text)
    assert found["line"] == [3, 6, 7]
    assert found["written"] == ['A1,2024-01-31,"two\nlines",1', "A2,2024-01-31,x,1", 'A3,soon,"a,""b""",1']
    assert found["problem"] == [None, None, "failure_date 'soon' is not a date"]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("A1,2024-01-31,Brake,1,200", "the row has 5 fields and the header has 4"),
        ("A1,2024-01-31,12", "the row has 3 fields and the header has 4"),
        ('A1,2024-01-31,"Brake,12', "a quote is opened and never closed"),
        ('A1,2024-01-31,5" disc,12', None),
    ],
)
def test_a_broken_row_costs_only_itself(read, row, problem):
    assert read(f"{HEADER}{row}\n{BODY}")["problem"] == [problem, None, None]


def test_skipped_rows_are_told(read):
    assert read(CLEAN + "Total,,,1212.5\n").facts.notes == ("skipped the totals row on line 4",)


def test_a_product_called_total_is_told_from_a_total(read):
    found = read("product,unit_id,sale_date\nTotal Care,A1,\nTotal,A2,2024-01-31\nTotal,2,\n", "sales")
    assert found["product"] == ["Total Care", "Total"]


def test_another_code_page_must_be_stated(read):
    text = CLEAN.replace("Kühler", "Тормозной диск").encode("cp1251")
    with pytest.raises(InputError, match=r"line 2: .* encoding = "):
        read(text)
    assert read(text, encoding="cp1251")["mode"][0] == "Тормозной диск"


def test_a_stray_byte_in_utf8_is_located(read):
    with pytest.raises(InputError, match="line 4: is not utf-8"):
        read(CLEAN.encode() + "A3,2024-01-31,Kühler,1\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (gzip.compress(CLEAN.encode() * 50)[:-20], "damaged or cut short"),
        (b"PAR1 and no more", "damaged or cut short"),
        (b"PK\x03\x04 and no more", "damaged workbook"),
        (b"\xd0\xcf\x11\xe0", "damaged workbook, one with a password"),
        (b"\x89ABC" + b"\0\0\1\2" * 50, "not a text file"),
        (b"unit_id,failure_date,FAILURE_DATE\n", "2 columns named 'failure_date'"),
        (b"vin,repaired\nA1,2024-01-31\n", "no column for failure_date(.|\n)*'vin', 'repaired'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_table_of_claims_is_refused(read, content, words):
    with pytest.raises(InputError, match=f"input.csv: .*{words}"):
        read(content)


def test_a_misspelt_header_gets_a_suggestion(read):
    with pytest.raises(InputError, match="Did you mean 'repair_date'"):
        read("unit_id,repair_date\n", columns={"failure_date": "repiar_date"})


def test_headers_and_cells_stay_text_in_sql(read):
    found = read("unit_id,failure_date,'); DROP--\nA1,2024-01-31,'); --\n", columns={"mode": "'); DROP--"})
    assert found["mode"] == ["'); --"]
