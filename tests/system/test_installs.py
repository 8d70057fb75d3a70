"""The product outside its checkout, and the published file outside the product."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.small_project import configure, database_of, published
from tests.system.dagster_ui import running_ui
from tests.system.processes import completed, succeeded

pytestmark = pytest.mark.system

ROOT = Path(__file__).parents[2]
UV = os.environ.get("UV", "uv")
# Nothing may lead back to the checkout.
OUTSIDE = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}

OLD_CLIENT = """
import duckdb, json, sys
connection = duckdb.connect(sys.argv[1], read_only=True)
names = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
print(json.dumps({
    "version": duckdb.__version__,
    "rows": {name: len(connection.execute(f"FROM {name}").fetchall()) for name in names},
    "cdf": connection.execute("SELECT sum(cdf) FROM curves").fetchone()[0],
    "uncommented": connection.execute("FROM duckdb_tables() WHERE comment IS NULL").fetchall(),
}))
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of what a commit of the work tree would hold."""
    folder = tmp_path_factory.mktemp("source") / "warranty-curves"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", ".venv", ".tools", ".*_cache"))
    author = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "All"]):
        succeeded("git", *command, cwd=folder)
    return folder


def install(requirement, source, folder):
    """In a new environment, with the locked dependencies and no extra. Returns the command."""
    locked = folder / "locked.txt"
    succeeded(UV, "export", "--frozen", "--no-hashes", "--no-emit-project", "-o", locked, cwd=source)
    succeeded(UV, "venv", "--python", sys.executable, "env", cwd=folder, env=OUTSIDE)
    succeeded(UV, "pip", "install", "--python", "env", "-c", locked, requirement, cwd=folder, env=OUTSIDE)
    return folder / "env/bin/warranty"


def assert_the_demo_runs(warranty, folder):
    assert "Published as of" in succeeded(warranty, "demo", "demo", cwd=folder, env=OUTSIDE)
    tables = published(folder / "demo/warranty.toml")
    assert {"Hatchback", "SUV", "Van"} < set(tables["curves"]["product"])
    assert "Hatchback" in (folder / "demo/warehouse/report.html").read_text(encoding="utf-8")


def test_from_a_wheel(source, tmp_path):
    succeeded(UV, "build", "--python", sys.executable, "--out-dir", tmp_path, cwd=source, env=OUTSIDE)
    (wheel,) = tmp_path.glob("*.whl")
    warranty = install(wheel, source, tmp_path)

    assert_the_demo_runs(warranty, tmp_path)
    assert list(tmp_path.glob("env/lib/*/site-packages/sql")) == []

    config_file = tmp_path / "demo/warranty.toml"
    with running_ui(config_file, warranty, env=OUTSIDE) as ui:
        assert {"assetKey": {"path": ["curves"]}} in ui.ask("{ assetNodes { assetKey { path } } }")

    configure(config_file, cluster={"broker": "${BROKER}", "database": "${DATABASE}"})
    for command in (["run", "--force"], ["worker"]):
        result = completed(warranty, *command, "--config", config_file, env=OUTSIDE)
        assert result.returncode == 2
        assert "needs the cluster extra" in result.stderr


def test_from_a_git_url(source, tmp_path):
    assert_the_demo_runs(install(f"git+{source.as_uri()}", source, tmp_path), tmp_path)


def test_a_duckdb_1_4_client_reads_every_table_and_view(published_config, tmp_path):
    client = (UV, "run", "--no-project", "--isolated", "--python", sys.executable, "--with", "duckdb==1.4.5")
    output = succeeded(
        *client, "python", "-c", OLD_CLIENT, database_of(published_config), cwd=tmp_path, env=OUTSIDE
    )

    seen, tables = json.loads(output), published(published_config)
    assert seen["version"] == "1.4.5"
    assert {name: seen["rows"][name] for name in tables} == {name: len(rows) for name, rows in tables.items()}
    assert 0 < seen["rows"]["latest_curves"] < seen["rows"]["curves"]
    assert seen["cdf"] == pytest.approx(tables["curves"]["cdf"].sum())
    assert seen["uncommented"] == []
