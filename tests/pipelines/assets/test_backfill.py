from datetime import date

import psutil
import pytest

from pipelines.analyses import blocking_checks
from pipelines.assets import launch
from pipelines.assets.launch import backfill_months
from pipelines.config.load import load_project
from tests.small_project import assert_same_results, configure, months_in, of_months, published

pytestmark = pytest.mark.system


def test_running_a_month_again_gives_the_same_rows_once(published_config, warranty):
    before = published(published_config)

    assert warranty("run", "--as-of", "2024-05", "--force", "--config", published_config).exit_code == 0

    after = published(published_config)
    assert_same_results(after, before)
    assert len(set(after["runs"]["run_id"]) - set(before["runs"]["run_id"])) == 1
    stored = published_config.parent / "warehouse/results"
    assert sorted(folder.name for folder in stored.iterdir()) == ["2024-05.2", "2024-06.1"]


def test_an_interrupted_backfill_resumes(published_config, warranty, monkeypatch):
    def interrupt_after_one(done, total):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setattr(launch, "_MONTHS_PER_RUN", 1)
    configure(published_config, resources={"threads": 1})
    project = load_project(published_config)
    with pytest.raises(KeyboardInterrupt):
        backfill_months(project, date(2024, 3, 1), date(2024, 6, 1), False, interrupt_after_one)
    before = published(published_config)["runs"]
    assert sorted(before["month"]) == ["2024-03", "2024-05", "2024-06"]

    result = warranty("backfill", "--from", "2024-03", "--to", "2024-06", "--config", published_config)

    assert "1 month published, 3 already up to date" in result.stdout
    assert "[####################] 1/1 months" in result.stderr
    after = published(published_config)
    assert months_in(after) == ["2024-03", "2024-04", "2024-05", "2024-06"]
    assert set(before["run_id"]) < set(after["runs"]["run_id"])


def test_runs_side_by_side_give_what_single_runs_gave_and_leave_no_process(published_config, warranty):
    before = published(published_config)
    configure(published_config, resources={"threads": 2})

    result = warranty(
        "backfill", "--force", "--from", "2023-11", "--to", "2024-06", "--config", published_config
    )

    after = published(published_config)
    assert "8 months published" in result.stdout and after["runs"]["run_id"].n_unique() == 2
    assert_same_results(of_months(after, "2024-05", "2024-06"), before)
    assert [child for child in psutil.Process().children() if "LokyProcess" in str(child.cmdline())] == []


def test_a_provisional_result_replaces_its_month(published_config, warranty):
    may = of_months(published(published_config), "2024-05")

    assert warranty("run", "--as-of", "2024-06-17", "--config", published_config).exit_code == 0

    after = published(published_config)
    assert sorted(after["runs"]["as_of", "provisional"].rows())[1:] == [(date(2024, 6, 17), True)]
    assert set(after["curves"]["as_of"]) == {date(2024, 5, 31), date(2024, 6, 17)}
    assert_same_results(of_months(after, "2024-05"), may)
    assert "provisional" in warranty("status", "--config", published_config).stdout


def test_a_bad_month_holds_back_no_other(published_config, warranty, monkeypatch):
    def invalid_in_february(curves):
        return "It falls." if curves["as_of"][0].month == 2 else None

    monkeypatch.setattr(blocking_checks, "invalid_curves", invalid_in_february)

    result = warranty("backfill", "--from", "2022-12", "--to", "2023-03", "--config", published_config)

    assert result.exit_code == 1
    assert "No result for 2022-12: no unit had been sold" in result.stdout
    assert "Failed: 2023-02" in result.stderr
    assert months_in(published(published_config)) == ["2023-01", "2023-03", "2024-05", "2024-06"]


@pytest.mark.parametrize(
    ("first", "last", "words"),
    [
        ("2024-06", "2024-05", "Swap them"),
        ("2999-01", "2999-02", "in the future"),
        ("2001-01", "2001-02", "no unit had been sold"),
    ],
)
def test_a_range_without_results_is_refused(published_config, warranty, first, last, words):
    result = warranty("backfill", "--from", first, "--to", last, "--config", published_config)
    assert result.exit_code == 2
    assert words in result.stderr
