from datetime import date

import pytest

from pipelines.config.project import Config
from pipelines.report.caveats import Caveat, Statement, caveats
from pipelines.report.scope import scope_of
from pipelines.report.wording import apportioned, before_and_after, limits, number, rounded, signed


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (0.004567, "0.00457"), (9.8, "9.80"), (-42.26, "-42.3"), (12345.6, "12,346")],
)
def test_numbers_keep_three_digits(value, text):
    assert number(value) == text


@pytest.mark.parametrize(
    ("value", "text"), [(999_499, "999,499"), (2_273_122, "2.27 million"), (-1.5e9, "-1.50 billion")]
)
def test_large_sums_are_rounded(value, text):
    assert rounded(value) == text


def test_figures_that_stand_together_share_a_precision_and_add_up():
    assert before_and_after(9.3866, 9.42, is_whole=False) == ("9.39", "9.42", "+0.03")
    assert before_and_after(2_670_094.4, 2_703_751.6, is_whole=True) == ("2,670,094", "2,703,752", "+33,658")
    reserve = {"cost": 1_020_000, "cost_lower": 951_234, "cost_upper": 1_100_000}
    assert limits(reserve, "cost", "rounded") == "0.95 million to 1.10 million"
    assert apportioned([10.4, 0, None, 20.3, 5.3], 36.0) == [11, 0, 0, 20, 5]


def test_findings_are_grouped_by_kind_and_lose_no_message():
    rows = [
        ("error", "no_survey", "None.", "Van", "(all)"),
        ("warning", "poor_fit", "Poor.", "(all)", "(all)"),
        ("warning", "poor_fit", "Poor.", "Van", "Pump"),
        ("warning", "poor_fit", "Worse.", "Car", "(all)"),
        ("warning", "stale_data", "Stale.", "(all)", "(all)"),
    ]
    names = ("severity", "code", "message", "product", "mode")
    assert caveats([dict(zip(names, row, strict=True)) for row in rows]) == [
        Caveat("error", "no_survey", [Statement("None.", ["Van"])]),
        Caveat(
            "warning",
            "poor_fit",
            [Statement("Poor.", ["All products", "Van, Pump"]), Statement("Worse.", ["Car"])],
        ),
        Caveat("warning", "stale_data", [Statement("Stale.", [])]),
    ]


@pytest.mark.parametrize(("value", "text"), [(14, "+14"), (-0.0312, "\N{MINUS SIGN}0.0312"), (0, "0")])
def test_a_change_has_its_sign(value, text):
    assert signed(value) == text


@pytest.mark.parametrize(
    ("warranty", "text"),
    [
        ({"age_limit_months": 18, "usage_limit": 9000}, "18 months or 9,000 miles"),
        ({"age_limit_days": 1095}, "36 months"),
        ({"age_limit_days": 90}, "90 days"),
        ({"age_limit_days": 730, "products": {"Van": {"age_limit_days": 500}}}, "730 days"),
        ({}, "no limit"),
    ],
)
def test_ages_are_in_months_where_all_terms_are(warranty, text):
    config = Config.model_validate({"sales": {"path": "a"}, "claims": {"path": "b"}, "warranty": warranty})
    assert scope_of([], config).limits("(all)") == text


def test_other_terms_are_put_in_words():
    entry = {"modes": ["Engine"], "where": {"market": ["EU", "UK"]}, "sold_from": date(2024, 1, 1)}
    terms = [entry | {"age_limit_months": 60, "usage_limit": float("inf")}]
    config = Config.model_validate(
        {"sales": {"path": "a"}, "claims": {"path": "b"}, "warranty": {"terms": terms}}
    )
    scope = scope_of([], config)
    assert scope.exception(scope.exceptions[0]) == (
        "Engine, market EU or UK, sold from 1 January 2024: 60 months, no usage limit"
    )
    assert not scope.usage_limited("(all)")
