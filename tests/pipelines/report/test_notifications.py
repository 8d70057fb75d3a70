import json
import logging
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
import tomlkit

from benchmarks.calibration.signal_fleets import Design, simulate
from pipelines.assets.launch import run_month
from pipelines.config.load import load_project
from pipelines.database import connect, literal
from pipelines.errors import InputError
from pipelines.report.notifications import VARIABLE, notify_alerts, notify_failure
from pipelines.warehouse.publish import open_published
from pipelines.warehouse.schema import create_schema

pytestmark = pytest.mark.system

SECRET = "s3cret-token"


@pytest.fixture
def inbox(monkeypatch):
    """A server on loopback. It refuses the paths in its set `down`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path not in server.down:
                server.messages.append(body | {"path": self.path})
            self.send_response(500 if self.path in server.down else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.down = [], set()
        server.address = f"json://127.0.0.1:{server.server_port}/{SECRET}"
        monkeypatch.setenv(VARIABLE, server.address)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def project(tmp_path):
    (tmp_path / "warranty.toml").write_text('[sales]\npath = "sales.csv"\n[claims]\npath = "claims.csv"\n')
    return load_project(tmp_path / "warranty.toml")


def publish(project, *signals):
    """Signals of June 2024, each given by what sets it apart from a new alert."""
    usual = {"as_of": date(2024, 6, 30), "first_fired": date(2024, 6, 30), "level": "alert", "active": True}
    usual |= {"product": "Van", "mode": "Pump", "description": "Bad.", "cause": "None.", "excess_claims": 9}
    project.warehouse.mkdir(exist_ok=True)
    (database := project.warehouse / "warranty.duckdb").unlink(missing_ok=True)
    with connect() as connection:
        connection.execute(f"ATTACH {literal(database)} AS warranty; USE warranty; BEGIN")
        create_schema(connection, 1)
        connection.execute("INSERT INTO runs (as_of) VALUES ('2024-06-30')")
        connection.execute("CREATE OR REPLACE MACRO newest_as_of() AS DATE '2024-06-30'")
        for row in (usual | {"rank": rank} | each for rank, each in enumerate(signals)):
            places = ", ".join("?" * len(row))
            connection.execute(
                f"INSERT INTO signals ({', '.join(row)}) VALUES ({places})", list(row.values())
            )
        connection.execute("COMMIT")


def test_nothing_is_sent_or_written_by_default(project, monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)
    assert notify_alerts(project) == notify_failure(project, "Broken") == []
    assert not project.warehouse.exists()


def test_an_alert_is_sent_once_also_by_runs_at_the_same_time(project, inbox):
    publish(project, {"signal_id": "S1"}, {"signal_id": "S2", "level": "watch"})
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(notify_alerts, [project] * 4)) == [[]] * 4
    (first,) = inbox.messages
    assert "1 new warranty alert as of 2024-06-30" in first["title"]
    assert "Van, Pump: Bad. None. (S1)" in first["message"]

    publish(project, {"signal_id": "S1"}, {"signal_id": "S2"})
    notify_alerts(project)
    assert [("S1" in each["message"], "S2" in each["message"]) for each in inbox.messages[1:]] == [
        (False, True)
    ]


def test_history_makes_one_short_message(project, inbox):
    old = {"first_fired": date(2022, 1, 31)}
    over = {"signal_id": "over", "excess_claims": 0, **old}
    publish(project, over, *({"signal_id": f"S{number}", **old} for number in range(14)))
    notify_alerts(project), notify_alerts(project)
    (message,) = inbox.messages
    assert "And 4 more." in message["message"]
    assert "(over)" not in message["message"]


def test_a_failed_send_is_said_and_retried_and_shows_no_address(project, inbox, monkeypatch, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv(VARIABLE, f"{inbox.address}/a {inbox.address}/b {SECRET}")
    publish(project, {"signal_id": "S1"})
    inbox.down.add(f"/{SECRET}/b")
    problems = notify_alerts(project)
    assert [each[:9] for each in problems] == ["Address 2", "Address 3"]
    inbox.down.clear()
    assert len(notify_alerts(project)) == 1
    assert [each["path"][-1] for each in inbox.messages] == ["a", "b"]
    written = (project.warehouse / "notified.json").read_text()
    assert SECRET not in f"{problems} {caplog.text} {capfd.readouterr()} {written}"


def test_a_failure_is_sent_once_until_a_run_has_passed(project, inbox):
    inbox.down.add(f"/{SECRET}")
    assert len(notify_failure(project, "sales.csv is missing")) == 1
    inbox.down.clear()
    for _ in range(2):
        assert notify_failure(project, "sales.csv is missing") == []
    notify_alerts(project)
    notify_failure(project, "sales.csv is missing")
    notify_failure(project, f"cannot reach {inbox.address}")
    assert [each["message"] for each in inbox.messages] == [
        *["sales.csv is missing"] * 2,
        "cannot reach (an address)",
    ]


def test_labels_stay_text(project, inbox, monkeypatch):
    monkeypatch.setenv(VARIABLE, f"{inbox.address}?format=html")
    publish(project, {"signal_id": "S1", "product": "<b>Van</b>\n@everyone"})
    notify_alerts(project)
    assert "&lt;b&gt;Van" in inbox.messages[0]["message"]
    assert "@everyone" not in inbox.messages[0]["message"]


def test_a_damaged_record_starts_again(project, inbox):
    publish(project, {"signal_id": "S1"})
    (project.warehouse / "notified.json").write_text("[")
    assert notify_alerts(project) == []
    assert len(inbox.messages) == 1


def test_runs_tell_of_an_alert_and_a_failure_once_and_keep_the_newest_claims(tmp_path, inbox):
    drawn = simulate(Design(months=12, units=400, bad=(4, 1, 40)), 1, 0, factors=True)
    drawn.sales.write_csv(tmp_path / "sales.csv")
    drawn.claims.write_csv(tmp_path / "claims.csv")
    settings = {name: {"path": f"{name}.csv"} for name in ("sales", "claims")}
    settings |= {"alerts": {"factors": ["plant"]}, "models": {"distributions": ["weibull"]}}
    (tmp_path / "warranty.toml").write_text(tomlkit.dumps(settings))
    project = load_project(tmp_path / "warranty.toml")
    for as_of in (date(2022, 11, 30), drawn.end, drawn.end):
        run_month(project, as_of)
    (message,) = inbox.messages
    assert "Pump: Of the units built in May 2022" in message["message"]

    with open_published(project) as connection:
        used = connection.execute("SELECT claim_id::INT, plant::INT, cost FROM used_claims").fetchall()
    assert sorted(used) == sorted(
        drawn.claims.join(drawn.sales, "unit_id")["claim_id", "plant", "cost"].rows()
    )
    assert len(list(project.warehouse.rglob("used_claims.parquet"))) == 1

    (tmp_path / "claims.csv").write_text("unit_id\n1\n")
    for _ in range(2):
        with pytest.raises(InputError):
            run_month(project, drawn.end)
    assert ["failed" in each["title"] for each in inbox.messages] == [False, True]


@pytest.mark.parametrize(
    ("options", "alerts", "parts"), [("", 3, 2), ("", 10, 5), ("?overflow=truncate", 3, 1)]
)
def test_a_long_message_is_split_or_cut_to_what_the_service_takes(
    project, inbox, monkeypatch, options, alerts, parts
):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 500)
    monkeypatch.setenv(VARIABLE, inbox.address + options)
    publish(project, *({"signal_id": f"S{n}", "description": "Very bad. " * 22} for n in range(alerts)))
    assert notify_alerts(project) == []
    bodies = [each["message"] for each in inbox.messages]
    assert (len(bodies), max(map(len, bodies)) <= 500) == (parts, True)
    assert ("(S2)" in "".join(bodies), "The rest is in the report" in "".join(bodies)) == (
        parts > 1,
        alerts > 3,
    )
