import json
import sys
from pathlib import Path

from tests.released_surface import surface


def test_all_that_the_first_release_offered_is_still_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WARRANTY_CONFIG", raising=False)
    released = json.loads(Path(__file__).with_name("released_surface.json").read_text())

    offered = surface()
    del sys.modules["pipelines.definitions"]

    assert sorted(set(released) - set(offered)) == []
