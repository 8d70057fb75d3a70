from datetime import date, timedelta

import pytest

from pipelines.ingest.cutoff import last_full_month

TODAY = date(2026, 1, 15)


def daily(last, weekdays_only=False):
    days = (last - timedelta(n) for n in range(200))
    return {day: 20 for day in days if not weekdays_only or day.weekday() < 5}


@pytest.mark.parametrize(
    ("sales", "claims", "expected"),
    [
        (daily(date(2024, 6, 30)), daily(date(2024, 6, 30)), date(2024, 6, 30)),
        (daily(date(2024, 6, 17)), daily(date(2024, 6, 17)), date(2024, 5, 31)),
        # June 2024 ends on a Sunday.
        (daily(date(2024, 6, 30), True), daily(date(2024, 6, 30), True), date(2024, 6, 30)),
        # The claims extract is older than the sales.
        (daily(date(2024, 6, 30)), daily(date(2024, 4, 20)), date(2024, 3, 31)),
        # Production has ended; claims go on.
        (daily(date(2023, 6, 30)), daily(date(2024, 6, 30)), date(2024, 6, 30)),
        # One mistyped year.
        (daily(date(2024, 6, 30)), daily(date(2024, 6, 30)) | {date(2025, 6, 3): 1}, date(2024, 6, 30)),
        (daily(TODAY), daily(TODAY), date(2025, 12, 31)),
    ],
)
def test_the_default_month_is_the_last_that_the_data_cover(sales, claims, expected):
    assert last_full_month(sales, claims, False, TODAY) == expected
