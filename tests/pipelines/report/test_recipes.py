"""The queries of docs/recipes.md give the right answers."""

import json

import pytest

from tests.manual import PAGES, blocks
from tests.pipelines.report.projects import MARKUP, TEMPLATE, VAN

pytestmark = pytest.mark.system

RECIPES = {block.heading: block.text for block in blocks("docs/recipes.md")}


@pytest.fixture(scope="module")
def answer(warranty, full_project):
    def run(title):
        result = warranty("query", RECIPES[title], "--format", "json", "--config", full_project.config_file)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return run


def test_no_recipe_is_missed():
    assert len(RECIPES) == PAGES["docs/recipes.md"].count("```sql") > 0


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_fills_every_column(answer, title):
    rows = answer(title)
    assert rows
    assert None not in rows[-1].values()


def test_the_products_reserves_add_up_to_the_total(answer):
    reserves = {row["product"]: row["reserve"] for row in answer("The reserve by product")}
    assert reserves["Car"] + reserves[VAN] == pytest.approx(reserves["(all)"], abs=1)
    assert answer("How the reserve has moved")[-1]["reserve"] == reserves["(all)"]


def test_twelve_months_are_twelve(answer, published):
    months = published.execute(
        "SELECT cost FROM latest_forecasts WHERE product = '(all)' AND mode = '(all)' ORDER BY month"
    ).fetchall()
    assert len(months) > 12
    total = answer("Cost in the next twelve months")[0]
    assert total["cost"] == pytest.approx(sum(cost for (cost,) in months[:12]), abs=1)


def test_the_pareto_and_the_nevada_chart_count_each_claim_once(answer, published):
    [(used,)] = published.execute(
        "SELECT rows_used FROM latest_row_counts WHERE source = 'claims'"
    ).fetchall()
    pareto = answer("A Pareto of modes")
    assert sum(row["claims"] for row in pareto) == used
    assert pareto[-1]["running_share"] == pytest.approx(1)
    assert sum(sum(row["returns"]) for row in answer("A Nevada chart")) == used


def test_the_recipes_find_what_was_simulated(answer):
    worst = answer("What to look into")[0]
    assert (worst["product"], worst["mode"], worst["first_month"]) == ("Car", MARKUP, "2024-02-01")
    assert {(row["mode"], row["scale"]) for row in answer("Which modes wear out")} == {(TEMPLATE, "usage")}
