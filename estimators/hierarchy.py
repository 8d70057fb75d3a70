"""Labels, their parents, and the matrix that sums them. A total is a node like any other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from estimators.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Nodes over some leaves, such as all products, their families and each product.

    Node 0 is the root. The other nodes follow level by level, and within a level by their labels.
    """

    levels: tuple[str, ...]  # for each node, the name of its level
    labels: tuple[str, ...]  # for each node
    nodes_of_leaf: Ints  # (levels, leaves): the node that holds the leaf at each level, from the root down

    @classmethod
    def of(cls, root: str, leaves: int, levels: Mapping[str, Sequence[str]]) -> "Hierarchy":
        """`levels` gives each leaf's label at each level below the root, the widest level first."""
        names, labels, nodes = [root], [root], [np.zeros(leaves, dtype=np.int64)]
        for name, of_leaf in levels.items():
            numbers = {label: len(labels) + n for n, label in enumerate(sorted(set(of_leaf)))}
            nodes.append(np.array([numbers[label] for label in of_leaf], dtype=np.int64))
            names += [name] * len(numbers)
            labels += numbers
        return cls(tuple(names), tuple(labels), np.array(nodes))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """(nodes, leaves): 1 where the node holds the leaf."""
        depth, leaves = self.nodes_of_leaf.shape
        places = self.nodes_of_leaf.ravel(), np.tile(np.arange(leaves), depth)
        return sparse.csr_array((np.ones(depth * leaves), places), shape=(len(self), leaves))

    @cached_property
    def parents(self) -> Ints:
        """For each node; -1 for the root."""
        found = np.full(len(self), -1)
        found[self.nodes_of_leaf[1:]] = self.nodes_of_leaf[:-1]
        return found

    @cached_property
    def sizes(self) -> Ints:
        """The number of leaves under each node."""
        return np.diff(self.matrix.indptr)

    @property
    def distinct(self) -> Bools:
        """False for a node that has all of its parent's leaves."""
        return (self.parents < 0) | (self.sizes < self.sizes[self.parents])

    def leaves_of(self, node: int) -> Ints:
        return self.matrix.indices[slice(*self.matrix.indptr[node : node + 2])]

    def holding(self, leaves: Sequence[int]) -> int:
        """The narrowest node that has all of these leaves."""
        nodes = self.nodes_of_leaf[:, leaves]
        return int(nodes[(nodes == nodes[:, :1]).all(axis=1), 0][-1])

    def sums(self, of_leaves: Floats) -> Floats:
        """From (leaves, ...) to (nodes, ...)."""
        flat = of_leaves.reshape(len(of_leaves), int(np.prod(of_leaves.shape[1:])))
        return (self.matrix @ flat).reshape(len(self), *of_leaves.shape[1:])
