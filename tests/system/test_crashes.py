"""After `kill -9` or a full disk the published file holds whole months, and the next run clears up."""

import json
import random
import resource
import shutil
import signal
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest

from tests.small_project import assert_same_results, copy_of, of_months, published
from tests.system.processes import WARRANTY, completed, succeeded

pytestmark = pytest.mark.system

KILLED_RUN = (sys.executable, Path(__file__).with_name("killed_run.py"))
KILLS = {"ingest": 5, "estimation": 5, "publishing": 9, "report": 1}


@dataclass
class Update:
    """A project with a new claims file, whose next run replaces June."""

    config_file: Path
    old: dict
    new: dict
    moments: dict

    def assert_whole(self, config_file):
        """Returns whether June is the new one. Either way, all tables are of one and the same June."""
        tables = published(config_file)
        is_new = set(tables["runs"]["run_id"]) != set(self.old["runs"]["run_id"])
        assert_same_results(tables, self.new if is_new else self.old)
        return is_new

    def assert_recovers(self, config_file, warranty):
        assert warranty("run", "--config", config_file).exit_code == 0
        assert self.assert_whole(config_file)
        warehouse = config_file.parent / "warehouse"
        assert [*warehouse.glob("work/*"), *warehouse.rglob("*.tmp"), *warehouse.rglob("*.wal")] == []
        assert sorted(folder.stem for folder in warehouse.glob("results/*")) == ["2024-05", "2024-06"]
        times = [(warehouse / name).stat().st_mtime_ns for name in ("report.html", "warranty.duckdb")]
        assert times[0] == times[1]


@pytest.fixture(scope="module")
def update(published_original, tmp_path_factory):
    config_file = copy_of(published_original, tmp_path_factory.mktemp("update"))
    file = config_file.parent / "data/claims.csv"
    pl.read_csv(file).head(-3).write_csv(file)
    rehearsal = copy_of(config_file, tmp_path_factory.mktemp("rehearsal"))
    output = succeeded(*KILLED_RUN, "none", 0, 0, "run", "--config", rehearsal)
    old, new = published(config_file), published(rehearsal)
    with pytest.raises(AssertionError):
        assert_same_results({"curves": new["curves"]}, {"curves": old["curves"]})
    assert_same_results(of_months(new, "2024-05"), of_months(old, "2024-05"))
    return Update(config_file, old, new, json.loads(output.splitlines()[-1]))


@pytest.mark.parametrize(
    ("phase", "seed"), [(phase, n) for phase, kills in KILLS.items() for n in range(kills)]
)
def test_kill_9(update, tmp_path, warranty, phase, seed):
    config_file, draw = copy_of(update.config_file, tmp_path), random.Random(f"{phase} {seed}")
    # One kill in each equal part of the phase.
    moment = int((seed + draw.random()) / KILLS[phase] * update.moments[phase])
    delay = 0 if phase == "report" else draw.choice([0, draw.uniform(0, 0.03)])  # the run is nearly over

    result = completed(*KILLED_RUN, phase, moment, delay, "run", "--config", config_file)

    assert result.returncode == -signal.SIGKILL, result.stderr
    # Reading the files is a run of its own, so a delayed kill may fall between it and the next.
    if not (phase == "ingest" and delay):
        assert list(tmp_path.glob("warehouse/work/*")) != []
    print(phase, moment, "of", update.moments[phase], delay, "new:", update.assert_whole(config_file))
    update.assert_recovers(config_file, warranty)


def test_a_close_that_is_killed_has_happened_whole_or_not_at_all(
    published_config, tmp_path_factory, warranty
):
    before, close = published(published_config), ("close", "2024-06", "--config")
    rehearsal = copy_of(published_config, tmp_path_factory.mktemp("rehearsal"))
    moments = json.loads(succeeded(*KILLED_RUN, "none", 0, 0, *close, rehearsal).splitlines()[-1])
    # While the month is copied, just before the rename that books it, and before the database shows that.
    kills = [("closing", moments["closing"] // 2), ("closing", moments["closing"] - 1), ("publishing", 0)]

    for phase, moment in kills:
        assert (
            completed(*KILLED_RUN, phase, moment, 0, *close, published_config).returncode == -signal.SIGKILL
        )
        june = json.loads(warranty("status", "--json", "--config", published_config).stdout)["months"][-1]
        assert (june["closed"], june["damaged"]) == (phase == "publishing", [])

    assert "closed already" in warranty(*close, published_config).stdout
    after = published(published_config)
    assert after.pop("closes")["action"].to_list() == ["close"]
    assert all(after[name].equals(before[name]) for name in after)


@contextmanager
def small_disk(config_file):
    """Moves the warehouse to a file system of its own. Yields a run with only so many bytes free."""
    warehouse = config_file.parent / "warehouse"
    aside = warehouse.rename(warehouse.with_name("aside"))
    warehouse.mkdir()
    if (
        not shutil.which("mount")
        or completed("mount", "-t", "tmpfs", "-osize=128m", "tmpfs", warehouse).returncode
    ):
        pytest.skip("mounting is not allowed here; the limit on file size stands in")

    def run(free):
        ballast = warehouse / "ballast"
        ballast.write_bytes(bytes(shutil.disk_usage(warehouse).free - free))
        try:
            return completed(WARRANTY, "run", "--config", config_file)
        finally:
            ballast.unlink()

    try:
        shutil.copytree(aside, warehouse, dirs_exist_ok=True)
        yield run
    finally:
        succeeded("umount", "--lazy", warehouse)


@contextmanager
def size_limit(config_file):
    def run(size):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

        return completed(WARRANTY, "run", "--config", config_file, preexec_fn=limit)

    yield run


@pytest.mark.parametrize("disk", [small_disk, size_limit])
def test_a_full_disk(update, tmp_path, warranty, disk):
    config_file = copy_of(update.config_file, tmp_path)

    def assert_fails_cleanly(result):
        assert result.returncode == 1
        assert "free disk space" in result.stderr
        assert "Traceback" not in result.stderr
        assert not update.assert_whole(config_file)

    with disk(config_file) as run:
        # Ever more room, so that the disk fills at ever later steps, until only the database does not fit.
        for room in (0, 8192, *(2**power for power in range(17, 24))):
            assert_fails_cleanly(run(room))
            if (tmp_path / "warehouse/results/2024-06.2").exists():
                break
        # Without this note the database is not copied but written anew, so it is DuckDB that runs short.
        (tmp_path / "warehouse/cache/published.json").unlink()
        assert_fails_cleanly(result := run(2**19))
        assert "Could not write" in result.stderr
        assert (tmp_path / "warehouse/results/2024-06.2").exists()
        update.assert_recovers(config_file, warranty)
