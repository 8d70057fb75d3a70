from datetime import date

import numpy as np
import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.ingest.reading.chart_layout import Shape

# ReliaSoft's Weibull++ example.
BY_MONTH = (
    "Shipped,Month,Jul 2010,Aug 2010,Sep 2010\n100,Jun 2010,3,3,5\n140,Jul 2010,,2,4\n150,Aug 2010,,,4\n"
)
BY_AGE = "Ship month,Units,1,2,3\n2010-06,100,3,3,5\n2010-07,140,2,4\n2010-08,150,4\n"
US_DATES = (
    "Month,Shipped,7/1/2010,8/1/2010,9/1/2010\n6/1/2010,100,3,3,5\n7/1/2010,140,,2,4\n8/1/2010,150,,,4\n"
)
RETURNS = [(6, 7, 3), (6, 8, 3), (6, 9, 5), (7, 8, 2), (7, 9, 4), (8, 9, 4)]
MONTHS = [date(2010, month, 1) for month in range(6, 10)]
SHEET = [
    ["Warranty returns"],
    [],
    ["Month", "Shipped", *MONTHS[1:], "Total"],
    [MONTHS[0], 100, 3, 3, 5, 11],
    [MONTHS[1], 140, None, 2, 4, 6],
    [MONTHS[2], 150, None, None, 4, 4],
    ["Total", 390, 3, 5, 13, 21],
]


@pytest.mark.parametrize(
    "chart", [BY_MONTH, BY_AGE, US_DATES, SHEET], ids=["month", "age", "US dates", "sheet"]
)
def test_a_chart_unfolds_into_sales_and_claims(read, workbook, chart):
    chart = workbook(Chart=chart) if chart is SHEET else chart
    sales, claims = (read(chart, source, layout="nevada") for source in ("sales", "claims"))
    assert sales.rows["sale_date", "quantity"].rows() == list(zip(MONTHS, [100, 140, 150], strict=False))
    returns = claims.rows["sale_date", "failure_date", "quantity"].rows()
    assert sorted((sold.month, failed.month, count) for sold, failed, count in returns) == RETURNS
    assert (claims.facts.last_month, set(claims["problem"])) == ("2010-09", {None})


@pytest.mark.parametrize(
    ("chart", "last_month"),
    [
        ("Month,Shipped,1,2,3\n2010-06,100,1,1,0\n2010-07,100,1,0\n", "2010-09"),
        ("Month,Shipped,2010-07,2010-08,2010-09\n2010-06,100,1,,\n", "2010-07"),
        ("Month,Shipped,1,2,3\n2010-06,100,3,3,5\n2010-07,140,2,4,0\n2010-08,150,4,0,0\n", "2010-09"),
    ],
    ids=["a quiet month", "months left blank", "the future filled with zeros"],
)
def test_how_far_a_chart_reaches(read, chart, last_month):
    assert read(chart, layout="nevada").facts.last_month == last_month


def test_a_chart_may_hold_several_products(read):
    chart = "Product,Plant,Month,Shipped,1,2\nVan,A,2010-06,100,1,2\nCar,A,2010-06,50,0,3\n"
    found = read(chart, layout="nevada")
    assert sorted(found.rows["product", "quantity"].rows()) == [("Car", 3), ("Van", 1), ("Van", 2)]


def test_a_cell_that_is_no_count_is_rejected_with_its_line(read):
    found = read(BY_AGE.replace("2,4", "2,4.5"), layout="nevada")
    assert found.rows.drop_nulls("problem")["line", "problem"].rows() == [
        (3, "returns '4.5' is not a whole number")
    ]


@pytest.mark.parametrize(
    ("chart", "words"),
    [
        (BY_AGE.replace("1,2,3", "1,3,6"), "must go month by month"),
        (BY_MONTH.replace("Sep 2010", "Spe 2010"), "'Spe 2010' is not a month"),
        (BY_AGE.replace("2010-07", "July"), "line 3: 'July' is not a month with its year"),
        (BY_AGE.replace("2010-07", "2010-06"), "line 3: repeats a month"),
        (BY_AGE.replace("3,3,5", "3,3,5,1"), "line 2: has more cells"),
        ("unit_id,failure_date\nA1,2024-01-31\n", "is no Nevada chart"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_faulty_chart_is_refused(read, chart, words):
    with pytest.raises(InputError, match=words):
        read(chart, layout="nevada")


def by_period(found, length):
    """The returns of each shipment, oldest first, by periods in service."""
    sold, failed = (12 * pl.col(name).dt.year() + pl.col(name).dt.month() for name in DATES)
    rows = found.rows.group_by(sale_date=sold, age=-((sold - failed) // length)).agg(pl.col("quantity").sum())
    shipments = rows.sort("sale_date", "age").partition_by("sale_date")
    return [dict(each["age", "quantity"].rows()) for each in shipments]


DATES = ("sale_date", "failure_date")
TRIANGLE = [{1: 20, 2: 9, 3: 14}, {1: 17, 2: 11}, {1: 23}]
BY_AGES, BY_CALENDAR = ["20,9,14", "17,11,", "23,,"], ["20,9,14", ",17,11", ",,23"]


def chart_of(header, names, returns):
    return "\n".join(
        [header, *(f"{name},500,{row}" for name, row in zip(names.split(","), returns, strict=True))]
    )


@pytest.mark.parametrize(
    ("header", "names", "returns", "length", "last_month"),
    [
        ("Lot,Sold,1,2,3", "2022 Q3,2022 Q4,2023 Q1", BY_AGES, 3, "2023-06"),
        ("Lot,Sold,1,2,3", "1/7/2022,1/10/2022,1/1/2023", BY_AGES, 3, "2023-06"),
        ("Lot,Sold,3,6,9", "2022-09-30,2022-12-31,2023-03-31", BY_AGES, 3, "2023-06"),
        ("Lot,Sold,Q4-22,Q1-23,Q2-23", "3Q22,4Q22,1Q23", BY_CALENDAR, 3, "2023-06"),
        (
            "Lot,Sold,2022-12-31,2023-03-31,2023-06-30",
            "Jul 2022,Oct 2022,Jan 2023",
            BY_CALENDAR,
            3,
            "2023-06",
        ),
        ("Lot,Sold,Q1,Q2,Q3", "2022-07,2022-10,2023-01", BY_CALENDAR, 3, "2023-06"),
        ("Lot,Sold,1,2,3", "2022-07,2022-10,2023-01", BY_CALENDAR, 3, "2023-06"),
        ("Lot,Sold,H2 2021,H1 2022,H2 2022", "2021H1,2021H2,2022H1", BY_CALENDAR, 6, "2022-12"),
        ("Jahr,Menge,Jahr 1,Jahr 2,Jahr 3", "2019,2020,2021", BY_AGES, 12, "2022-12"),
        ("Year,Ship,2020,2021,2022", "2019,2020,2021", BY_CALENDAR, 12, "2022-12"),
        ("Lot,Ship,P1,P2,P3", "2022-07,2022-08,2022-09", ["20,9,14", "0,17,11", "0,0,23"], 1, "2022-10"),
        ("Lot,Ship,1,2,3,4", "2022-07,2022-08,2022-09", [f"*,{row}" for row in BY_CALENDAR], 1, "2022-10"),
    ],
)
def test_every_layout_gives_the_same_returns(read, header, names, returns, length, last_month):
    found = read(chart_of(header, names, returns), layout="nevada")
    assert (by_period(found, length), found.facts.last_month) == (TRIANGLE, last_month)
    sales = read(chart_of(header, names, returns), "sales", layout="nevada")
    assert (set(sales["sale_date"]), sales["quantity"]) == (set(found["sale_date"]), [500] * 3)


def test_quarterly_shipments_may_have_monthly_returns(read):
    found = read(chart_of("Lot,Sold,1,2,3,4", "2022-01,2022-04", ["9,8,7,6", "5,,,"]), layout="nevada")
    assert by_period(found, 1) == [{1: 9, 2: 8, 3: 7, 4: 6}, {1: 5}]


def test_a_quarters_returns_are_spread_over_its_months(read):
    found = read(chart_of("Lot,Sold,2022 Q1,2022 Q2", "2022 Q1", ["2,30"]), layout="nevada")
    assert by_period(found, 1) == [{0: 2, 1: 10, 2: 10, 3: 10}]


@pytest.mark.parametrize(
    ("names", "returns", "setting", "meanings"),
    [
        (
            "2022-01,2022-04",
            ["4,3", "5,2"],
            "chart_period",
            {"month": (1, [{1: 4, 2: 3}, {1: 5, 2: 2}]), "quarter": (3, [{1: 4, 2: 3}, {1: 5, 2: 2}])},
        ),
        (
            "2022-01,2022-02",
            ["2,1", ",3"],
            "chart_columns",
            {"age": (1, [{1: 2, 2: 1}, {2: 3}]), "calendar": (1, [{1: 2, 2: 1}, {1: 3}])},
        ),
    ],
)
def test_an_ambiguous_layout_stops_until_it_is_stated(read, names, returns, setting, meanings):
    chart = chart_of("Lot,Sold,1,2", names, returns)
    with pytest.raises(InputError, match=f"state {setting} = "):
        read(chart, layout="nevada")
    for value, (length, expected) in meanings.items():
        assert by_period(read(chart, layout="nevada", **{setting: value}), length) == expected


@pytest.mark.parametrize("totals", [["20,29,43", "17,28,", "23,,"], ["20,29,43", "17,28,0", "23,0,0"]])
def test_running_totals_are_differenced(read, totals):
    chart = chart_of("Lot,Sold,1,2,3", "2022-01,2022-02,2022-03", totals)
    assert by_period(read(chart, layout="nevada", chart_counts="cumulative"), 1) == TRIANGLE
    with pytest.raises(InputError, match="line 2: has a running total that falls"):
        read(chart.replace("43", "3"), layout="nevada", chart_counts="cumulative")


@pytest.mark.parametrize(
    "hazard", [[8] * 8, [30, 9, 5, 4, 3, 3, 2, 2], [0.6] * 8, [4, 5, 6, 7, 8, 9, 10, 11]]
)
def test_running_totals_are_told_from_counts(hazard):
    generator, months = np.random.default_rng(1), np.arange(8)
    future = months[:, None] + months > 7
    charts = [np.where(future, np.nan, generator.poisson(hazard, (8, 8))) for _ in range(100)]
    assert sum(Shape(months, counts.cumsum(axis=1)).looks_cumulative() for counts in charts) >= 95
    assert sum(Shape(months, counts).looks_cumulative() for counts in charts) <= 1


def test_monthly_shipments_cannot_have_quarterly_returns(read):
    with pytest.raises(InputError, match="shipments do not go by the same quarters"):
        read(chart_of("Lot,Sold,2022 Q2,2022 Q3", "2022-01,2022-02", ["1,2", "3,4"]), layout="nevada")
