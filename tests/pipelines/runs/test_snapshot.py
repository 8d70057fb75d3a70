"""All steps of a run see the same project, whichever process they are in."""

import pytest

from pipelines.config.load import load_project
from pipelines.errors import RunError
from pipelines.runs.snapshot import open_snapshot
from tests.small_project import configure


def test_a_later_step_sees_the_settings_and_files_of_the_first(published_config):
    with open_snapshot(load_project(published_config), "run") as first:
        files = first.inventory.files
        configure(published_config, analysis={"confidence": 0.5})
        (published_config.parent / "data/claims.csv").unlink()
        with open_snapshot(load_project(published_config), "run") as later:
            assert later.project.config.analysis.confidence == 0.95
            assert later.inventory.files == files
        assert first.work.exists()
    assert not first.work.exists()


def test_a_worker_with_another_release_is_refused(published_config, monkeypatch):
    project = load_project(published_config)
    with open_snapshot(project, "run"):
        monkeypatch.setattr("pipelines.runs.snapshot.release_digest", lambda: "another")
        with pytest.raises(RunError, match="another release"), open_snapshot(project, "run"):
            pass


def test_the_pinned_settings_hold_no_password(published_config):
    urls = {"broker": "redis://:hunter2@127.0.0.1", "database": "postgresql://me:hunter2@127.0.0.1/runs"}
    configure(published_config, cluster=urls)
    with open_snapshot(load_project(published_config)) as snapshot:
        pinned = (snapshot.work / "start.json").read_text()
        assert "data/claims" in pinned
        assert "hunter2" not in pinned + repr(snapshot.project) + snapshot.project.config.result_settings()
