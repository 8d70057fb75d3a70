from datetime import date

import pytest

from pipelines.errors import InputError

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
