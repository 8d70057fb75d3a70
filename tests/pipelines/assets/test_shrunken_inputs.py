"""An extract that has lost rows is noticed, and the result that it replaced can be brought back."""

import shutil
from datetime import date

import polars as pl
import pytest

from pipelines.analyses.shrinkage import shrunken
from pipelines.warehouse.stored_months import EarlierCounts
from tests.small_project import assert_same_results, configure, of_months, published

pytestmark = pytest.mark.system


@pytest.fixture
def command(published_config, warranty):
    return lambda *arguments: warranty(*arguments, "--config", published_config)


def keep_every(config_file, step):
    file = config_file.parent / "data/claims.csv"
    pl.read_csv(file).gather_every(step).write_csv(file)


def test_it_warns_and_the_replaced_month_can_be_restored(published_config, command):
    before = published(published_config)
    keep_every(published_config, 2)

    output = " ".join(command("run", "--as-of", "2024-06").stdout.split())

    assert "50% are gone" in output and "warranty restore 2024-06" in output
    assert "Restored version 1. Versions kept: 2." in command("restore", "2024-06").stdout
    assert_same_results(published(published_config), before)
    assert "out of date: inputs changed" in command("status").stdout
    refused = command("restore", "2024-06", "--version", 7)
    assert refused.exit_code == 2 and "Choose --version from 2" in refused.stderr


def test_a_ceiling_blocks_also_a_new_month(published_config, command):
    shutil.rmtree(published_config.parent / "warehouse/results/2024-06.1")
    configure(published_config, checks={"max_shrink_share": 0.2})
    keep_every(published_config, 2)
    before = published(published_config)

    result = command("run", "--as-of", "2024-06")

    assert (
        result.exit_code == 2 and "as of 2024-05-31" in result.stderr and "max_shrink_share" in result.stderr
    )
    assert_same_results(of_months(published(published_config), "2024-05"), of_months(before, "2024-05"))
    assert not list(published_config.parent.glob("warehouse/results/2024-06*"))


@pytest.mark.parametrize(
    ("used", "rejected", "found"),
    [(450, 50, True), (880, 100, False), (300, 700, False), (900, 0, False), (2000, 0, False)],
    ids=["half lost", "corrections", "a new filter", "duplicates merged", "grown"],
)
def test_only_a_loss_counts(used, rejected, found):
    counts = pl.DataFrame({"source": ["claims"], "rows_used": [used], "rows_rejected": [rejected]})
    earlier = EarlierCounts(date(2024, 5, 31), {"claims": (900, 100)})

    assert bool(list(shrunken(counts, earlier, 0.05))) == found


def test_status_only_reads(published_config, command):
    folder = published_config.parent
    (folder / "warehouse/work/my notes").mkdir()
    shutil.rmtree(folder / "warehouse/locks")
    keep_every(published_config, 2)

    def state():
        return {path: (path.stat().st_mtime_ns, path.stat().st_nlink) for path in folder.rglob("*")}

    before = state()
    assert "out of date: inputs changed" in command("status").stdout
    assert state() == before
    assert command("run").exit_code == 0 and (folder / "warehouse/work/my notes").exists()
