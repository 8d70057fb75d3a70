"""Small files are parsed and stored together, and mean what each would mean alone."""

import json
import random
from datetime import date, timedelta
from pathlib import Path
from tempfile import mkdtemp

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import warranty_curves as wc
from pipelines.analyses import in_memory
from pipelines.assets.run_context import open_run
from pipelines.cli.onboarding.inspection import inspect_inputs
from pipelines.config.load import load_project
from pipelines.config.project import Config
from pipelines.database import connect, fetch, fetch_compact
from pipelines.errors import InputError
from pipelines.ingest import parsing, small_files
from pipelines.ingest.files import all_cached, ingest_source, rows_by_day
from tests.hand_made import write_project

PREPARED = {
    "exclude": {"Status": ["Denied", "Voidd"]},
    "lookups": [{"path": "codes.csv", "on": "Op"}],
}


def written_by_some_system(random, source, folder, number):
    """A few rows in the manner of one of several systems, with the slips of each."""
    days = random.choice(["%Y-%m-%d", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y-%m"])
    comma, sign = random.random() < 0.3, random.choice(["", "", "€", "$"])
    spell_id = random.choice(["U{}".format, "{:03}".format, "aB{}".format])

    def day(sure=False):
        # Only a day above 12 shows the order.
        drawn = date(2023, random.randint(1, 12), random.randint(13 if sure else 1, 28))
        return drawn.strftime(days) if sure or random.random() < 0.85 else random.choice(["", "soon"])

    def amount(sure=False):
        text = f"{random.uniform(-50, 3000):,.2f}" if sure or random.random() < 0.7 else "1,234"
        return text.translate(str.maketrans(",.", ".,")) if comma else text

    def row(first):
        unit = spell_id(random.randint(1, 4))
        own = {
            "sales": {"sale_date": day(first), "product": random.choice(["Van", "Käfer", "a,b"])},
            "claims": {"claim_id": f"C{random.randint(1, 9)}", "failure_date": day(first)}
            | {"cost": sign + amount(first), "usage": random.choice(["900", "12 km", "", "x"])},
            "survey": {"usage": amount(first), "age_days": str(random.randint(0, 400))},
        }
        unread = {"Status": random.choice(["Paid", "Denied", "Void"]), "Op": random.choice("ABC")}
        unit = random.choice([unit, unit, unit.lstrip("0"), unit.swapcase()])
        return {"unit_id": unit} | own[source] | unread | {"Closed": day(), "Labour": amount()}

    rows = pl.DataFrame([row(first=not n) for n in range(6)]).head(random.choice([0, 1, 6, 6, 6]))
    rows = rows.select(rows.columns[:: random.choice([1, 1, 1, -1])])
    if random.random() < 0.1:
        rows.write_parquet(file := folder / f"{number}.parquet")
        return file
    separator = random.choice(",,,;")
    text = random.choice(["", "", "", "Daily export\n"]) + rows.write_csv(separator=separator)
    text += random.choice(["", "", "Total\n", "\n", separator.join("123456789") + "\n"])
    (file := folder / f"{number}.csv").write_text(text, random.choice(["utf-8", "cp1252", "utf-16"]))
    return file


def stored(connection, source, part):
    rows = fetch(connection, f"SELECT * EXCLUDE (part) FROM rows WHERE part = {part} ORDER BY line")
    return rows, rows_by_day(connection, source, False).get(part)


@pytest.mark.parametrize("source", ["sales", "claims", "survey"])
@pytest.mark.parametrize("seed", [1, 2])
def test_files_give_the_same_together_as_alone(tmp_path, source, seed):
    draw, folder = random.Random(seed), Path(mkdtemp(dir=tmp_path))
    (codes := folder / "codes.csv").write_text("Op,mode\nA,Pump\nB,Seal\n")
    config = {name: {"path": name} for name in ("sales", "claims", "survey")}
    if lookups := [codes] * (seed % 2):
        config[source] |= PREPARED
        config["money"] = {"currency": "USD", "rates": {"EUR": 1.1}}
    inputs, alone, refused = Config.model_validate(config).inputs, {}, {}
    for file in (written_by_some_system(draw, source, folder, number) for number in range(8)):
        with connect() as connection:
            try:
                facts = parsing.parse(connection, file, source, inputs, False, folder, lookups)
                alone[file] = facts, *stored(connection, source, 0)
            except InputError as error:
                refused[file] = str(error)

    # Twice each, so that every manner is also met in a batch of several files.
    files = [*alone, *alone]
    with connect() as connection:
        together = small_files.parse_together(connection, files, source, inputs, (), folder, lookups)
        for part, file in enumerate(files):
            facts, rows, days = alone[file]
            found_rows, found_days = stored(connection, source, part)
            assert (together[part], found_days) == (facts, days)
            assert_frame_equal(found_rows, rows)
    for file, message in refused.items():
        with connect() as connection, pytest.raises(InputError) as error:
            small_files.parse_together(connection, [*alone, file], source, inputs, (), folder, lookups)
        assert str(error.value) == message


def test_one_file_does_not_show_the_date_order_of_another(export):
    files = {f"claims_{n}": f"unit_id,failure_date\nU{n},{day}/04/2023" for n, day in ((1, 13), (2, "03"))}
    with pytest.raises(InputError, match=r"claims_2\.csv, column 'failure_date': is ambiguous"):
        export(**files)


def test_a_cap_holds_for_each_file_and_a_long_one_is_read_alone(export, monkeypatch):
    monkeypatch.setattr("pipelines.ingest.cells.MAX_MODES", 2)
    monkeypatch.setattr(small_files, "_BATCH_ROWS", 3)
    files = {f"claims_{n}": f"unit_id,failure_date,mode\nU{n},2023-04-01,M{n}" for n in (1, 3, 4)}
    long = "unit_id,failure_date\n" + "".join(f"U2,2023-05-0{day}\n" for day in range(1, 5))
    claims = export(**files, claims_2=long).known.claims
    assert [name[-5] for name in claims["file"]] == list("1222234")


def daily(number):
    day = date(2023, 2, 1) + timedelta(number)
    return f"claim_id,unit_id,failure_date,cost\nC{number},U1,{day},1\nC,U1,2023-02-01,{number}\n"


def test_files_that_come_and_go_share_few_tables_and_keep_their_order(tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.ingest.files._MOST_SHORT_TABLES", 2)
    files = {f"claims_{number}": daily(number) for number in (10, 20, 30, 40)}
    project = load_project(write_project(tmp_path, sales="unit_id,sale_date\nU1,2023-01-01", **files))

    def ingested():
        files = ingest_source(project, "claims", Path(mkdtemp(dir=tmp_path)))
        return len({file.table for file in files}), {file.name: file.days for file in files}

    tables, first = ingested()
    counts = [tables]
    (tmp_path / "claims_20.csv").unlink()
    for number in (35, 5, 15):
        (tmp_path / f"claims_{number}.csv").write_text(daily(number))
        tables, days = ingested()
        counts.append(tables)
        assert days["claims_30.csv"] == first["claims_30.csv"]
    assert counts == [1, 2, 1, 2]

    (tmp_path / "claims_40.csv").unlink()
    with open_run(project) as run:
        month = run.month(date(2023, 6, 30))
        claims = month.known.ids.added_to(month.known.claims)
        assert claims.filter(claim_id="C")["file", "line", "cost"].rows() == [("claims_35.csv", 3, 35)]
        rejects = month.tables("known")["rejects"]
    assert sorted(rejects["file", "line", "written"].rows()) == [
        (f"claims_{number}.csv", 3, f"C,U1,2023-02-01,{number}") for number in (10, 15, 30, 5)
    ]
    assert all_cached(project)


def test_the_api_records_the_same_files_and_digests_as_a_run(tmp_path, monkeypatch):
    files = {f"claims_{number}": daily(number) for number in (1, 2, 3)}
    config = write_project(tmp_path, sales="unit_id,sale_date\nU1,2023-01-01", **files)
    with open_run(load_project(config)) as run:
        stored = run.inventory.files
    monkeypatch.chdir(tmp_path)
    inventories, ingest = [], in_memory.ingest_in_memory
    monkeypatch.setattr(
        in_memory, "ingest_in_memory", lambda *given: inventories.append(ingest(*given)) or inventories[0]
    )
    results = wc.estimate("sales.csv", "claims_*.csv", as_of="2023-06")
    (tmp_path / "claims_3.csv").write_text("written since")

    recorded = [each["sha256"] for each in json.loads(results.runs["inputs"].item())]
    assert recorded == [file.sha256 for file in [*stored["sales"], *stored["claims"][:2]]] + [""]
    days = [file.days for file in inventories[0].with_digests().files["claims"]]
    assert days == [list(map(tuple, file.days)) for file in stored["claims"]]


def test_check_tells_the_fault_of_each_file(tmp_path):
    files = {f"claims_{number}": daily(number) for number in range(1, 7)}
    files |= {
        "claims_2": "unit_id\nU1",
        "claims_4": "unit_id,failure_date\nU1,soon",
        "claims_6": "failure_date\n1",
    }
    config = write_project(tmp_path, sales="unit_id,sale_date\nU1,2023-01-01", **files)
    found = inspect_inputs(load_project(config))
    assert [Path(text.partition(": ")[0]).stem for text in found.problems] == ["claims_2", "claims_6"]
    assert [facts.rows for facts in found.files["claims"]] == [2, 2, 1, 2]
    (warning,) = found.warnings
    assert "claims_4.csv: 1 of 1 claims rows cannot be read, such as line 2" in warning


def test_ids_are_found_twice_in_any_range_of_their_hashes(export, monkeypatch):
    monkeypatch.setattr("pipelines.ingest.linking._HASHES_AT_ONCE", 7)
    sales = pl.DataFrame({"unit_id": [*range(30)] * 2, "sale_date": "2023-01-01"})
    run = export(
        sales=sales, claims=sales.select("unit_id", claim_id="unit_id", failure_date=pl.lit("2023-03-01"))
    )
    assert (run.units, run.claims) == (30, 30)


def test_a_compact_fetch_keeps_columns_that_are_empty_for_long_stretches():
    query = """SELECT range AS n, NULL::DATE AS never, CASE WHEN n = 200000 THEN 'x' END AS once,
        CASE WHEN n NOT BETWEEN 9 AND 399990 THEN n % 2 = 0 END AS ends FROM range(400000)"""
    with connect() as connection:
        found = fetch_compact(connection, query, {})
        assert_frame_equal(found.cast({"once": pl.String}), fetch(connection, query))
