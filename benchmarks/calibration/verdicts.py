"""How often the verdict names the scale that truly drives a simulated failure mode."""

from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.calibration.runs import estimated, repeat
from benchmarks.calibration.scenario_designs import CAR, CARS
from benchmarks.markdown import table
from pipelines.simulation.design import Mode
from pipelines.simulation.fleet import simulate

# Scales are set so that each mode has a little over 500 claims.
MODES = (
    Mode("usage, early failures", "usage", 0.7, 400_000),
    Mode("usage, wear-out", "usage", 2.5, 28_200),
    Mode("age, early failures", "age", 0.7, 12_500),
    Mode("age, wear-out", "age", 2.5, 940),
)
DESIGN = replace(CARS, products=(replace(CAR, modes=MODES),))


def one_run(seed: int) -> dict[str, tuple[str, int]]:
    rows = estimated(simulate(DESIGN, seed), DESIGN).scale_verdicts.filter(product="(all)")
    return {mode: (verdict, claims) for mode, verdict, claims in rows["mode", "verdict", "claims"].rows()}


def study(share: float) -> str:
    results = repeat("Verdicts", one_run, 500, share)
    rows = []
    for mode in MODES:
        fleets = [run[mode.name] for run in results if run[mode.name][1] >= 500]
        verdicts = Counter(verdict for verdict, _ in fleets)
        right = verdicts.pop(mode.driver, 0) / len(fleets)
        claims = np.mean([claims for _, claims in fleets])
        wrong = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common())
        rows.append([mode.name, len(fleets), f"{claims:.0f}", f"{right:.1%}", wrong])
    return table(["driven by", "fleets", "mean claims", "right", "other verdicts"], rows)
