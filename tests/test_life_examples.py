"""The Python examples about lives run as written, and give the values in their comments."""

import ast
import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parent.parent / "docs"
STATED = re.compile(r"^([^#=\n]+?(?:\(.*\)\S*)?) +# (\d+\.?\d*|'\w+'|\[.*\])(?![\w.])", re.MULTILINE)


@pytest.mark.parametrize("page", ["maintenance.md", "models.md"])
def test_examples(page):
    names, checked = {}, 0
    for block in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
        for expression, stated in STATED.findall(block):
            value = eval(expression, names)
            digits = len(stated.partition(".")[2])
            assert (round(value, digits) if stated[0].isdigit() else value) == ast.literal_eval(stated), (
                expression
            )
            checked += 1
    assert checked > 3
