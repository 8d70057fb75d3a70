"""How far can one claim move the reserve, as a problem grows from nothing to plainly visible?

An estimate for every claim would take too long, so the study searches. What it finds is a lower bound: it can
miss two jumps that cancel within a step. CALIBRATION_FIRST_SEED draws other fleets.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import count, pairwise
from typing import Any

import polars as pl

from benchmarks.calibration.cliff_paths import PROBLEMS, draw_path
from benchmarks.calibration.runs import repeat
from benchmarks.calibration.surprise_fleets import plain_world
from benchmarks.calibration.surprises import first_seed
from benchmarks.markdown import table

FLEETS, COARSE_STEPS = 4, 8


def largest_move(reserve: Callable[[int], float], claims: int) -> tuple[int, float]:
    """Gives the claim that moved the reserve most among those tried, counted from 1, and its relative move.

    The coarse steps are short at first, where a problem begins to show. Two are halved down to one claim: the
    one that moves the reserve most for each claim, and of the rest the one that moves it most in all.
    """
    known: dict[int, float] = {}

    def move(step: tuple[int, int]) -> float:
        known.update({added: reserve(added) for added in step if added not in known})
        return known[step[1]] / known[step[0]] - 1

    steps = list(pairwise(sorted({round(claims * (n / COARSE_STEPS) ** 2) for n in range(COARSE_STEPS + 1)})))
    steepest = max(steps, key=lambda step: abs(move(step)) / (step[1] - step[0]))
    largest = max((step for step in steps if step != steepest), key=lambda step: abs(move(step)))
    for low, high in (steepest, largest):
        while high - low > 1:
            middle = (low + high) // 2
            low, high = max((low, middle), (middle, high), key=lambda step: abs(move(step)))
    worst = max(((n - 1, n) for n in sorted(known) if n - 1 in known), key=lambda step: abs(move(step)))
    return worst[1], move(worst)


def _seed(first: int, number: int) -> int:
    """In every other fleet the first batches are still covered, so they alone show the late ages."""
    worlds = ((seed, plain_world(seed)) for seed in count(first + number, FLEETS))
    return next(seed for seed, world in worlds if (world.today <= world.age_limit) == (number % 2 == 0))


def one_path(name: str, first: int, number: int) -> dict[str, Any]:
    seed = _seed(first, number)
    path = draw_path(name, seed)

    @cache
    def reserve(claims: int) -> float:
        return path.fleet(claims).estimate().reserves.filter(product="(all)", mode="(all)")["cost"].item()

    claim, move = largest_move(reserve, len(path.added))
    return {
        "problem": name,
        "seed": seed,
        "usual": path.usual,
        "added": len(path.added),
        "whole": reserve(len(path.added)) / reserve(0) - 1,
        "move": move,
        "claim": claim,
        "estimates": reserve.cache_info().currsize,
    }


def study(share: float) -> str:
    runs = [repeat(name, partial(one_path, name, first_seed()), FLEETS, share) for name in PROBLEMS]
    paths = pl.DataFrame([path for run in runs for path in run])
    header = [
        "added to a simulated fleet",
        "seed",
        "usual claims",
        "claims added",
        "move by all of them",
        "largest move by one",
        "at claim",
    ]
    rows = [
        [problem, seed, usual, added, f"{whole:+.1%}", f"{move:+.1%}", claim]
        for problem, seed, usual, added, whole, move, claim in paths.drop("estimates").rows()
    ]
    return "\n\n".join(
        [
            f"In {paths['estimates'].sum()} estimates, the largest move of the reserve that was found for "
            f"one claim is {paths['move'].abs().max():.1%}.",
            table(header, rows),
        ]
    )
