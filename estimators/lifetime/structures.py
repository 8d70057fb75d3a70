"""Systems of independent parts, from path sets, cut sets or k of n: reliability, bounds and importance."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Floats
from estimators.lifetime.combined import Combined
from estimators.lifetime.distribution import Distribution, checked_number, checked_times
from estimators.lifetime.family import Theta, log_complement

FAILED, WORKING = 0, 1
MOST_PARTS, MOST_NODES, MOST_SETS = 200, 20_000, 20_000


@dataclass(frozen=True)
class Structure:
    """A decision diagram. Node i + 2 is (part, the node to go to if it has failed, and if it works).

    Nodes point only to earlier ones, and the last is the start.
    """

    components: tuple[Any, ...]
    nodes: tuple[tuple[int, int, int], ...]

    @classmethod
    def _built(cls, names: Sequence[Any], start: Any, split: Callable[[Any], tuple[int, Any, Any]]) -> Self:
        """A state is what is still asked of the parts: True or False once that is settled."""
        if len(names) > MOST_PARTS:
            raise ValueError(f"a system takes at most {MOST_PARTS} parts; group them into subsystems")
        nodes: list[tuple[int, int, int]] = []
        numbers: dict[Any, int] = {False: FAILED, True: WORKING}

        def number(state: Any) -> int:
            if state not in numbers:
                part, failed, working = split(state)
                nodes.append((part, number(failed), number(working)))
                numbers[state] = len(nodes) + 1
                if len(nodes) > MOST_NODES:
                    raise ValueError(
                        "the system is too tangled to solve exactly; group parts into subsystems"
                    )
            return numbers[state]

        number(start)
        return cls(tuple(names), tuple(nodes))

    @classmethod
    def k_of_n(cls, names: Sequence[Any], needed: int) -> Self:
        if not isinstance(needed, int | np.integer) or not 1 <= needed <= len(names):
            raise ValueError(f"needed cannot be {needed!r}; give a whole number from 1 to {len(names)}")

        def split(state: tuple[int, int]) -> tuple[int, Any, Any]:
            part, left = state
            return (
                part,
                bool(left < len(names) - part) and (part + 1, left),
                bool(left == 1) or (part + 1, left - 1),
            )

        return cls._built(names, (0, needed), split)

    @classmethod
    def of_sets(cls, names: Sequence[Any], sets: Iterable[Iterable[Any]], cuts: bool = False) -> Self:
        """The system works if all parts of some path do; or, with `cuts`, fails if all of some cut do."""
        kind = "cut" if cuts else "path"
        listed = list(sets) if isinstance(sets, Iterable) else []
        if not listed or any(isinstance(each, str) or not isinstance(each, Iterable) for each in listed):
            raise ValueError(f'give the {kind}s as lists of parts, as in [["a", "b"], ["c"]]')
        listed = [list(each) for each in listed]
        if not all(listed):
            raise ValueError(f"a {kind} is empty; name its parts")
        if unknown := [name for each in listed for name in each if name not in names]:
            raise ValueError(f"a {kind} names {unknown[0]!r}, which is none of the parts {list(names)}")
        if unused := [name for name in names if not any(name in each for each in listed)]:
            raise ValueError(f"the part {unused[0]!r} is in no {kind}; add it to one, or remove it")
        # Parts of one set are decided together, which keeps the diagram small.
        order = list(dict.fromkeys(names.index(name) for each in listed for name in each))

        def split(state: frozenset[frozenset[int]]) -> tuple[int, Any, Any]:
            part = next(part for part in order if any(part in each for each in state))
            shortened = {each - {part} for each in state if part in each}
            others = frozenset(each for each in state if part not in each)
            kept = {each for each in others if not any(short <= each for short in shortened)}
            return part, others or False, frozenset() in shortened or frozenset(shortened | kept)

        paths = cls._built(names, frozenset(frozenset(map(names.index, each)) for each in listed), split)
        return paths.dual if cuts else paths

    @property
    def dual(self) -> Self:
        """With working and failed swapped, so that its paths are this one's cuts."""
        swap = {FAILED: WORKING, WORKING: FAILED}
        nodes = ((part, swap.get(up, up), swap.get(down, down)) for part, down, up in self.nodes)
        return type(self)(self.components, tuple(nodes))

    def minimal_paths(self) -> list[tuple[int, ...]]:
        def works(node: int, parts: tuple[int, ...]) -> bool:
            while node > WORKING:
                part, failed, working = self.nodes[node - 2]
                node = working if part in parts else failed
            return node == WORKING

        paths: list[list[tuple[int, ...]]] = [[], [()]]
        for part, failed, working in self.nodes:
            paths.append(
                paths[failed] + [(part, *path) for path in paths[working] if not works(failed, path)]
            )
            if len(paths[-1]) > MOST_SETS:
                raise ValueError(f"the system has over {MOST_SETS:,} minimal sets, too many to list")
        return sorted((tuple(sorted(path)) for path in paths[-1]), key=lambda path: (len(path), path))

    def _log_chances(self, up: Sequence[Floats], down: Sequence[Floats]) -> list[Floats]:
        """Of ending as failed and as working, from each node. Both are kept, since either can be tiny."""
        shape = np.broadcast_shapes(*map(np.shape, up))
        never, surely = np.full(shape, -np.inf), np.zeros(shape)
        chances = [np.array([surely, never]), np.array([never, surely])]
        for part, failed, working in self.nodes:
            chances.append(np.logaddexp(down[part] + chances[failed], up[part] + chances[working]))
        return chances

    def log_chances(self, up: Sequence[Floats], down: Sequence[Floats]) -> Floats:
        """That the system has failed and that it works, from the logs of the parts' chances."""
        return np.minimum(self._log_chances(up, down)[-1], 0)

    @np.errstate(invalid="ignore")
    def log_importance(self, up: Sequence[Floats], down: Sequence[Floats]) -> list[Floats]:
        """Birnbaum's: the chance that the other parts leave the outcome to this one."""
        chances = self._log_chances(up, down)
        never = chances[FAILED][WORKING]
        reached, importance = [never] * (len(chances) - 1) + [chances[FAILED][FAILED]], [never] * len(up)
        for node, (part, failed, working) in reversed(list(enumerate(self.nodes, 2))):
            reached[failed] = np.logaddexp(reached[failed], reached[node] + down[part])
            reached[working] = np.logaddexp(reached[working], reached[node] + up[part])
            # The difference that the part makes, from the side on which less cancels.
            seldom_fails = chances[failed][FAILED] < chances[working][WORKING]
            more = np.where(seldom_fails, chances[failed][FAILED], chances[working][WORKING])
            less = np.where(seldom_fails, chances[working][FAILED], chances[failed][WORKING])
            difference = more + log_complement(np.fmin(less - more, 0))
            importance[part] = np.logaddexp(importance[part], reached[node] + difference)
        return importance

    @np.errstate(divide="ignore")
    def cdf(self, components: Mapping[Any, Floats]) -> Floats:
        """As a `Block`'s, so that it can be a part of one."""
        failed = [np.clip(components[name], 0, 1) for name in self.components]
        return np.exp(
            self.log_chances([np.log1p(-each) for each in failed], list(map(np.log, failed)))[FAILED]
        )


class _SystemLife(Combined):
    def __init__(self, name: str, structure: Structure, parts: Sequence[Distribution]) -> None:
        super().__init__(name, parts)
        self.structure = structure

    def _states(self, x: Floats) -> tuple[list[Floats], list[Floats]]:
        return self.each("log_survival", x), self.each("log_cdf", x)

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        return self.structure.log_chances(*self._states(x))[FAILED]

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        failed, working = self.structure.log_chances(*self._states(x))
        return np.where(failed < -0.7, log_complement(failed), working)

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        importance = self.structure.log_importance(*self._states(x))
        return np.logaddexp.reduce(np.add(importance, self.each("log_density", x)))


@dataclass(frozen=True, repr=False)
class System:
    """Each part is a life or a fixed reliability. If any is a life, the methods need a time."""

    structure: Structure
    parts: tuple[Distribution | float, ...]

    @classmethod
    def of(cls, parts: Any, needed: int | None = None, paths: Any = None, cuts: Any = None) -> Self:
        if isinstance(parts, str) or not isinstance(parts, Iterable):
            raise ValueError("give the parts as a list, or as a dict by name")
        named = dict(parts) if isinstance(parts, Mapping) else dict(enumerate(parts, 1))
        if not named:
            raise ValueError("the system has no parts; give at least one")
        if sum(each is not None for each in (needed, paths, cuts)) > 1:
            raise ValueError("state only one of needed, paths and cuts")
        if paths is None and cuts is None:
            structure = Structure.k_of_n(list(named), len(named) if needed is None else needed)
        else:
            structure = Structure.of_sets(list(named), cuts if paths is None else paths, paths is None)
        return cls(structure, tuple(_part(name, part) for name, part in named.items()))

    def __repr__(self) -> str:
        return f"system({dict(zip(self.structure.components, self.parts, strict=True))})"

    @cached_property
    def life(self) -> Distribution:
        """The time to the system's failure."""
        lives = [part for part in self.parts if isinstance(part, Distribution)]
        if len(lives) < len(self.parts):
            raise ValueError("a system has a life only if each part has one, not a fixed reliability")
        return _SystemLife("system", self.structure, lives).life

    @property
    def minimal_paths(self) -> list[tuple[Any, ...]]:
        """The smallest sets of parts that keep the system working."""
        return self._named(self.structure.minimal_paths())

    @property
    def minimal_cuts(self) -> list[tuple[Any, ...]]:
        """The smallest sets of parts whose failure stops it."""
        return self._named(self.structure.dual.minimal_paths())

    def reliability(self, t: ArrayLike | None = None) -> Floats:
        """The chance that the system works."""
        return np.exp(self.structure.log_chances(*self._states(t))[WORKING])

    def importance(self, t: ArrayLike | None = None) -> dict[Any, Floats]:
        """Birnbaum's, by part: how much the system's reliability gains for each gain in the part's."""
        each = map(np.exp, self.structure.log_importance(*self._states(t)))
        return dict(zip(self.structure.components, each, strict=True))

    def bounds(self, t: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Esary and Proschan's lower bound on the reliability, from the cuts, and upper, from the paths."""
        up, down = self._states(t)

        def none_of(structure: Structure, states: list[Floats]) -> Any:
            return sum(
                log_complement(np.asarray(sum(states[i] for i in each))) for each in structure.minimal_paths()
            )

        return np.exp(none_of(self.structure.dual, down)), -np.expm1(none_of(self.structure, up))

    def _named(self, sets: list[tuple[int, ...]]) -> list[tuple[Any, ...]]:
        return [tuple(self.structure.components[part] for part in each) for each in sets]

    @np.errstate(divide="ignore")
    def _states(self, t: ArrayLike | None) -> tuple[list[Floats], list[Floats]]:
        if t is None and any(isinstance(part, Distribution) for part in self.parts):
            raise ValueError("the parts have lives, so give the time")
        times = checked_times("t", 0 if t is None else t, endless=True)
        up = [
            -part.cumulative_hazard(times)
            if isinstance(part, Distribution)
            else np.full(times.shape, np.log(part))
            for part in self.parts
        ]
        return up, [log_complement(np.minimum(each, 0)) for each in up]


def _part(name: Hashable, part: Any) -> Distribution | float:
    if isinstance(part, System):
        fixed = not any(isinstance(each, Distribution) for each in part.parts)
        return float(part.reliability()) if fixed else part.life
    if isinstance(part, Distribution):
        return part
    if checked_number(f"the reliability of part {name!r}", part, zero=True) > 1:
        raise ValueError(f"the reliability of part {name!r} cannot be {part:g}; give a chance, or a life")
    return float(part)
