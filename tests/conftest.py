import json
import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from pipelines.cli.main import main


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
