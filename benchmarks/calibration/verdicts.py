"""How often the verdict names the scale that truly drives a simulated failure mode."""

from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.calibration.runs import repeat
from benchmarks.calibration.scenario_designs import CAR, CARS
from benchmarks.in_memory import known_from_frames
from benchmarks.markdown import table
from pipelines.analyses.usage_classes import verdict_rows
from pipelines.config.project import Config
from pipelines.exposure.fleet import build_fleet
from pipelines.simulation.design import Mode
from pipelines.simulation.fleet import settings_for, simulate

# Scales are set so that each mode has a little over 500 claims, the least that the target speaks of.
MODES = (
    Mode("usage, early failures", "usage", 0.7, 400_000),
    Mode("usage, wear-out", "usage", 2.5, 28_200),
    Mode("age, early failures", "age", 0.7, 12_500),
    Mode("age, wear-out", "age", 2.5, 940),
)
DESIGN = replace(CARS, products=(replace(CAR, modes=MODES),))


def one_run(seed: int) -> dict[str, tuple[str, int]]:
    config = Config.model_validate(settings_for(DESIGN) | {"resources": {"threads": 1}})
    drawn = simulate(DESIGN, seed)
    known = known_from_frames(
        {"sales": drawn.sales, "claims": drawn.claims, "survey": drawn.survey}, config, DESIGN.end
    )
    group = build_fleet(known, config).groups[0]
    rows = verdict_rows(group, group.risk_set("usage"))
    return dict(zip(rows["mode"], zip(rows["verdict"], rows["claims"].tolist(), strict=True), strict=True))


def study(share: float) -> str:
    results = repeat("Verdicts", one_run, 500, share)
    rows = []
    for mode in MODES:
        fleets = [run[mode.name] for run in results if run[mode.name][1] >= 500]
        verdicts = Counter(verdict for verdict, _ in fleets)
        right = verdicts.pop(mode.driver, 0) / len(fleets)
        claims = np.mean([claims for _, claims in fleets])
        wrong = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common())
        rows.append(
            [
                mode.name,
                len(fleets),
                f"{claims:.0f}",
                f"{right:.1%}",
                wrong,
                "met" if right >= 0.9 else "missed",
            ]
        )
    return table(["driven by", "fleets", "mean claims", "right", "other verdicts", "target"], rows)
