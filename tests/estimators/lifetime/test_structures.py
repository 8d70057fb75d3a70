from itertools import product

import numpy as np
import pytest
from scipy import stats

from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.structures import System

BRIDGE = [(1, 4), (2, 5), (1, 3, 5), (2, 3, 4)]
BRIDGE_CUTS = [(1, 2), (4, 5), (1, 3, 5), (2, 3, 4)]
UNIT = Distribution.of(FAMILIES["exponential"], rate=1)


@pytest.mark.parametrize("stated", [{"paths": [*BRIDGE, (1, 2, 4)]}, {"cuts": BRIDGE_CUTS}])
def test_the_bridge(stated):
    like, unlike = System.of([0.9] * 5, **stated), System.of([0.9, 0.8, 0.7, 0.6, 0.5], **stated)
    assert (like.minimal_paths, like.minimal_cuts) == (BRIDGE, BRIDGE_CUTS)
    assert [like.reliability(), unlike.reliability()] == pytest.approx([0.97848, 0.766])
    assert like.bounds() == pytest.approx((0.978141, 0.997349), abs=1e-6)
    assert [*like.importance().values()] == pytest.approx([0.1062, 0.1062, 0.0162, 0.1062, 0.1062])
    assert [*unlike.importance().values()] == pytest.approx([0.22, 0.125, 0.06, 0.505, 0.3848])


@pytest.mark.parametrize("seed", range(20))
def test_any_structure_agrees_with_listing_its_states(seed):
    rng = np.random.default_rng(seed)
    paths = [set(rng.choice(6, rng.integers(1, 5), replace=False).tolist()) for _ in range(5)]
    names = sorted(set().union(*paths))
    chances = dict(zip(names, rng.choice([0, 1, *rng.uniform(size=8)], len(names)), strict=True))
    states = [
        {name for name, up in zip(names, ups, strict=True) if up}
        for ups in product((0, 1), repeat=len(names))
    ]
    working = [state for state in states if any(path <= state for path in paths)]

    def listed(up):
        return sum(
            np.prod([up[name] if name in state else 1 - up[name] for name in names]) for state in working
        )

    system = System.of(chances, paths=paths)
    assert system.reliability() == pytest.approx(listed(chances))
    assert system.importance() == pytest.approx(
        {name: listed(chances | {name: 1}) - listed(chances | {name: 0}) for name in names}
    )
    assert system.bounds()[0] - 1e-12 <= system.reliability() <= system.bounds()[1] + 1e-12
    assert {*map(frozenset, system.minimal_paths)} == {
        frozenset(state) for state in working if not any(other < state for other in working)
    }
    assert System.of(chances, paths=paths).reliability() == pytest.approx(
        1 - system.structure.cdf({name: 1 - chance for name, chance in chances.items()})
    )


def test_k_of_n_lives_are_order_statistics():
    assert System.of([UNIT] * 2, needed=1).reliability(1) == pytest.approx(0.600424, abs=1e-6)
    life, t = System.of([UNIT] * 9, needed=6).life, np.array([1e-8, 0.3, 9])
    order = stats.beta(4, 6)
    assert life.cdf(t) == pytest.approx(order.cdf(-np.expm1(-t)), rel=1e-9, abs=0)
    assert life.density(t) == pytest.approx(order.pdf(-np.expm1(-t)) * np.exp(-t), rel=1e-9, abs=0)
    assert (life.mean, life.hazard_class) == (pytest.approx(1 / 9 + 1 / 8 + 1 / 7 + 1 / 6), "rising")


def test_systems_nest_and_mix_lives_with_fixed_reliabilities():
    system = System.of(
        {"pumps": System.of([UNIT] * 2, needed=1), "switches": System.of([0.9, 0.5], needed=1)}
    )
    assert system.reliability([0, 1]) == pytest.approx([0.95, 0.95 * 0.600424], abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: System.of([]), "no parts"),
        (lambda: System.of([0.9, 90]), "part 2 cannot be 90"),
        (lambda: System.of([0.9] * 2, needed=3), "needed cannot be 3"),
        (lambda: System.of([0.9] * 2, needed=1, paths=[[1, 2]]), "only one of"),
        (lambda: System.of([0.9] * 2, paths=[[0, 1]]), "names 0, which is none of the parts"),
        (lambda: System.of([0.9] * 2, cuts=[[1]]), "part 2 is in no cut"),
        (lambda: System.of([0.9] * 2, paths=[[1, 2], []]), "a path is empty"),
        (lambda: System.of({"a": 0.9}, paths=["a"]), "as lists of parts"),
        (lambda: System.of([UNIT]).reliability(), "give the time"),
        (lambda: System.of([UNIT, 0.9]).life, "only if each part has one"),
        (lambda: System.of([0.9] * 40, needed=20).minimal_paths, "too many to list"),
    ],
)
def test_what_makes_no_sense_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
