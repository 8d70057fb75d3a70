"""The manual agrees with the product. tests/system/test_manual.py runs the examples that need a project."""

import re
import shutil
import tomllib
from importlib.util import find_spec

import click
import pytest

from pipelines.cli.main import COMMANDS, main
from pipelines.config.project import Config
from pipelines.warehouse.schema import relations
from tests.manual import PAGES, ROOT, WITHOUT_A_PROJECT, assert_shown, blocks, follow

BLOCKS = [block for page in PAGES for block in blocks(page)]


def test_no_block_escapes_the_tests():
    assert 2 * len(BLOCKS) == sum(text.count("```") for text in PAGES.values())
    assert {block.language for block in BLOCKS} <= {"sh", "console", "python", "sql", "toml", "text"}
    assert all(block.commands for block in BLOCKS if block.language in ("sh", "console"))


@pytest.mark.parametrize("block", [b for b in BLOCKS if b.language == "toml"], ids=lambda b: b.heading)
def test_each_config_is_valid(block):
    settings = {"sales": {"path": "s.csv"}, "claims": {"path": "c.csv"}} | tomllib.loads(block.text)
    assert Config.model_validate(settings).model_fields_set == set(settings)


@pytest.mark.parametrize("page", WITHOUT_A_PROJECT)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)
    follow(page)


def test_commands_that_cannot_be_run_here_name_what_exists():
    commands = [words for block in BLOCKS if not block.stands_alone for words, _ in block.commands]
    assert commands
    for program, *arguments in commands:
        if program == "warranty":
            main.get_command(click.Context(main), arguments[0]).make_context(program, arguments[1:])
        elif program == "make":
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
        elif [program, *arguments[:1]] == ["python", "-m"]:
            assert find_spec(arguments[1])


@pytest.mark.parametrize("printed", ["Reserve 1,020 in 2025", "Reserve 1,000 in 2024", "Reserve 1,000"])
def test_other_output_than_the_manuals_is_noticed(printed):
    assert_shown("Reserve ... 1,000 in 2025", "Reserve of\n1,005  in 2025")
    with pytest.raises(AssertionError):
        assert_shown("Reserve ... 1,000 in 2025", printed)


def test_links_lead_somewhere():
    def anchors(file):
        headings = re.findall(r"^#+ (.+)$", file.read_text("utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [
        ((ROOT / page).parent / path if path else ROOT / page, anchor)
        for page, text in PAGES.items()
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text)
    ]
    assert links and [file for file, _ in links if not file.exists()] == []
    assert [(file.name, anchor) for file, anchor in links if anchor and anchor not in anchors(file)] == []


def test_every_table_command_and_page_is_named():
    manual, readme = "".join(PAGES.values()), PAGES["README.md"]
    assert [each.name for each in relations() if f"`{each.name}`" not in manual] == []
    assert [name for name in COMMANDS if f"`warranty {name}" not in readme] == []
    assert [page for page in PAGES if f"]({page})" not in readme] == ["README.md"]
