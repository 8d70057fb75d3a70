import shutil
from datetime import date

import psutil
import pytest

from pipelines.analyses.stages import STAGES
from pipelines.config.load import load_project
from pipelines.launching.commands import backfill_months
from pipelines.runs import month
from pipelines.runs.month_process import MonthProcess
from pipelines.runs.snapshot import open_snapshot
from tests.small_project import assert_same_results, months_in, of_months, published

MARCH, JUNE = date(2024, 3, 1), date(2024, 6, 1)


@pytest.fixture
def project(published_config):
    published_config.write_text(published_config.read_text() + "\n[resources]\nthreads = 2\n")
    return load_project(published_config)


def month_processes():
    children = (child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE)
    return [child for child in children if "pipelines.runs.month_process" in child.cmdline()]


def test_processes_give_what_single_runs_gave(project, monkeypatch):
    before = published(project.config_file)
    monkeypatch.setattr(month, "select_known", lambda *_: pytest.fail("computed in this process"))

    backfill_months(project, MARCH, JUNE, True, lambda *_: None)

    after = published(project.config_file)
    assert months_in(after) == ["2024-03", "2024-04", "2024-05", "2024-06"]
    assert_same_results(of_months(after, "2024-05", "2024-06"), before)


def test_the_months_of_a_killed_process_are_still_published(project):
    before, killed = published(project.config_file), []
    shutil.rmtree(project.warehouse)

    def kill_one(done, total):
        if not killed:
            killed.append(month_processes()[0])
            killed[0].kill()

    outcome = backfill_months(project, MARCH, JUNE, False, kill_one)

    assert len(outcome.computed) == 4
    assert_same_results(of_months(published(project.config_file), "2024-05", "2024-06"), before)


def test_an_interrupted_backfill_leaves_no_process(project):
    def interrupt(done, total):
        assert len(month_processes()) == 2
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backfill_months(project, MARCH, JUNE, True, interrupt)

    assert not month_processes()
    assert not list((project.warehouse / "work").iterdir())


def test_a_process_drops_its_month_when_the_run_is_gone(project):
    with open_snapshot(project) as snapshot:
        process = MonthProcess(snapshot, [date(2024, 6, 30)], STAGES)._process
        printed, _ = process.communicate(timeout=60)  # closes its input, as the run's death would

    assert (printed, process.returncode) == ("", 1)
