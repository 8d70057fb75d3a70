"""Says how long `estimate(...).curves` takes on 100,000 simulated units, once imported."""

import time
from dataclasses import replace

from benchmarks.calibration.runs import estimated
from benchmarks.speed.fleet import design
from pipelines.simulation.fleet import simulate

if __name__ == "__main__":
    plan = design(20 * 100_000)
    plan = replace(plan, products=plan.products[:1])
    drawn = simulate(plan, seed=8)
    began = time.perf_counter()
    assert len(estimated(drawn, plan).curves)
    seconds = time.perf_counter() - began
    print(f"For 100,000 units in memory, `estimate(...).curves` takes {seconds:.1f} s once imported.")
