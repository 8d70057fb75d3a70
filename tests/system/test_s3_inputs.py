"""Inputs in an S3 server of the test's own, on loopback, which can be made to fail."""

import io
import json
import re
import uuid

import boto3
import dagster as dg
import duckdb
import polars as pl
import pytest
from werkzeug import Response

import warranty_curves as wc
from pipelines.config.load import load_project, validated
from pipelines.errors import InputError, RunError
from pipelines.ingest.remote.mirror import Mirror, remote_state
from tests.small_project import assert_same_results, configure, copy_of, published
from tests.system.processes import wait_for
from tests.system.servers import SECRET, assert_no_secret

pytestmark = pytest.mark.system

PAGE = 1000


@pytest.fixture
def config_file(storage, published_original, tmp_path):
    """The small project, with May and June published from files, now pointed at the bucket.

    Of its two claims files, one is on each page of the listing.
    """
    config_file = copy_of(published_original, tmp_path / "project")
    storage.put("sales.csv", (config_file.parent / "data/sales.csv").read_bytes())
    claims = pl.read_csv(config_file.parent / "data/claims.csv", infer_schema=False)
    storage.put("claims/a.csv", claims.head(100).write_csv())
    for number in range(PAGE):
        storage.put(f"claims/checksums/{number}.crc", "")
    storage.put("claims/z ü+&.csv", claims.tail(-100).write_csv())
    storage.put("claims_old/a.csv", "not,these")
    configure(config_file, sales={"path": storage.path("sales.csv")}, claims={"path": storage.path("claims")})
    return config_file


def test_a_project_lives_on_a_bucket(storage, config_file, warranty, query):
    from_files, outputs = published(config_file), []

    def command(*arguments):
        storage.fetched.clear()
        result = warranty(*arguments, "--config", config_file)
        assert result.exit_code == 0, result.output
        outputs.append(result.output)
        return result.stdout

    assert f"claims: {storage.path('claims/a.csv')}: 100 rows" in command("check")
    assert "2 months published" in command("backfill", "--from", "2024-05", "--to", "2024-06")
    assert sorted(storage.fetched) == ["claims/a.csv", "claims/z ü+&.csv", "sales.csv"]
    assert_same_results(
        published(config_file), from_files, but=("settings", "inputs", "fingerprint", "file", "line")
    )

    state = remote_state(load_project(config_file).config)
    assert ("Up to date" in command("run"), storage.fetched) == (True, [])
    assert remote_state(load_project(config_file).config) == state

    header = "claim_id,unit_id,failure_date,report_date\n"
    storage.put(late := "claims/zz.csv", f"{header}0,0,2024-06-20,2024-06-21\n")
    assert remote_state(load_project(config_file).config) != state
    before = {file: file.stat().st_ctime_ns for file in config_file.parent.rglob("*")}
    months = json.loads(command("status", "--json"))["months"]
    assert ([each["up_to_date"] for each in months], storage.fetched) == ([True, False], [late])
    assert before == {file: file.stat().st_ctime_ns for file in config_file.parent.rglob("*")}

    command("run")
    storage.put(late, f"{header}1,1,2024-06-20,2024-06-21\n")  # of the same size
    assert ("Published" in command("run"), storage.fetched) == (True, [late])
    rejects = query(config_file, "SELECT file, line FROM latest_rejects WHERE written LIKE '1,1,%'")
    assert rejects == [{"file": storage.path(late), "line": 2}]
    assert len(list(config_file.parent.glob("warehouse/cache/objects/*/*"))) == 4
    assert_no_secret(config_file.parent, *outputs)


def test_the_sensor_waits_out_a_fault_and_sees_a_changed_lookup(storage, published_config, query):
    storage.put("codes.csv", "mode,system\nPump,Cooling\n")
    lookup = {"path": storage.path("codes.csv"), "on": "mode"}
    configure(
        published_config,
        claims={"lookups": [lookup], "columns": {"mode": "system"}},
        schedule={"quiet_seconds": 1},
    )
    loaded, instance = wc.definitions(published_config).get_repository_def(), dg.DagsterInstance.ephemeral()

    def tick(cursor):
        context = dg.build_sensor_context(instance, cursor, repository_def=loaded)
        return loaded.get_sensor_def("new_files").evaluate_tick(context)

    cursor = tick(None).cursor
    storage.fault = lambda *_: Response(status=503)
    assert "could not be fetched" in tick(cursor).skip_message
    storage.fault = None
    storage.put("codes.csv", "mode,system\nPump,Heating\n")
    changed = tick(cursor)
    assert ("may still be growing" in changed.skip_message, storage.fetched) == (True, [])

    def run(cursor):
        outcome = wait_for(lambda: (each := tick(cursor)).run_requests and each)
        (request,) = outcome.run_requests
        loaded.get_job(request.job_name).execute_in_process(instance=instance, tags=request.tags)
        return outcome.cursor

    run(run(changed.cursor))  # reads the files, then publishes
    assert {"mode": "Heating"} in query(published_config, "SELECT DISTINCT mode FROM latest_curves")
    assert storage.fetched == ["codes.csv"]


def test_every_object_of_more_than_a_page_is_fetched_in_order(storage, tmp_path):
    numbers = [str(number) for number in range(PAGE + 50)]
    for number in numbers:
        storage.put(f"claims/{number}.csv", number)
    assert boto3.Session().client("s3").list_objects_v2(Bucket=storage.bucket)["IsTruncated"]
    config = validated({source: {"path": storage.path("claims/")} for source in ("sales", "claims")}, "test")

    assert [copy.read_text() for copy in Mirror(tmp_path, config).source_files("claims")] == numbers


def test_failures_leave_the_months_and_tell_no_secret(storage, config_file, warranty, monkeypatch):
    before, outputs = published(config_file), []

    def fails(status, said, fault=None):
        storage.fault = fault
        result = warranty("run", "--config", config_file)
        assert (result.exit_code, said in result.stderr) == (status, True), result.output
        last = json.loads(max(config_file.parent.glob("warehouse/logs/*")).read_text())
        assert (last["event"], said in last["error"]) == ("failed", True)
        outputs.append(result.output)

    def second_page(answer):
        return lambda request, response: answer(response) if "continuation-token" in request.args else None

    def without(pattern):
        return lambda request, response: response.set_data(re.sub(pattern, b"", response.data, count=1))

    def cut_short(request, response):
        if request.path.endswith("a.csv"):
            response.response = [response.data[: response.data.index(b"\n", 500) + 1]]

    def rewritten(request, response):
        if request.args.get("prefix") == "claims":
            storage.put("claims/a.csv", uuid.uuid4().hex)

    fails(1, "could not be fetched (503", second_page(lambda _: Response(status=503)))
    fails(1, "could not be fetched", second_page(lambda response: Response(response.data[:-30])))
    fails(1, "broke off after 1,000 objects", second_page(lambda _: Response(b"")))
    fails(1, "broke off after 1,000 objects", without(rb"<NextContinuationToken>.*?</NextContinuationToken>"))
    fails(1, "broke off", without(rb"<Contents>.*?</Contents>"))
    fails(1, "claims/a.csv: could not be fetched", cut_short)
    fails(1, "claims/a.csv: changed while it was being read", rewritten)
    denied = f"<Error><Code>InvalidAccessKeyId</Code><Message>No id{SECRET}</Message></Error>"
    fails(2, "InvalidAccessKeyId: No ***", lambda *_: Response(denied, 403))
    with monkeypatch.context() as patch:
        patch.setenv("AWS_SESSION_TOKEN", f"{SECRET}\n")
        fails(1, "could not be fetched")
    with monkeypatch.context() as patch:
        patch.delenv("AWS_ACCESS_KEY_ID")
        fails(2, "Unable to locate credentials")
    configure(config_file, claims={"path": storage.path("Claims")})
    fails(2, "Claims: matches no data file")

    assert_same_results(published(config_file), before)
    assert published(config_file)["runs"].equals(before["runs"])
    assert_no_secret(config_file.parent, *outputs)


def test_partitions_lookups_and_a_database_with_its_log(storage, tmp_path):
    for model, units in (("Van", range(100)), ("A%2FB: x", range(100, 150))):
        pl.DataFrame({"unit_id": units, "sale_date": "2023-01-15"}).write_parquet(file := io.BytesIO())
        storage.put(f"sales/product={model}/part.parquet", file.getvalue())
    storage.put("codes.csv", "code,mode\nP1,Pump\n")
    with duckdb.connect(tmp_path / "erp.duckdb") as erp:
        erp.execute(
            "CREATE TABLE claims AS SELECT 3 unit_id, '2023-03-01' failure_date, 'P1' code; CHECKPOINT"
        )
        erp.execute("INSERT INTO claims VALUES (41, '2023-11-20', 'P1')")
        for file in tmp_path.glob("erp.duckdb*"):
            storage.put(file.name, file.read_bytes())
    claims = {
        "path": storage.path("erp.duckdb"),
        "lookups": [{"path": storage.path("codes.csv"), "on": "code"}],
    }

    results = wc.estimate(
        storage.path("sales/*/*.parquet"), claims, as_of="2024-06", warranty={"age_limit_days": 365}
    )

    assert set(results.curves["product"]) >= {"Van", "A/B: x"}
    assert results.curves.filter(product="Van", mode="Pump", estimator="moment", t=365)["cdf"].item() == 0.02


@pytest.mark.parametrize(
    "content", [b"", b"PAR1 and no more", b"unit_id,failure_date\n1,03/04/2024\n", b"a,b\n1,2\n"]
)
def test_a_fault_of_an_object_is_told_under_its_key(storage, content):
    storage.put("claims.csv", content)
    with pytest.raises(InputError, match=f"^{storage.path('claims.csv')}") as raised:
        wc.estimate(pl.DataFrame({"unit_id": [1], "sale_date": "2023-01-15"}), storage.path("claims.csv"))
    assert "warranty-" not in str(raised.value)


def test_empty_objects_that_stand_for_folders_are_no_data(storage, tmp_path):
    for key in ("claims", "claims/v1.2", "claims/2025", "claims/failed.csv"):
        storage.put(key, "")
    storage.put("claims/v1.2/a.csv", "a")
    config = validated({"sales": {"path": "sales.csv"}, "claims": {"path": storage.path("claims")}}, "test")
    Mirror(tmp_path, config).source_files("claims")
    assert sorted(storage.fetched) == ["claims/failed.csv", "claims/v1.2/a.csv"]


@pytest.mark.parametrize(
    ("status", "code", "said"), [(400, "RequestTimeout", "run again"), (403, "RequestTimeTooSkewed", "clock")]
)
def test_a_timeout_or_a_wrong_clock_is_not_blamed_on_the_path_or_the_key(storage, status, code, said):
    storage.fault = lambda *_: Response(f"<Error><Code>{code}</Code><Message>No</Message></Error>", status)
    with pytest.raises(RunError, match=said) as raised:
        wc.estimate(storage.path("sales.csv"), storage.path("claims.csv"))
    assert raised.value.exit_status == 1
