import json
import os
from collections import Counter
from pathlib import Path

import pytest
from click.testing import CliRunner

from pipelines.cli.main import main

os.environ.pop("WARRANTY_NOTIFY", None)  # no test may tell a real address


@pytest.fixture(scope="session")
def reference_data():
    if not (folder := os.environ.get("WARRANTY_REFERENCE_DATA")):
        pytest.skip("WARRANTY_REFERENCE_DATA is not set")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def warranty():
    """Runs the command line in this process. An exception that is no clean exit fails the test."""

    def invoke(*arguments):
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)

    return invoke


@pytest.fixture(scope="session")
def query(warranty):
    """Rows of a query on a project's published database, as dictionaries."""

    def rows(config_file, sql):
        result = warranty("query", sql, "--format", "json", "--config", config_file)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return rows


@pytest.fixture(scope="session")
def published_original(tmp_path_factory):
    from tests.small_project import published_project

    return published_project(tmp_path_factory.mktemp("published"))


@pytest.fixture
def published_config(published_original, tmp_path):
    """The config file of a small project of the test's own, with May and June 2024 published."""
    from tests.small_project import copy_of

    return copy_of(published_original, tmp_path)


@pytest.fixture(scope="session")
def demo(tmp_path_factory, warranty):
    folder = tmp_path_factory.mktemp("demo")
    result = warranty("demo", folder)
    assert result.exit_code == 0, result.output
    return folder / "warranty.toml", result.stdout


def pytest_collection_modifyitems(items):
    """The UI's few tests take minutes, so they start first. The files with most tests follow."""
    sizes = Counter(item.path for item in items)
    items.sort(key=lambda item: (item.path.name != "test_ui.py", -sizes[item.path]))
