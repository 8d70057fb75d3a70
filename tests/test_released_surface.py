import json
import sys
from pathlib import Path

import pytest

from tests.released_surface import surface


@pytest.mark.parametrize("record", ["released_surface.json", "released_surface_2.json"])
def test_all_that_a_release_offered_is_still_there(record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WARRANTY_CONFIG", raising=False)
    released = json.loads(Path(__file__).with_name(record).read_text())

    offered = surface()
    del sys.modules["pipelines.definitions"]

    assert sorted(set(released) - set(offered)) == []
