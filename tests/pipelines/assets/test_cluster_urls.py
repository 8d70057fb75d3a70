import socket

import pytest

from pipelines.assets.cluster import broker_url, database_url
from pipelines.config.load import load_project
from pipelines.errors import InputError
from tests.small_project import configure


@pytest.fixture
def closed_port():
    """Bound, so that nobody else has it, but not listening."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


@pytest.fixture
def cluster(published_config, closed_port):
    def with_urls(**urls):
        usual = {
            "broker": f"redis://:hunter2@127.0.0.1:{closed_port}/0",
            "database": f"postgresql://me:hunter2@127.0.0.1:{closed_port}/runs",
        }
        configure(published_config, cluster=usual | urls)
        return load_project(published_config)

    return with_urls


def test_variables_stand_for_a_whole_url_or_a_part(cluster, monkeypatch):
    monkeypatch.setenv("WHOLE", "redis://:a%40b@queue:6379/1")
    monkeypatch.setenv("PASSWORD", "p@ss/word")
    monkeypatch.setenv("SERVER", "runs:5432")
    project = cluster(broker="${WHOLE}", database="postgres://me:${PASSWORD}@${SERVER}/dagster")
    assert broker_url(project) == "redis://:a%40b@queue:6379/1"
    assert database_url(project) == "postgresql+psycopg2://me:p%40ss%2Fword@runs:5432/dagster"


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("redis://:${NEVER_SET}@queue", "needs the environment variable NEVER_SET"),
        ("amqp://me:hunter2@queue", "is no valid URL"),
        ("redis://me:12/hunter2@queue", "is no valid URL"),
        ("redis://me:hunter2", "is no valid URL"),
        ("", "is no valid URL"),
    ],
)
def test_a_wrong_url_is_explained_but_not_repeated(cluster, url, words):
    with pytest.raises(InputError, match=words) as raised:
        broker_url(cluster(broker=url))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("command", [["run", "--force"], ["worker"]], ids=lambda command: command[0])
def test_a_service_that_is_down_is_named(cluster, closed_port, warranty, command):
    result = warranty(*command, "--config", cluster().config_file)
    assert result.exit_code == 1
    assert f"Redis at 127.0.0.1:{closed_port} cannot be used" in result.stderr
    assert "hunter2" not in result.output


def test_a_missing_extra_is_named(cluster, warranty, monkeypatch):
    monkeypatch.setattr("pipelines.assets.cluster.find_spec", lambda name: None)
    result = warranty("backfill", "--from", "2024-01", "--to", "2024-02", "--config", cluster().config_file)
    assert result.exit_code == 2
    assert "needs the cluster extra" in result.stderr


def test_a_worker_needs_a_cluster(published_config, warranty):
    result = warranty("worker", "--config", published_config)
    assert result.exit_code == 2
    assert "has no [cluster] section" in result.stderr
