"""Follows each page of the manual as a reader would."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest
from openpyxl import load_workbook

import warranty_curves as wc
from pipelines.simulation.export import EXPORTED_FLEET, SEED
from pipelines.simulation.fleet import simulate
from tests.manual import PAGES, WITHOUT_A_PROJECT, blocks, follow

pytestmark = pytest.mark.system

TUTORIAL = "docs/tutorial.md"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WARRANTY_CONFIG", raising=False)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page not in (TUTORIAL, *WITHOUT_A_PROJECT)]
)
def test_the_examples_run_on_the_demo(page, demo, tmp_path, monkeypatch):
    folder = shutil.copytree(demo[0].parent, tmp_path / "demo")
    if page != "README.md":
        monkeypatch.chdir(folder)
    follow(page)


def test_the_tutorial_closes_the_month_of_the_clean_fleet():
    follow(TUTORIAL)

    fleet = simulate(EXPORTED_FLEET, SEED)
    terms = {"age_limit_days": 730, "usage_limit": 60_000}
    clean = wc.estimate(
        fleet.sales, fleet.claims, fleet.survey, warranty=terms, analysis={"undated_units": "unsold"}
    )
    found, expected = (each.reserves.sort("product", "mode") for each in (wc.open(), clean))
    # The export rounds its readings and its pounds. Only it has late credits, for which costs are developed.
    for column, rel in (("claims", 1e-3), ("cost", 3e-3), ("paid_to_date", 1e-3)):
        assert found[column].to_numpy() == pytest.approx(expected[column].to_numpy(), rel=rel)
    assert {"reserves", "reserve_movements", "accruals"} < set(load_workbook("close.xlsx", True).sheetnames)
    movements = {row[0]: row[1:4] for row in load_workbook("close.xlsx", True)["By month"].values if row}
    opening, closing = movements["Opening liability"], movements["Closing liability"]
    assert (opening[1], opening[2], closing[2]) == (closing[0], opening[0], wc.open().liabilities["total"][0])
    assert load_workbook("pumps.xlsx").active.max_row > 28


def test_the_tutorials_config_is_the_draft_with_its_todos_answered(warranty):
    warranty("demo", "--export", ".")
    warranty("init", "sales.csv", "claims.csv", "survey.csv")
    draft = re.sub(r"(?m)^# (\S+ = )", r"\1", Path("warranty.toml").read_text("utf-8"))
    for asked, answer in {
        'sale_date = "..."': 'sale_date = "Handover"',
        'GBP = "..."': "GBP = 1.15",
        "age_limit_months = 12": "age_limit_months = 24",
        "usage_limit = 12000": "usage_limit = 60000",
        'undated_units = "estimate"': 'undated_units = "unsold"',
    }.items():
        draft = draft.replace(asked, answer)
    [finished] = [block.text for block in blocks(TUTORIAL) if block.file]
    assert tomllib.loads(draft) | {"close": {"by": "Market"}} == tomllib.loads(finished)
