"""The simulated fleets of the scenario study: each breaks one assumption of the textbook estimators."""

from dataclasses import replace
from datetime import date
from typing import Any

from pipelines.simulation.design import Cover, FleetDesign, Mode, Product

WEAR = Mode("wear", "usage", 1.2, 64_000)
AGEING = Mode("ageing", "age", 1.2, 2_000)

# The totals of the example in Hu, Lawless and Suzuki (1998): about 820 claims in 18 months.
CAR = Product(
    "car",
    units=8_394,
    modes=(WEAR,),
    age_limit_days=365,
    usage_limit=12_000,
    median_usage=10_400,
    usage_spread=0.55,
    survey=607,
    production_profile=(5699, 1593, 725, 227, 129, 21),
)
CARS = FleetDesign((CAR,), start=date(2022, 1, 1), production_days=546, end=date(2023, 6, 30))
MANY_CARS = replace(CARS, products=(replace(CAR, units=200_000, survey=600),))
UNREAD_CARS = replace(CARS, missing_readings=0.1)
REPEATING_CARS = replace(
    CARS,
    products=(replace(CAR, modes=(Mode("wear", "usage", 1.2, 20_000, repeats=True),), quality_variance=3),),
)

APPLIANCE = Product("appliance", units=8_000, modes=(AGEING,), age_limit_days=365)
YOUNG_WITH_LAG = FleetDesign(
    (replace(APPLIANCE, units=12_000, age_limit_days=210),),
    start=date(2023, 1, 1),
    production_days=304,
    end=date(2023, 10, 31),
    mean_lag=30,
)


def partly_dated(share: float, lag: float = 0.0) -> FleetDesign:
    start, end = date(2022, 1, 1), date(2023, 12, 31)
    return FleetDesign((APPLIANCE,), start, 730, end, mean_sale_delay=60, mean_lag=lag, dated_share=share)


def three_years(product: Product, **changes: Any) -> FleetDesign:
    return FleetDesign((product,), date(2021, 1, 1), 1095, date(2023, 12, 31), mean_lag=15, **changes)


STEADY_CAR = replace(CAR, units=5_000, production_profile=(1,))
LONG_COVER = Cover(age_limit_days=730, usage_limit=30_000)
ENGINE = Mode("engine", "usage", 1.5, 70_000, cover=LONG_COVER)
BY_COMPONENT = three_years(replace(STEADY_CAR, modes=(WEAR, ENGINE)))
CHANGED_TERMS = three_years(replace(STEADY_CAR, new_terms=(date(2022, 1, 1), LONG_COVER)))
REMOVALS = three_years(replace(APPLIANCE, units=5_000, removals_per_year=0.2, extended=(0.4, 730)))
FATAL = Mode("fatal", "age", 1.5, 650)
WRITE_OFFS = three_years(
    replace(APPLIANCE, units=3_000, modes=(FATAL,), age_limit_days=730, removals_per_year=0.4)
)
