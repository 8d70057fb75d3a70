"""CPU time of the models stage on simulated fleets: `python -m benchmarks.model_speed`."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.in_memory import known_from_frames
from pipelines.config.project import Config
from pipelines.exposure.fleet import build_fleet
from pipelines.results.models import model_tables
from pipelines.simulation.demo import DEMO_FLEET
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.files import settings_for
from pipelines.simulation.fleet import simulate

REPEATS = 5


def wide_fleet() -> FleetDesign:
    """20 products of 40,000 units, with 20 modes that each fail about 1% of them."""
    drivers = (("usage", 36_000), ("age", 1095))
    modes = tuple(
        Mode(f"mode {i}", drivers[i % 2][0], shape, drivers[i % 2][1] * 100 ** (1 / shape))
        for i, shape in enumerate(np.linspace(0.7, 3, 20))
    )
    products = tuple(Product(f"product {i}", 40_000, modes, 1095, 36_000, survey=600) for i in range(20))
    return replace(DEMO_FLEET, products=products, regions=())


def main() -> None:
    for name, design in (("demo", DEMO_FLEET), ("wide", wide_fleet())):
        drawn, config = simulate(design, 1), Config.model_validate(settings_for(design))
        frames = {"sales": drawn.sales, "claims": drawn.claims, "survey": drawn.survey}
        fleet, seconds = build_fleet(known_from_frames(frames, config, design.end), config), []
        # The first pass also builds the exposures, which a run shares between its stages.
        fits = len(model_tables(fleet)["fits"])
        for _ in range(REPEATS):
            start = time.process_time()
            model_tables(fleet)
            seconds.append(time.process_time() - start)
        print(f"{name}: {fits:,} fits, {min(seconds):.2f} s to {max(seconds):.2f} s of CPU")


if __name__ == "__main__":
    main()
