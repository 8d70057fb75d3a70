"""The simulated fleet of `warranty demo`."""

from datetime import date

from pipelines.simulation.design import BadBatch, FleetDesign, Mode, Product

_BRAKES = Mode("Brake caliper", "usage", 2.2, 150_000, cost=420)
_TURBO = Mode("Turbocharger", "usage", 2.8, 170_000, cost=1650)
_BATTERY = Mode("Battery", "age", 1.9, 5200, cost=190)
_SCREEN = Mode("Infotainment", "age", 0.8, 40_000, cost=310, repeats=True)
_PUMP = Mode("Water pump", "age", 1.1, 22_000, cost=540)

DEMO_FLEET = FleetDesign(
    products=(
        Product(
            "Hatchback",
            units=72_000,
            modes=(_BRAKES, _BATTERY, _SCREEN, _PUMP),
            age_limit_days=730,
            usage_limit=24_000,
            median_usage=9_500,
            survey=700,
            quality_variance=0.3,
            bad_batch=BadBatch(date(2025, 3, 1), "Water pump", 5),
        ),
        Product(
            "SUV",
            units=45_000,
            modes=(_BRAKES, _TURBO, _BATTERY, _SCREEN),
            age_limit_days=730,
            usage_limit=36_000,
            median_usage=13_000,
            survey=600,
            quality_variance=0.3,
            production_profile=(2, 3, 4),
        ),
        Product(
            "Van",
            units=18_000,
            modes=(_BRAKES, _TURBO, _BATTERY),
            age_limit_days=730,
            usage_limit=60_000,
            median_usage=22_000,
            survey=400,
            quality_variance=0.3,
        ),
    ),
    start=date(2023, 1, 1),
    production_days=1096,
    end=date(2025, 12, 31),
    mean_sale_delay=40,
    mean_lag=18,
    missing_readings=0.03,
    goodwill=0.1,
    regions=("North", "South"),
)
