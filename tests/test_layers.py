"""Imports run one way."""

import ast
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (name.name.split(".") for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), name.name] for name in node.names)


def test_the_estimators_need_only_numpy_and_scipy():
    used = {parts[0] for file in (ROOT / "estimators").rglob("*.py") for parts in imports_of(file)}
    assert used - sys.stdlib_module_names == {"estimators", "numpy", "scipy"}


def test_only_the_assets_know_of_dagster():
    files = [
        file
        for file in (ROOT / "pipelines").rglob("*.py")
        if any("dagster" in each[0] for each in imports_of(file))
    ]
    assert {file.relative_to(ROOT).parts[1] for file in files} == {"assets", "definitions.py"}


def test_no_two_packages_of_the_pipeline_need_each_other():
    needs = defaultdict(set)
    for file in (ROOT / "pipelines").rglob("*.py"):
        package = file.relative_to(ROOT).parts[1].removesuffix(".py")
        needs[package] |= {parts[1] for parts in imports_of(file) if parts[0] == "pipelines"} - {package}

    order = list(TopologicalSorter(needs).static_order())

    flow = ["ingest", "exposure", "analyses", "assets", "cli"]
    assert sorted(flow, key=order.index) == flow


def test_no_module_needs_itself_through_others():
    """Imports inside functions and for type checking count too."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for package in ("estimators", "pipelines", "warranty_curves", "benchmarks")
        for file in (ROOT / package).rglob("*.py")
    }

    def module_of(parts):
        """The last part of an import may name a module, or something in one."""
        return next((name for name in map(".".join, (parts, parts[:-1])) if name in files), None)

    needs = {name: set(map(module_of, imports_of(file))) - {None} for name, file in files.items()}

    TopologicalSorter(needs).prepare()  # raises CycleError, which names the modules
