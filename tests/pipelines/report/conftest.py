import pytest

from pipelines.config.load import load_project
from pipelines.warehouse.publish import open_published
from tests.pipelines.report import projects


@pytest.fixture(scope="session")
def full_project(tmp_path_factory, warranty):
    """Published for November and December 2024."""
    config_file = projects.full(tmp_path_factory.mktemp("full"))
    result = warranty("backfill", "--from", "2024-11", "--to", "2024-12", "--config", config_file)
    assert result.exit_code == 0, result.output
    return load_project(config_file)


@pytest.fixture(scope="session")
def published(full_project):
    with open_published(full_project) as connection:
        yield connection
