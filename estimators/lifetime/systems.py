"""The chance that a system of independent components has failed, with limits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.lifetime.structures import Structure


@dataclass(frozen=True)
class Block:
    """Works while `needed` of its parts do: all of them in series, one in parallel.

    A part is a block, a structure or a component's name. A name given twice is two independent copies.
    """

    needed: int
    parts: tuple["Block | Structure | str", ...]

    @property
    def components(self) -> list[str]:
        nested = ([part] if isinstance(part, str) else part.components for part in self.parts)
        return list(dict.fromkeys(name for names in nested for name in names))

    def cdf(self, components: Mapping[str, Floats]) -> Floats:
        chances = [components[part] if isinstance(part, str) else part.cdf(components) for part in self.parts]
        # Row j is the chance that j parts have failed; the last row, that too many have.
        failed = np.zeros((len(self.parts) - self.needed + 2, *np.broadcast_shapes(*map(np.shape, chances))))
        failed[0] = 1
        for chance in chances:
            moving = failed[:-1] * chance
            failed[:-1] -= moving
            failed[1:] += moving
        return failed[-1]


@dataclass(frozen=True)
class Bounded:
    """A chance of failure at each of several times."""

    cdf: Floats
    lower: Floats
    upper: Floats
    shared: Floats | float = 0.0
    """The share of its variance that comes from a source common to all components, such as a survey."""


def _extreme(block: Block, components: Mapping[str, Bounded], limits: Floats) -> Floats:
    """The farthest the system moves when its components go towards `limits` by shares whose squares sum to 1.

    In the linear case that is the usual root sum of squares. Unlike the delta method it keeps the skew of
    each component's limits, and gives a bound above zero when no component has failed yet.
    """
    names = list(components)
    centre = np.array([part.cdf for part in components.values()])
    shared = np.array([np.broadcast_to(part.shared, part.cdf.shape) for part in components.values()])
    own_reach, shared_reach = (limits - centre) * np.sqrt(1 - shared), (limits - centre) * np.sqrt(shared)
    # Entry [i, j] nudges component i in variant j; the last variant nudges none.
    nudges = np.eye(len(names), len(names) + 1)[:, :, None] * (limits - centre)[:, None] * 1e-4
    pull = np.ones((len(names) + 1, centre.shape[1]))
    for _ in range(20):
        pull /= np.maximum(np.linalg.norm(pull, axis=0), 1e-300)
        point = np.clip(centre + own_reach * pull[:-1] + shared_reach * pull[-1], 0, 1)
        variants = block.cdf(dict(zip(names, point[:, None] + nudges, strict=True)))
        gain = np.abs(variants[:-1] - variants[-1])
        wanted = np.vstack([gain * np.sqrt(1 - shared), (gain * np.sqrt(shared)).sum(axis=0)])
        # Half steps: whole ones swing between the parts of a parallel block.
        pull += wanted / np.maximum(np.linalg.norm(wanted, axis=0), 1e-300)
    return variants[-1]


def system_cdf(block: Block, components: Mapping[str, Bounded]) -> Bounded:
    """The limits have the confidence of the components' limits."""
    used = {name: components[name] for name in block.components}
    lower = _extreme(block, used, np.array([part.lower for part in used.values()]))
    upper = _extreme(block, used, np.array([part.upper for part in used.values()]))
    return Bounded(block.cdf({name: part.cdf for name, part in used.items()}), lower, upper)
