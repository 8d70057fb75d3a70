import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.small_project import (
    assert_same_results,
    copy_of,
    database_of,
    months_in,
    published,
)
from tests.system.processes import PATIENCE, WARRANTY, started, wait_for

pytestmark = pytest.mark.system

ANALYST = """
import duckdb, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "reading")
print("open", flush=True)
sys.stdin.read()
print(connection.execute("SELECT count(DISTINCT as_of) FROM curves").fetchone()[0], "months")
"""


@pytest.fixture(scope="module")
def one_by_one(published_original, tmp_path_factory, warranty):
    config_file = copy_of(published_original, tmp_path_factory.mktemp("one_by_one"))
    assert (
        warranty("backfill", "--from", "2023-12", "--to", "2024-04", "--config", config_file).exit_code == 0
    )
    return published(config_file)


@pytest.mark.parametrize("purpose", ["reading", "writing"])
def test_six_runs_at_once_while_an_analyst_holds_the_database(
    published_config, tmp_path, one_by_one, purpose
):
    database = database_of(published_config)
    database.chmod(0o644)
    # So that the runs also race to parse and link the files.
    for file in database.parent.glob("cache/tables/*"):
        file.unlink()
    with ExitStack() as stack:
        command = [sys.executable, "-c", ANALYST, database, purpose]
        analyst = stack.enter_context(started(command, tmp_path / "analyst.log", stdin=subprocess.PIPE))
        wait_for(lambda: "open" in analyst.output, analyst)

        run = [WARRANTY, "run", "--force", "--config", published_config, "--as-of"]
        runs = [
            stack.enter_context(started([*run, month], tmp_path / f"{index}.log"))
            for index, month in enumerate(["2023-12", "2024-01", "2024-02", "2024-03", "2024-04", "2024-04"])
        ]
        assert [each.wait(PATIENCE) for each in runs] == [0] * 6

        analyst.stdin.close()
        assert analyst.wait(PATIENCE) == 0
        assert analyst.output.endswith("2 months\n")

    tables = published(published_config)
    assert months_in(tables) == ["2023-12", *(f"2024-0{month}" for month in range(1, 7))]
    assert_same_results(tables, one_by_one)
    assert list(database.parent.glob("work/*")) == []
