"""All steps of a run see the same project, whichever process they are in."""

import pytest

from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.errors import RunError
from tests.small_project import configure

RUN = "0" * 32


def test_a_later_step_sees_the_settings_and_files_of_the_first(published_config):
    with open_run(load_project(published_config), RUN) as first:
        files = first.inventory.files
        configure(published_config, analysis={"confidence": 0.5})
        (published_config.parent / "data/claims.csv").unlink()
        with open_run(load_project(published_config), RUN) as later:
            assert later.config.analysis.confidence == 0.95
            assert later.inventory.files == files
        assert first.work.exists()
    assert not first.work.exists()


def test_a_worker_with_another_release_is_refused(published_config, monkeypatch):
    project = load_project(published_config)
    with open_run(project, RUN):
        monkeypatch.setattr("pipelines.assets.run_context.release_digest", lambda: "another")
        with pytest.raises(RunError, match="another release"), open_run(project, RUN):
            pass


def test_the_pinned_settings_hold_no_password(published_config):
    urls = {"broker": "redis://:hunter2@127.0.0.1", "database": "postgresql://me:hunter2@127.0.0.1/runs"}
    configure(published_config, cluster=urls)
    with open_run(load_project(published_config)) as run:
        pinned = (run.work / "start.json").read_text()
        assert "data/claims" in pinned
        assert "hunter2" not in pinned + repr(run.project) + run.project.config.result_settings()
