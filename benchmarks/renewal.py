"""The error and the time of the renewal function of Weibull lives, out to 100 mean lives.

python -m benchmarks.renewal [--write]
"""

import sys
import time

import numpy as np
from scipy import special, stats

from benchmarks.markdown import table, write_into_docs
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.distribution import Distribution

SHAPES = (0.5, 0.75, 1, 1.5, 2, 3.5, 6, 10)
MEAN_LIVES = np.r_[np.geomspace(0.01, 0.5, 10), np.arange(1, 12, 0.25), np.geomspace(12, 100, 10)]


def inverted_transform(shape, t, terms=200):
    """M(t) at scale 1 from its Laplace transform, by Abate and Whitt's Euler summation: no lattice.

    The density's transform is integrated along a ray in the complex plane, on which it oscillates less.
    """
    s = (9.2 + 1j * np.pi * np.arange(terms + 12)) / t
    turn = np.minimum(np.angle(s), 1 / shape)[:, None]
    step = min(0.1, 0.15 / shape)
    log_life = np.arange(-30 / shape, 4.5 / shape, step) - 1j * turn
    power = np.exp(shape * log_life)
    # One minus the transform, since far out the transform is 1 to many digits.
    rest = -shape * step * (power * np.exp(-power) * np.expm1(-s[:, None] * np.exp(log_life))).sum(axis=1)
    series = ((1 - rest) / rest / s).real * (-1.0) ** np.arange(len(s))
    partial_sums = series.cumsum() - series[0] / 2
    return np.exp(9.2) / t * stats.binom.pmf(np.arange(12), 11, 0.5) @ partial_sums[-12:]


def row(shape):
    t, seconds = MEAN_LIVES * special.gamma(1 + 1 / shape), []
    for _ in range(3):
        life, start = Distribution.of(FAMILIES["weibull"], scale=1, shape=shape), time.process_time()
        ours = life.renewal_function(t)
        seconds.append(time.process_time() - start)
    error = np.abs(ours - [inverted_transform(shape, each) for each in t]).max()
    return shape, f"{ours[-1]:.5f}", f"{error:.0e}", f"{np.median(seconds):.3f}"


if __name__ == "__main__":
    text = table(["shape", "M at 100 mean lives", "largest error", "CPU seconds"], map(row, SHAPES))
    print(text)
    if "--write" in sys.argv:
        write_into_docs("renewal", text)
