from datetime import datetime
from zoneinfo import ZoneInfo

import dagster as dg
import pytest
from dagster._utils.schedules import is_valid_cron_string
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pipelines.assets.definitions import build_definitions
from pipelines.config.load import load_project
from pipelines.config.operations import Schedule
from pipelines.errors import InputError
from tests.small_project import configure

pytestmark = pytest.mark.system


def repository(config_file):
    return build_definitions(load_project(config_file)).get_repository_def()


def test_nothing_runs_by_itself_until_the_config_says_so(published_config):
    def statuses():
        loaded = repository(published_config)
        return [each.default_status.name for each in (*loaded.schedule_defs, *loaded.sensor_defs)]

    assert statuses() == ["STOPPED", "STOPPED"]
    configure(published_config, schedule={"cron": "30 5 * * mon-fri", "watch_files": True})
    assert statuses() == ["RUNNING", "RUNNING"]


@pytest.mark.parametrize(
    ("time_step", "day", "months"),
    [
        ("day", "2024-06-17", ["2024-05", "2024-06"]),
        ("day", "2024-01-01", ["2023-12", "2024-01"]),  # still December in UTC
        ("day", "2023-01-20", ["2023-01"]),  # the sales start in this month
        ("month", "2024-06-17", ["2024-05"]),
        ("month", "2023-01-20", []),
    ],
)
def test_the_schedule_closes_last_month_and_refreshes_this_one(published_config, time_step, day, months):
    zone = "Pacific/Auckland"
    configure(
        published_config, schedule={"cron": "0 6 * * *", "timezone": zone}, analysis={"time_step": time_step}
    )
    loaded = repository(published_config)
    tick = datetime.fromisoformat(day).replace(hour=6, tzinfo=ZoneInfo(zone))
    (schedule,) = loaded.schedule_defs

    outcome = schedule.evaluate_tick(dg.build_schedule_context(None, tick, repository_def=loaded))

    assert (schedule.cron_schedule, schedule.execution_timezone) == ("0 6 * * *", zone)
    assert [request.partition_key for request in outcome.run_requests] == months


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        ({"cron": "daily"}, "write minute, hour, day, month and weekday"),
        ({"cron": "0 24 * * *"}, "bad hour"),
        ({"cron": "*/0 * * * *"}, "bad minute"),
        ({"cron": "0 6 31 4 *"}, "bad day-of-month"),
        ({"cron": "0 0 6 * * *"}, "write minute"),
        ({"timezone": "Berlin"}, '"Europe/Berlin"'),
        ({"timezone": "America"}, "is no time zone"),
        ({"timezone": "../x"}, "is no time zone"),
        ({"quiet_seconds": 0}, "quiet_seconds is 0"),
    ],
)
def test_a_wrong_setting_is_explained(published_config, schedule, words):
    configure(published_config, schedule=schedule)
    with pytest.raises(InputError, match=r"\[schedule\]") as raised:
        load_project(published_config)
    assert words in str(raised.value)


def field(*values):
    value = st.sampled_from(values)
    item = st.tuples(
        st.just("*") | value | st.tuples(value, value).map("-".join), st.sampled_from(["", "/2"])
    )
    return st.lists(item.map("".join), min_size=1, max_size=2).map(",".join)


@settings(deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow])
@given(
    st.tuples(
        field("0", "05", "59"),
        field("0", "23"),
        field("1", "29", "31", "L", "LW"),
        field("1", "feb", "12"),
        field("0", "7", "sun", "fri", "5L", "1#2"),
    ).map(" ".join)
)
def test_dagster_takes_every_cron_that_the_config_takes(text):
    try:
        checked = Schedule(cron=text).cron
    except ValueError:
        return
    assert is_valid_cron_string(checked)


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"0 6 * * {day}"
            for day in ("5L", "L5", "L8", "fri#3", "mon-fri#2", "1#2,5", "5-L5", "fri-mon", "?")
        ),
        *(f"0 6 {day} * *" for day in ("L", "LW", "15W", "15-L", "1-L/2", "1,L", "28-3", "?", "0")),
        *("@daily", "@reboot", "0 22-2/2 * nov-feb *", "0 ? * * *", "0 6 30 2 *", "0 6 * * * 2030"),
    ],
)
def test_the_config_takes_a_cron_just_if_dagster_does(text):
    try:
        taken = bool(Schedule(cron=text).cron)
    except ValueError:
        taken = False
    assert taken == is_valid_cron_string(text)


def test_the_last_friday_is_given_in_dagsters_spelling():
    with pytest.raises(ValueError, match="as L5, not 5L"):
        Schedule(cron="0 6 * * 5L")
