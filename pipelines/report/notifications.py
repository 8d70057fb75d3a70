"""Tells the addresses in WARRANTY_NOTIFY of new alerts and of failed runs, each once.

Addresses hold secrets, so the record of what was sent knows each only by a salted hash.
"""

import hashlib
import json
import logging
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import duckdb

from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.labels import ALL
from pipelines.months import add_months
from pipelines.warehouse.layout import Warehouse, write_whole
from pipelines.warehouse.publish import open_published

VARIABLE = "WARRANTY_NOTIFY"
_MOST_LISTED, _MOST_CHARACTERS, _SECONDS = 10, 1_500, 30
_MOST_PARTS, _CUT = 4, "... The rest is in the report or the log."

# What one address has been told: "alerts" by id, "since" which month end, and "failures" that are "waiting".
Told = dict[str, Any]
Send = Callable[[str, str], bool]


def notify_alerts(project: Project) -> list[str]:
    """After a run that passed, also one that had nothing to do. Returns what went wrong, and never raises.

    Only the newest published month counts, so a backfill sends nothing more.
    """

    def tell(told: Told, send: Send) -> bool:
        told["failures"] = []  # the same failure would be news again
        as_of, alerts = _newest_alerts(project)
        if as_of is None:
            return True
        # A new address hears of the last month's alerts and of those that still cost, not of all history.
        since = date.fromisoformat(told.setdefault("since", str(add_months(as_of.replace(day=1), -1))))
        new = [each for each in alerts if each["news"] not in told["alerts"]]
        due = [each for each in new if each["first_fired"] >= since or each["costly"]]
        if due:
            lines = [_line(each) for each in due[:_MOST_LISTED]]
            lines += [f"And {len(due) - _MOST_LISTED} more."] * (len(due) > _MOST_LISTED)
            title = f"{len(due)} new warranty alert{'s' * (len(due) > 1)} as of {as_of}"
            if not send(title, "\n\n".join([*lines, "The report shows their claims and causes."])):
                return False
        told["alerts"] += [each["news"] for each in new]
        return True

    return _tell_all(project, tell)


def notify_failure(project: Project, message: str) -> list[str]:
    """The same message is sent once, until a run has passed. Returns what went wrong, and never raises."""
    for address in _addresses():
        message = message.replace(address, "(an address)")

    def tell(told: Told, send: Send) -> bool:
        if (digest := hashlib.sha256(message.encode(errors="replace")).hexdigest()) not in told["failures"]:
            told["failures"].append(digest)
            told["waiting"] = [*told["waiting"], message[:_MOST_CHARACTERS]][-_MOST_LISTED:]
        return True

    return _tell_all(project, tell)


def _addresses() -> list[str]:
    return list(dict.fromkeys(os.environ.get(VARIABLE, "").split()))


def _tell_all(project: Project, tell: Callable[[Told, Send], bool]) -> list[str]:
    if not (addresses := _addresses()):
        return []
    warehouse, problems = Warehouse(project.warehouse), []
    try:
        # Sending under the lock keeps two runs from both finding an alert unsent.
        with warehouse.lock("notifications"):
            record = _read_record(warehouse)
            for number, address in enumerate(addresses, 1):
                which = f"Address {number} in {VARIABLE}"
                if not (send := _sender(address, project.folder.resolve().name)):
                    problems.append(f"{which} is not one that Apprise knows, so it was not notified.")
                    continue
                key = hashlib.sha256((record["salt"] + address).encode(errors="replace")).hexdigest()
                told = record["told"].setdefault(key, {"alerts": [], "failures": [], "waiting": []})
                sent = tell(told, send)
                if sent and told["waiting"]:
                    sent = send(
                        "a warranty run failed",
                        "\n\n".join(told["waiting"]),
                    )
                    told["waiting"] = [] if sent else told["waiting"]
                if not sent:
                    problems.append(f"{which} could not be notified. The next run tries again.")
                write_whole(warehouse.folder / "notified.json", json.dumps(record), warehouse.folder)
    except (OSError, RunError, duckdb.Error) as error:
        problems.append(f"Notifications were not completed ({error}). The next run tries again.")
    return problems


def _read_record(warehouse: Warehouse) -> dict[str, Any]:
    """A record that is lost or damaged starts again, which at worst repeats the open alerts once."""
    try:
        record = json.loads((warehouse.folder / "notified.json").read_bytes())
        return {"salt": str(record["salt"]), "told": dict(record["told"])}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {"salt": secrets.token_hex(16), "told": {}}


def _newest_alerts(project: Project) -> tuple[date | None, list[dict[str, Any]]]:
    if not Warehouse(project.warehouse).database.exists():
        return None, []
    with open_published(project) as connection:
        ((as_of,),) = connection.execute("SELECT max(as_of) FROM runs").fetchall()
        found = connection.execute(
            # An alert that has come back after a review is news again, once for each review.
            "SELECT *, status IS NOT DISTINCT FROM 'reopened' AS reopened, "
            "reopened OR (active AND excess_claims >= 1) AS costly, "
            "signal_id || CASE WHEN reopened THEN ' after ' || review_date ELSE '' END AS news "
            "FROM latest_signals WHERE level = 'alert' AND coalesce(status NOT IN ('known', 'closed'), true) "
            "ORDER BY rank"
        )
        names = [column[0] for column in found.description]
        return as_of, [dict(zip(names, row, strict=True)) for row in found.fetchall()]


def _line(alert: dict[str, Any]) -> str:
    labels = ", ".join(alert[name] for name in ("product", "mode") if alert[name] != ALL) or "All claims"
    amount = " ".join(filter(None, [f"{alert['excess_cost'] or 0:,.0f}", alert["currency"]]))
    cost = f" Excess cost to come: {amount}." * bool(alert["excess_cost"])
    text = f"{labels}: {alert['description']}{cost} {alert['cause']}"
    text += " It has got clearly worse since its review." * alert["reopened"]
    return f"{' '.join(text.split())[:_MOST_CHARACTERS]} ({alert['signal_id']})"


def _sender(address: str, project: str) -> Send | None:
    import apprise  # takes half a second

    with _unlogged():
        service = apprise.Apprise.instantiate(address, asset=apprise.AppriseAsset(async_mode=False))
    if service is None:
        return None
    # By default Apprise sends a text of any length, which most chat services then refuse.
    if "overflow=" not in address.lower():
        service.overflow_mode = apprise.OverflowMode.SPLIT

    def send(title: str, body: str) -> bool:
        # Services slow down a long series of messages, which would then never be sent in time.
        if 0 < (longest := _MOST_PARTS * service.body_maxlen) < len(body):
            body = body[: longest - len(_CUT)] + _CUT
        # Chat services call people on these, even in plain text.
        title, body = (
            text.replace("@", "@\u200b").replace("<!", "<\u200b!") for text in (f"{project}: {title}", body)
        )
        with _unlogged():
            try:
                return bool(apprise.Apprise(service).notify(body, title, "warning", "text", timeout=_SECONDS))
            except Exception:  # a plugin's own, whose text may hold the address
                return False

    return send


@contextmanager
def _unlogged() -> Iterator[None]:
    """Apprise and its HTTP client log the addresses that they use."""
    loggers = [logging.getLogger(name) for name in ("apprise", "urllib3")]
    before = [each.propagate for each in loggers]
    for each in loggers:
        each.propagate = False
    try:
        yield
    finally:
        for each, propagate in zip(loggers, before, strict=True):
            each.propagate = propagate
