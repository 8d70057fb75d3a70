"""What happens to the cache and the results when the input files change."""

from datetime import date

import polars as pl
import pytest

from pipelines.assets.automation import months_due
from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.ingest import parsing as ingest
from tests.hand_made import results
from tests.small_project import assert_same_results, configure, published

pytestmark = pytest.mark.system


@pytest.fixture
def parsed(monkeypatch):
    """The names of the files that are parsed from now on."""
    names, ingest_file = [], ingest.parse

    def noting(connection, path, *others):
        names.append(path.name)
        return ingest_file(connection, path, *others)

    monkeypatch.setattr(ingest, "parse", noting)
    return names


def data(config_file, name):
    return config_file.parent / "data" / name


def correct_a_claim(config_file, reported_in):
    """A later extract, in which one claim costs a million more."""
    claims = pl.read_csv(data(config_file, "claims.csv"))
    claim = claims.filter(pl.col("report_date").str.starts_with(reported_in)).head(1)
    claim.with_columns(pl.col("cost") + 1e6).write_csv(data(config_file, "claims_2.csv"))


def states(warranty, config_file):
    lines = warranty("status", "--config", config_file).stdout.splitlines()
    return {line[:7]: line.split(maxsplit=2)[2] for line in lines if line.startswith("20")}


def test_only_new_and_changed_files_are_parsed(published_config, warranty, parsed):
    data(published_config, "sales.csv").touch()
    assert "Up to date" in warranty("run", "--config", published_config).stdout
    assert parsed == []

    for month in ("2024-06", "2024-05"):
        correct_a_claim(published_config, month)
        assert "Published" in warranty("run", "--config", published_config).stdout
        states(warranty, published_config)
    assert parsed == ["claims_2.csv", "claims_2.csv"]


def test_a_later_extract_replaces_a_claim_until_it_is_removed(published_config, warranty):
    before = published(published_config)
    correct_a_claim(published_config, "2024-06")
    assert warranty("run", "--config", published_config).exit_code == 0

    after = published(published_config)
    costs = [
        tables["reported_claims"].filter(as_of=date(2024, 6, 30), product="Van", mode="Pump")["cost"].sum()
        for tables in (before, after)
    ]
    assert costs[1] - costs[0] == pytest.approx(1e6)
    assert after["rejects"].select("file", "reason").rows() == [("data/claims.csv", "duplicate")]
    assert_same_results({"curves": after["curves"]}, {"curves": before["curves"]})

    data(published_config, "claims_2.csv").unlink()
    assert warranty("run", "--config", published_config).exit_code == 0
    assert_same_results(published(published_config), before)


def test_a_later_extract_replaces_a_unit(published_config):
    sales = pl.read_csv(data(published_config, "sales.csv"))
    sales.head(100).with_columns(product=pl.lit("Bus")).write_csv(data(published_config, "sales_2.csv"))

    tables = results(published_config, "2024-06-30", "censoring")

    strata = tables["censoring"].filter(pl.col("stratum") != "(all)").unique(["product", "stratum"])
    units = dict(strata.group_by("product").agg(pl.col("units").sum()).rows())
    assert (units["Bus"], units["Van"]) == (100, 1400)


@pytest.mark.parametrize(
    ("reported_in", "may"), [("2024-06", "up to date"), ("2024-05", "out of date: inputs changed")]
)
def test_a_change_outdates_the_months_that_could_have_known_it(published_config, warranty, reported_in, may):
    correct_a_claim(published_config, reported_in)
    assert states(warranty, published_config) == {"2024-05": may, "2024-06": "out of date: inputs changed"}


def test_only_settings_that_bear_on_results_outdate_them(published_config, warranty):
    configure(published_config, resources={"memory_limit": "2GB"}, schedule={"cron": "0 6 * * *"})
    assert set(states(warranty, published_config).values()) == {"up to date"}
    configure(published_config, analysis={"confidence": 0.9})
    assert set(states(warranty, published_config).values()) == {"out of date: settings changed"}


def test_a_new_release_outdates_results(published_config, warranty, monkeypatch):
    monkeypatch.setattr("pipelines.ingest.inventory.release_digest", lambda: "another")
    assert set(states(warranty, published_config).values()) == {"out of date: release changed"}


def test_new_files_make_the_last_full_month_due_and_restate_no_earlier_one(published_config):
    def due():
        with open_run(load_project(published_config)) as run:
            return months_due(run)

    assert due() == []
    correct_a_claim(published_config, "2024-05")
    assert due() == [date(2024, 6, 30)]

    # The claims now end in May, so June lies beyond the data, and keeps its as_of.
    data(published_config, "claims_2.csv").unlink()
    claims = pl.read_csv(data(published_config, "claims.csv"))
    claims[1:].filter(pl.col("report_date") < "2024-06-03").write_csv(data(published_config, "claims.csv"))
    assert due() == [date(2024, 5, 31), date(2024, 6, 30)]
