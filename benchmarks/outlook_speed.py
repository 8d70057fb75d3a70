"""CPU time of the forecast and alert stages: `python -m benchmarks.outlook_speed`."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.in_memory import known_from_frames
from pipelines.config.project import Config
from pipelines.exposure.fleet import Fleet, build_fleet
from pipelines.results.outlook.alerts import alert_tables
from pipelines.results.outlook.forecasts import forecast_tables
from pipelines.simulation.demo import DEMO_FLEET
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.files import settings_for
from pipelines.simulation.fleet import simulate

_MODES = tuple(
    Mode(f"Mode {n}", "age", shape, 1095 / 0.033 ** (1 / shape))
    for n, shape in enumerate(np.linspace(0.7, 2, 20))
)
LARGE_FLEET = replace(
    DEMO_FLEET,
    products=tuple(Product(f"Product {n}", 250_000, _MODES, 1095, 36_000, survey=1000) for n in range(20)),
    regions=(),
)


def fleet_of(design: FleetDesign) -> Fleet:
    drawn, config = simulate(design, 0), Config.model_validate(settings_for(design))
    frames = {"sales": drawn.sales, "claims": drawn.claims, "survey": drawn.survey}
    return build_fleet(known_from_frames(frames, config, design.end), config)


def main() -> None:
    for design in (DEMO_FLEET, LARGE_FLEET):
        fleet = fleet_of(design)
        print(f"{len(fleet.products)} products, {sum(len(each.claims) for each in fleet.products):,} claims")
        for stage in (forecast_tables, alert_tables):
            seconds = []
            for _ in range(3):
                start = time.process_time()
                stage(fleet)
                seconds.append(time.process_time() - start)
            print(f"  {stage.__name__}: {np.median(seconds):.2f} s")


if __name__ == "__main__":
    main()
