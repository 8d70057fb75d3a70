"""The manual agrees with the product."""

import re
import tomllib
from pathlib import Path

import pytest

from pipelines.cli.main import COMMANDS
from pipelines.config.project import Config
from pipelines.warehouse.schema import relations
from tests.small_project import copy_of

ROOT = Path(__file__).parent.parent
PAGES = {
    page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
CONFIGS = [block for text in PAGES.values() for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL)]


@pytest.mark.parametrize("block", CONFIGS, ids=lambda block: block.split()[0])
def test_each_config_is_valid(block):
    settings = {"sales": {"path": "s.csv"}, "claims": {"path": "c.csv"}} | tomllib.loads(block)
    assert Config.model_validate(settings).model_fields_set == set(settings)


def test_links_lead_somewhere():
    links = [
        page.parent / link for page, text in PAGES.items() for link in re.findall(r"\]\(([\w./-]+)", text)
    ]
    assert links and [link for link in links if not link.exists()] == []


def test_every_table_and_command_is_named():
    manual = "".join(PAGES.values())
    assert [each.name for each in relations() if f"`{each.name}`" not in manual] == []
    assert [name for name in COMMANDS if f"`warranty {name}" not in PAGES[ROOT / "README.md"]] == []


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples_run(page, published_original, tmp_path, monkeypatch):
    copy_of(published_original, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)

    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGES[ROOT / page], re.DOTALL)), {})

    assert "Units failed" in (tmp_path / "van.html").read_text()
