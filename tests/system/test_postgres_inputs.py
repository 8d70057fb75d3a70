"""Inputs in a PostgreSQL of the test's own, on loopback."""

import json
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from urllib.parse import quote, urlsplit

import dagster as dg
import polars as pl
import psycopg
import pytest
import tomlkit

import warranty_curves as wc
from pipelines.assets.definitions import build_definitions
from pipelines.config.load import load_project, validated
from pipelines.errors import InputError, RunError
from pipelines.ingest.reading.formats import read_text_table
from pipelines.ingest.remote import postgres as client
from pipelines.ingest.remote import postgres_session as session
from pipelines.ingest.remote.mirror import Mirror, remote_state
from tests.small_project import assert_same_results, copy_of, months_in, published
from tests.system.processes import wait_for
from tests.system.servers import PASSWORD, SECRET, assert_no_secret, postgres

pytestmark = pytest.mark.system

SALES = {"url_env": "ERP_URL", "table": 'erp."Sold units"'}
CLAIMS = {"url_env": "ERP_URL", "query": "SELECT * FROM erp.claims WHERE mode NOT LIKE '%;' ; -- all"}
_TYPES = {pl.Date: "date", pl.Int64: "bigint", pl.Float64: "numeric", pl.String: "text"}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with postgres(tmp_path_factory.mktemp("server") / "postgres.log") as (_, url):
        yield url.replace("${CLUSTER_PASSWORD}", quote(PASSWORD, safe=""))


@pytest.fixture
def erp(url, published_original, monkeypatch):
    """A connection to a database that holds the small project's files."""
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("ERP_URL", url)
    with psycopg.connect(url, autocommit=True) as erp:
        erp.execute("DROP SCHEMA IF EXISTS erp CASCADE; CREATE SCHEMA erp")
        for name, table in (("sales", SALES["table"]), ("claims", "erp.claims")):
            rows = pl.read_csv(published_original.parent / f"data/{name}.csv", try_parse_dates=True)
            columns = ", ".join(f"{column} {_TYPES[kind]}" for column, kind in rows.schema.items())
            erp.execute(f"CREATE TABLE {table} ({columns})")
            with erp.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
                copy.write(rows.write_csv())
        yield erp


@pytest.fixture
def config_file(erp, published_original, tmp_path):
    """The small project, with May and June published from files, now pointed at the database."""
    config_file = copy_of(published_original, tmp_path / "project")
    settings = tomlkit.parse(config_file.read_text()).unwrap() | {"sales": SALES, "claims": CLAIMS}
    config_file.write_text(tomlkit.dumps(settings))
    return config_file


def fetched(folder, claims):
    """The files of the sales and of the claims."""
    config = validated({"sales": SALES, "claims": {"url_env": "ERP_URL"} | claims}, "test")
    return [Mirror(folder, config).source_files(source)[0] for source in ("sales", "claims")]


def test_a_project_lives_on_a_table_and_a_query(erp, config_file, warranty, query, monkeypatch):
    from_files, outputs, streamed = published(config_file), [], []
    monkeypatch.setattr(client, "announce", streamed.append)

    def command(*arguments):
        streamed.clear()
        result = warranty(*arguments, "--config", config_file)
        assert result.exit_code == 0, result.output
        assert len(streamed) == 2  # each input once, however many runs there are
        outputs.append(result.output)
        return result.stdout

    assert 'sales: ERP_URL, table erp."Sold units": 1,500 rows' in command("check")
    assert "2 months published" in command("backfill", "--from", "2024-05", "--to", "2024-06")
    of_the_files = ("settings", "inputs", "fingerprint", "file", "line")
    assert_same_results(published(config_file), from_files, but=of_the_files)

    # The same rows, which the server now returns in another order.
    erp.execute("UPDATE erp.claims SET mode = mode WHERE md5(unit_id::text) < '8'")
    assert "Up to date" in command("run")

    erp.execute(
        "INSERT INTO erp.claims (claim_id, unit_id, failure_date, report_date, mode) "
        "VALUES ('0', '0', '2024-06-20', '2024-06-21', 'Pump')"
    )
    before = {file: file.stat().st_ctime_ns for file in config_file.parent.rglob("*")}
    months = json.loads(command("status", "--json"))["months"]
    assert [each["up_to_date"] for each in months] == [True, False]
    assert before == {file: file.stat().st_ctime_ns for file in config_file.parent.rglob("*")}

    assert "Published" in command("run")
    assert query(config_file, "SELECT DISTINCT file FROM latest_rejects WHERE reason LIKE '%unit%'") == [
        {"file": "ERP_URL, claims query"}
    ]
    assert list(config_file.parent.glob("warehouse/work/*")) == []
    assert_no_secret(config_file.parent, *outputs)


def test_values_keep_their_meaning(erp, tmp_path):
    erp.execute(
        "ALTER ROLE warranty SET DateStyle = 'SQL, DMY'; ALTER ROLE warranty SET TimeZone = 'Asia/Tokyo'"
    )
    values = {
        "'007'::text": "007",
        "9007199254740993": "9007199254740993",
        "123456789012345678901234::numeric": "123456789012345678901234",
        "1.234::numeric": "1.2340",  # and not a thousand times that
        "1234.5::money": "1234.5",
        "0.1::float4": "0.1",
        "true": "true",
        "'03/04/2024'::date": "2024-04-03",
        "'infinity'::date": "9999-12-31",
        "'2024-06-30 20:00Z'::timestamptz": "2024-07-01 05:00:00+09",
        "interval '36 hours'": "1.5",
        "ARRAY[1, 2]": "{1,2}",
        "NULL::int": None,
        "E'a,\"ü\"\\r\\nb'": 'a,"ü"\r\nb',
    }
    selected = ", ".join(f'{value} AS "v""{index}"' for index, value in enumerate(values))
    try:
        _, copy = fetched(tmp_path / "a [1]", {"query": f"SELECT {selected}"})
    finally:
        erp.execute("ALTER ROLE warranty RESET ALL")
    assert read_text_table(copy).drop("line").rows() == [tuple(values.values())]


def test_many_rows_give_the_same_file_in_any_order(erp, tmp_path):
    query = (
        "SELECT n AS unit_id, DATE '2024-01-01' + n % 90 AS failure_date FROM generate_series(1, 300000) n"
    )
    one, other = (
        fetched(tmp_path / order, {"query": f"{query} ORDER BY 1 {order}"})[1] for order in ("ASC", "DESC")
    )
    assert one.read_bytes() == other.read_bytes()
    assert pl.read_parquet(one)["unit_id"].n_unique() == 300_000


def test_no_rows_are_an_empty_table(erp, tmp_path):
    _, copy = fetched(tmp_path, {"query": "SELECT * FROM erp.claims WHERE false"})
    assert pl.read_parquet(copy).is_empty() and "cost" in pl.read_parquet_schema(copy)


def test_sales_and_claims_are_of_one_moment(erp, tmp_path, monkeypatch):
    def between(step):
        if "claims" in step:
            erp.execute("DELETE FROM erp.claims")

    [(claims,)] = erp.execute("SELECT count(*) FROM erp.claims")
    monkeypatch.setattr(client, "announce", between)
    assert pl.read_parquet(fetched(tmp_path, {"table": "erp.claims"})[1]).height == claims > 0
    assert erp.execute("SELECT count(*) FROM erp.claims").fetchall() == [(0,)]


@pytest.mark.parametrize(
    ("claims", "said"),
    [
        (
            {"table": "erp.clams"},
            'ERP_URL, table erp.clams: PostgreSQL refused it (relation "erp.clams" does',
        ),
        ({"table": "erp.claims; DROP TABLE erp.claims"}, "invalid name syntax"),
        ({"query": "SELECT 1 / (1 - sign(random())) FROM erp.claims"}, "division by zero"),
        ({"query": "SELECT erp.purge()"}, "read-only transaction"),
        (
            {"query": "SELECT 1) a; COMMIT; DELETE FROM erp.claims; SELECT * FROM (SELECT 1"},
            "multiple commands",
        ),
        ({"query": "SELECT repeat('x', 5000000)"}, "leaves out its long columns"),
        (
            {"query": "SELECT *, unit_id FROM erp.claims"},
            "ERP_URL, claims query: has 2 columns named 'unit_id'",
        ),
        (
            {"query": "SELECT unit_id FROM erp.claims"},
            "ERP_URL, claims query: has no column for failure_date",
        ),
    ],
)
def test_a_wrong_table_or_query_is_named_and_changes_nothing(erp, claims, said):
    erp.execute(
        "CREATE FUNCTION erp.purge() RETURNS int LANGUAGE sql AS 'DELETE FROM erp.claims RETURNING 1'"
    )
    with pytest.raises(InputError) as raised:
        wc.estimate(SALES, {"url_env": "ERP_URL"} | claims)
    assert said in str(raised.value)
    assert erp.execute("SELECT count(*) > 0 FROM erp.claims").fetchall() == [(True,)]


def test_one_table_serves_as_sales_and_claims(erp):
    both = {
        "url_env": "ERP_URL",
        "query": "SELECT n AS unit_id, DATE '2023-01-15' AS sale_date, "
        "CASE WHEN n <= 2 THEN TIMESTAMPTZ '2023-03-01 12:00' END AS failure_date "
        "FROM generate_series(1, 100) n",
    }
    results = wc.estimate(both, both, as_of="2024-06", warranty={"age_limit_days": 365})
    assert results.curves.filter(estimator="moment", t=365)["cdf"].item() == pytest.approx(0.02)
    assert results.rejects.is_empty()


@contextmanager
def cut_after(limit, port, silently=False):
    """A relay to the server that hangs up, or falls silent, when it has passed on so many bytes."""
    done = threading.Event()

    def relay(source, target, left):
        with suppress(OSError):
            while left > 0 and (data := source.recv(min(left, 4096))):
                target.sendall(data)
                left -= len(data)
            done.wait(None if silently else 0)
            target.shutdown(socket.SHUT_RDWR)

    def serve():
        with closing(listener.accept()[0]) as near, socket.create_connection(("127.0.0.1", port)) as far:
            threading.Thread(target=relay, args=(near, far, 10**9), daemon=True).start()
            relay(far, near, limit)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]
    done.set()


def test_failures_leave_the_months_and_tell_no_secret(erp, url, config_file, warranty, monkeypatch):
    before, port, outputs = published(config_file), urlsplit(url).port, []

    def fails(address, status, said):
        monkeypatch.setenv("ERP_URL", address)
        result = warranty("run", "--config", config_file)
        assert (result.exit_code, said in result.stderr) == (status, True), result.output
        last = json.loads(max(config_file.parent.glob("warehouse/logs/*")).read_text())
        assert (last["event"], said in last["error"]) == ("failed", True)
        outputs.append(result.output)

    with cut_after(20_000, port) as relay:  # amid the rows of the sales
        fails(url.replace(f":{port}/", f":{relay}/"), 1, 'Sold units": could not be fetched')
    fails(url.replace(f":{port}/", f":{relay}/"), 1, "Connection refused")
    fails(url.replace(SECRET, f"{SECRET}x"), 2, "password authentication failed")
    fails("", 2, "needs the environment variable ERP_URL")
    for password in (f"a@{SECRET}", f"a/{SECRET}", f"{SECRET}%zz", f"{SECRET}?/"):
        fails(f"postgresql://warranty:{password}@127.0.0.1:{port}/postgres", 2, "holds no valid URL")

    # A run from the UI fetches in a step, whose failure Dagster records.
    monkeypatch.setenv("ERP_URL", f"postgresql://warranty:{SECRET}%zz@127.0.0.1:{port}/postgres")
    job = build_definitions(load_project(config_file)).resolve_job_def("publish_months")
    result = job.execute_in_process(partition_key="2024-06", raise_on_error=False)
    events = repr(result.all_events)
    assert "holds no valid URL" in events

    assert_same_results(published(config_file), before)
    assert published(config_file)["runs"].equals(before["runs"])
    assert_no_secret(config_file.parent, *outputs, events)


def test_the_sensor_sees_a_changed_value_and_dagster_fetches_by_itself(erp, config_file):
    project = load_project(config_file)
    state = remote_state(project.config)
    erp.execute("UPDATE erp.claims SET mode = mode WHERE md5(unit_id::text) < '8'")
    assert remote_state(project.config) == state
    erp.execute("UPDATE erp.claims SET mode = 'Seal' WHERE md5(unit_id::text) < '8'")
    assert remote_state(project.config) != state

    @dg.asset
    def erp_claims():
        erp.execute("UPDATE erp.claims SET mode = 'Belt' WHERE mode = 'Seal'")

    own = wc.definitions(config_file, upstream={"claims": [erp_claims]})
    # The step of the sales fetches the claims too.
    assert erp_claims.key in own.resolve_asset_graph().get(dg.AssetKey("sales")).parent_keys
    assert dg.materialize([erp_claims, *own.assets], resources=own.resources, partition_key="2024-04").success
    tables = published(config_file)
    assert months_in(tables) == ["2024-04", "2024-05", "2024-06"]
    assert set(tables["curves"]["mode"]) == {"(all)", "Belt", "Pump"}


RELOAD = "TRUNCATE erp.claims; INSERT INTO erp.claims TABLE erp.staging"
SWAP = (
    "INSERT INTO erp.spare TABLE erp.staging; ALTER TABLE erp.claims RENAME TO old; "
    "ALTER TABLE erp.spare RENAME TO claims"
)


@pytest.mark.parametrize(
    ("reload", "claims"),
    [
        (RELOAD, {"table": "erp.claims"}),
        (RELOAD, {"table": "erp.shown"}),
        (RELOAD, {"query": "SELECT * FROM erp.listed()"}),
        (SWAP, {"query": "SELECT * FROM erp.claims"}),
        (
            "DROP TABLE erp.claims CASCADE; CREATE TABLE erp.claims AS TABLE erp.staging",
            {"table": "erp.claims"},
        ),
        (
            "ALTER TABLE erp.claims ALTER unit_id TYPE varchar(30) USING unit_id || ''",
            {"table": "erp.claims"},
        ),
    ],
)
def test_a_reload_that_commits_during_a_run_gives_all_its_rows(erp, url, tmp_path, reload, claims):
    erp.execute(
        "CREATE TABLE erp.staging AS TABLE erp.claims; CREATE TABLE erp.spare (LIKE erp.claims); "
        "CREATE FUNCTION erp.listed() RETURNS SETOF erp.staging LANGUAGE plpgsql STABLE "
        "AS 'BEGIN RETURN QUERY TABLE erp.claims; END'"
    )
    if claims.get("table") == "erp.shown":
        erp.execute("CREATE VIEW erp.shown AS TABLE erp.claims")
    [(rows,)] = erp.execute("SELECT count(*) FROM erp.claims")
    with ThreadPoolExecutor(1) as pool, psycopg.connect(url) as loader:
        loader.execute(reload)
        reading = pool.submit(fetched, tmp_path, claims)
        wait_for(lambda: erp.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchall())
    assert pl.read_parquet(reading.result()[1]).height == rows > 0


def test_a_table_that_is_replaced_under_every_attempt_fails_the_run(erp):
    def read(database):
        erp.execute("TRUNCATE erp.claims")
        return database.execute("TABLE erp.claims").fetchall()

    section = validated({"sales": SALES, "claims": CLAIMS}, "test").claims
    with pytest.raises(RunError, match=r"erp\.claims was truncated or replaced during each of 3 attempts"):
        session.in_one_state(section, read)


def test_no_wait_is_without_end(erp, url, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "_TIMEOUTS", {"lock_timeout": 0.2, "statement_timeout": 0.6})
    with psycopg.connect(url) as loader, pytest.raises(RunError, match=r"claims query: .*lock_timeout%3D2h"):
        loader.execute("LOCK erp.claims")
        fetched(tmp_path, CLAIMS)
    slow = {"query": "SELECT pg_sleep(0.8)::text AS a"}
    with pytest.raises(RunError, match="statement_timeout%3D2h"):
        fetched(tmp_path, slow)
    monkeypatch.setenv("ERP_URL", f"{url}?options=-c%20statement_timeout%3D2h")
    assert fetched(tmp_path / "patient", slow)

    monkeypatch.setattr(session, "_GRACE_SECONDS", 1)
    with cut_after(20_000, port := urlsplit(url).port, silently=True) as relay:
        monkeypatch.setenv("ERP_URL", url.replace(f":{port}/", f":{relay}/"))
        with pytest.raises(RunError, match="did not answer within 3 seconds"):
            fetched(tmp_path, CLAIMS)
