"""The manual's code blocks, and how each kind is run. CONTRIBUTING.md gives the rules."""

import ast
import json
import os
import re
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
from click.testing import CliRunner

from pipelines.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
}
WITHOUT_A_PROJECT = ("docs/life-tables.md", "docs/maintenance.md")

_HEADING_OR_BLOCK = re.compile(r"^#+ ([^\n]+)$|^```(\w*)(?: file=(\S+))?\n(.*?)^```$", re.M | re.S)
# A line goes on while a quote is open, or after a backslash.
_COMMAND = r"""(?:"[^"]*"|'[^']*'|\\\n|#[^\n]*|[^\n])+"""
_STATED = re.compile(r"  # (\d+\.?\d*|'[^']+'|\[.*\]|True|False)(?![\w.])")
_ESTIMATE = r"\d+(?:[,.]\d+)+|\d{5,}"


@dataclass(frozen=True)
class Block:
    heading: str
    language: str
    file: str
    text: str

    @property
    def commands(self):
        """The words of each command, and the output that is shown after it."""
        if self.language == "sh":
            found = [(line, "") for line in re.findall(_COMMAND, self.text)]
        elif self.language == "console":
            found = re.findall(rf"^\$ ({_COMMAND})\n((?:(?!\$ ).*\n)*)", self.text, re.M)
        else:
            return []
        split = [(shlex.split(line.replace("\\\n", ""), comments=True), shown) for line, shown in found]
        return [(words, shown) for words, shown in split if words]

    @property
    def stands_alone(self):
        """False if it installs, serves, benchmarks or needs something of the reader's."""
        return all(
            words[0] in ("cd", "head", "warranty") and words[1] not in ("ui", "worker")
            for words, _ in self.commands
        )


def blocks(page):
    heading, found = "", []
    for title, language, file, text in _HEADING_OR_BLOCK.findall(PAGES[page]):
        if title:
            heading = title
        else:
            found.append(Block(heading, language, file, text))
    return found


def follow(page):
    """Runs a page's examples in the working directory, which they may change."""
    names = {}
    for block in blocks(page):
        if block.file:
            Path(block.file).write_text(block.text, "utf-8")
        elif block.language == "python":
            _run_python(block.text, names)
        elif block.language == "sql":
            assert json.loads(_output(["warranty", "query", block.text, "--format", "json"])), block.text
        elif block.stands_alone:
            for words, shown in block.commands:
                printed = _output(words, may_fail="Error: " in shown)
                if shown:
                    assert_shown(shown, printed)


def _output(words, may_fail=False):
    if words[0] == "cd":
        os.chdir(words[1])
        return ""
    if words[0] != "warranty":
        return subprocess.run(words, capture_output=True, text=True, check=True).stdout
    result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
    assert result.exit_code == (2 if may_fail else 0), f"{shlex.join(words)}\n{result.output}"
    return result.stdout + (result.stderr if may_fail else "")


def assert_shown(shown, printed):
    pattern, estimates = "", []
    for part in re.split(rf"(\s*\.\.\.\s*|\s+|-{{2,}}|{_ESTIMATE})", shown.strip()):
        if part.strip() == "...":
            pattern += ".*?"
        elif part.isspace():
            pattern += r"\s+"
        elif part.startswith("--"):
            pattern += "-+"
        elif re.fullmatch(_ESTIMATE, part):
            pattern += f"({_ESTIMATE})"
            estimates.append(part)
        else:
            pattern += re.escape(part)
    problem = f"The manual shows:\n{shown}\nThe command prints:\n{printed}"
    found = re.fullmatch(pattern, printed.strip(), re.S)
    assert found, problem
    ours, theirs = ([float(each.replace(",", "")) for each in side] for side in (found.groups(), estimates))
    assert ours == pytest.approx(theirs, rel=0.01), problem


def _run_python(code, names):
    lines = code.splitlines()
    for statement in ast.parse(code).body:
        source = ast.get_source_segment(code, statement, padded=True)
        if not isinstance(statement, ast.Expr):
            exec(compile(ast.Module([statement], []), "<manual>", "exec"), names)
            continue
        value = eval(source, names)
        assert not (hasattr(value, "is_empty") and value.is_empty()), source
        if stated := _STATED.search(lines[statement.end_lineno - 1]):
            text = stated[1]
            rounded = round(value, len(text.partition(".")[2])) if text[0].isdigit() else value
            assert rounded == ast.literal_eval(text), f"{source} is {value}"
