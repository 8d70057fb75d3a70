import pytest

from pipelines.errors import InputError
from pipelines.ingest.reading import delimited
from pipelines.ingest.reading.formats import read_text_table


def claims(*remarks, at=2):
    """One row for each remark, which is written as it is given, in the column `at`."""
    rows = [["unit_id", "failure_date", "cost"]] + [[f"A{n}", "2024-01-31", "5"] for n in range(len(remarks))]
    for row, remark in zip(rows, ["remark", *remarks], strict=True):
        row.insert(at, remark)
    return "".join(",".join(row) + "\n" for row in rows)


@pytest.mark.parametrize("at", [0, 2, 3])
def test_stray_quotes_in_remarks_cost_no_row(read, monkeypatch, at):
    monkeypatch.setattr(delimited, "_BLOCK", 10 if at == 2 else 10_000)
    remarks = ['"noisy', "ok", 'at 12"', '"', '"', '"open', '"quoted, well"', '"never closed', "ok"]
    found = read(claims(*remarks, at=at))
    assert found.rows["line", "cost", "problem"].rows() == [(line, 5, None) for line in range(2, 11)]
    assert found.facts.findings == ()


@pytest.mark.parametrize("at", [0, 2, 3])
def test_real_cells_of_several_lines_stay_whole(read, at):
    remarks = ["a\nb", "seals, hoses, clips, oil\n\n1, 2, 3, 4 times", 'said ""no""\n', "C:\\\nD:\\"]
    found = read(claims(*(f'"{remark}"' for remark in remarks), at=at))
    assert found.rows["line", "cost", "problem"].rows() == [(line, 5, None) for line in (2, 4, 7, 9)]
    assert found.facts.findings == ()


def test_a_stray_quote_in_a_row_that_does_not_fit_costs_that_row(read):
    found = read(claims('"noisy, hot', "ok", 'at 12"'))
    assert found["problem"] == [
        "a quote is opened and never closed, and the row has 5 fields and the header has 4",
        None,
        None,
    ]


def test_strays_in_different_columns_hide_no_row(read):
    found = read('unit_id,a,b,failure_date\nA1,"x,y,2024-01-31\nA2,x,y,2024-01-31\nA3,x,y",2024-01-31\n')
    assert (found["unit_id"], found["problem"]) == (["A1", "A2", "A3"], [None] * 3)


def test_a_cell_that_may_be_rows_is_told(read, tmp_path):
    found = read(claims('"see\nB1,2024-01-30,5,x\nabove"', "ok", at=3))
    ((_, code, message),) = found.facts.findings
    assert (found["line"], code) == ([2, 5], "rows_within_quotes")
    assert "lines 2 and 4" in message
    with pytest.raises(InputError, match="lines 2 and 4"):
        read_text_table(tmp_path / "input.csv")


def test_strays_on_rows_that_share_only_a_date_are_told(read):
    found = read('unit_id,failure_date,remark\nA1,2024-01-31,"noisy\n22,2024-01-31,at 12"\n')
    assert [code for _, code, _ in found.facts.findings] == ["rows_within_quotes"]


def test_a_stray_quote_in_the_header_is_refused(read):
    with pytest.raises(InputError, match="line 1: a quote in the header is only closed on line 3"):
        read(claims("ok", 'at 12"', "ok", at=3).replace("remark", '"remark'))


def test_backslashed_quotes(read):
    written = [r'"12\""', r'"a \"b\", c"', '"two\n\\"lines\\""', r'"C:\dir\"', r'"\"x\" C:\\"', '"ok"']
    found = read(claims(*written), columns={"mode": "remark"})
    assert found["mode"] == ['12"', 'a "b", c', 'two "lines"', "C:\\dir\\", '"x" C:\\', "ok"]
    assert found["problem"] == [None] * 6


def test_rows_above_the_header_are_told_from_titles(read):
    header, *rows = claims("a", "b", "c").splitlines(keepends=True)
    assert read("".join(["Exported,2024-02-01,by,J1\n", header, *rows])).facts.findings == ()
    ((_, code, message),) = read("".join([*rows[:2], header, rows[2]])).facts.findings
    assert (code, message[:7]) == ("rows_above_header", "2 lines")
