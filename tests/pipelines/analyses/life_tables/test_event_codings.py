"""The ways in which other programs say which units failed."""

import json
from pathlib import Path

import polars as pl
import pytest

import warranty_curves as wc
from pipelines.analyses.life_tables.lives import read_life_table
from pipelines.analyses.life_tables.request import Request
from pipelines.analyses.life_tables.sheet import Sheet
from pipelines.errors import InputError

TABLES = Path(__file__).with_name("tables")
INF = float("inf")


@pytest.fixture
def read(tmp_path):
    """Each row's two ends, and the notes. A slash in the text ends a line."""

    def ends(text, **options):
        (path := tmp_path / "lives.csv").write_text(text.replace("/", "\n") + "\n")
        unset = ("columns", "sheet", "decimal", "modes", "covariates", "given", "shape", "at", "quantiles")
        unset += ("bootstrap", "against", "failed", "censored")
        options = dict.fromkeys(unset) | {"distribution": "weibull", "confidence": 0.95} | options
        table = read_life_table(sheet := Sheet(Request.of_arguments(path, **options)), None, None)
        return list(zip(table.lower, table.upper, strict=True)), " ".join(sheet.notes)

    return ends


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("fit-one-means-censored", ["--column", "event=suspended", "--censored", "1"]),
        ("fit-status-1-2", []),
        ("fit-upper-minus-one", []),
    ],
)
def test_three_codings_of_one_table_give_one_fit(warranty, case, options):
    result = json.loads(warranty("fit", TABLES / f"{case}.csv", "--json", *options).stdout)
    assert result["parameters"] == pytest.approx({"scale": 1092.08, "shape": 1.97296}, rel=1e-5)


@pytest.mark.parametrize("options", [[], ["--column", "event=suspended"]])
def test_one_under_a_header_that_says_suspended_is_not_taken_for_a_failure(warranty, options):
    result = warranty("fit", TABLES / "fit-one-means-censored.csv", *options)
    assert result.exit_code == 2
    assert "has not failed, add --censored 1; if it marks a failure, add --failed 1" in result.stderr


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        ("time,failed/5,1/8,0", {}, ""),
        ("time,event/5,T/8,F", {}, ""),
        ("time,censoring/5,F/8,S", {}, ""),
        ("time,Status/5,1/8,0", {}, "1 was read as failed"),
        ("time,status/5,2/8,1", {}, "2 was read as failed and 1 as censored"),
        ("time,flag/5,yes/8,no", {"columns": {"event": "flag"}}, "add --censored 1"),
        ("time/5/8+", {}, "a time with + counts as censored"),
        ("left,right/5,5/8,-1", {}, "-1 was read as a unit that has not failed"),
        ("time1,time2/5,5/8,NA", {}, "between 'time1' and 'time2'"),
        ("time,status/5,1/8,2", {"failed": 1}, "read as censored: '2'"),
        ("time,Is Censored/5,FALSE/8,TRUE", {"censored": True}, "read as failed: '0'"),
        ("time,c/5,0.0/8,1.0", {"failed": 0, "censored": 1}, ""),
        ("time,event/5,x/8,", {"censored": ""}, "read as failed: 'x'"),
        ("time,mode/5,Seal/8,None", {"censored": "none"}, "count as failures: Seal."),
        ("running hours,event/5,1/8,0", {"columns": {"time": "running hours"}}, ""),
    ],
)
def test_a_failure_at_5_and_a_survivor_at_8(read, text, options, note):
    ends, notes = read(text, **options)
    assert ends == [(5, 5), (8, INF)]
    assert note in notes.replace('"', "'") and bool(note) == bool(notes)


def test_rs_four_kinds_of_row(read):
    ends, notes = read("time,time2,status/2,NA,2/3,4,3/5,NA,1/8,99,0")
    assert ends == [(0, 2), (3, 4), (5, 5), (8, INF)] and "as in R" in notes


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,survived/5,no/8,yes", {}, "add --censored 1"),
        ("time,Zensiert/5,N/8,Y", {}, "add --censored Y"),
        ("time,status/5,0/6,1/8,2", {}, "line 4: .*--failed VALUE"),
        ("time,event/5,1/8,2", {}, "line 3: .*--failed VALUE"),
        ("time,event/5,F/8,F", {}, "--failed F or --censored F"),
        ("time,status,censored/5,1,0", {}, "both .* may say which units failed"),
        ("time,time2,status/0,5,1/2,8,0", {}, "can end an interval or a watch"),
        ("time,event/5,A/8,B", {"censored": "X"}, "no row has .X."),
        ("time,event/5,A/8,B/9,D", {"failed": "A", "censored": "B"}, "line 4"),
        ("time,event/5,1/8,0", {"failed": 1, "censored": "TRUE"}, "both name"),
        ("time,event/5+,1", {}, "line 2: the time ends in"),
        ("time/5", {"failed": 1}, "no event column"),
    ],
)
def test_what_is_in_doubt_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_python_is_told_its_own_arguments():
    table = pl.DataFrame({"time": [5, 8], "censored": [False, True]})
    with pytest.raises(InputError, match="add censored=1; if it marks a failure, add failed=1"):
        wc.fit(table)
    assert wc.fit(table, "exponential", censored=True).parameters == pytest.approx({"rate": 1 / 13}, 1e-5)
