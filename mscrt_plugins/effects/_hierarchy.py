"""A tree of the target's columns, tested from the root down (Meinshausen 2008).

A node is tested only once its parent is rejected, at the level times its share of the leaves that are not yet
rejected. The topmost true nulls hold disjoint sets of such leaves, so their levels add up to at most the whole: the
family-wise error holds under any dependence, by the sequential rejection principle (Goeman and Solari 2010).
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from attrs import frozen

from mscrt_core import Column, one_hot
from mscrt_core.arrays import Floats, unit_length

# Columns whose correlation is lower hide under a tenth of each other's variance, and need no node of their own.
_LEAST_CORRELATION = 0.3


@frozen
class Node:
    """Some positions in the target or, with a `level`, that level of one factor against its first."""

    columns: tuple[int, ...]
    children: tuple["Node", ...] = ()
    level: int | None = None

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def leaves(self) -> list["Node"]:
        return [node for node in self.walk() if not node.children]


def grow_tree(columns: Sequence[Column], copies: Floats) -> Node:
    """Join the columns that move together in `copies` (batch, n, t), and so correlate beyond the given columns."""
    from scipy.cluster.hierarchy import linkage

    nodes = [
        Node((j,), tuple(Node((j,), level=level) for level in range(1, column.width)))
        for j, column in enumerate(columns)
    ]
    if len(nodes) == 1:
        return nodes[0]
    distances = 1 - _partial_correlations(columns, copies)[np.triu_indices(len(nodes), 1)]
    tops = dict(enumerate(nodes))
    for number, (one, other, distance, _) in enumerate(linkage(distances, "average")[:-1], len(nodes)):
        if distance > 1 - _LEAST_CORRELATION:
            break
        pair = tops.pop(int(one)), tops.pop(int(other))
        tops[number] = Node(tuple(sorted(pair[0].columns + pair[1].columns)), pair)
    return Node(tuple(range(len(nodes))), tuple(tops.values()))


def _partial_correlations(columns: Sequence[Column], copies: Floats) -> Floats:
    """(t, t) absolute correlations of the redrawn parts; for factors, the largest among their levels."""
    values = one_hot(copies, columns)
    moved = unit_length((values[1:] - values[:-1]).reshape(-1, values.shape[2]))
    starts = np.cumsum([0] + [column.width for column in columns])[:-1]
    largest = np.maximum.reduceat(np.maximum.reduceat(np.abs(moved.T @ moved), starts, axis=0), starts, axis=1)
    # Rounding lets equal pairs tie in any units.
    return np.minimum(largest, 1).round(6)


def descend(root: Node, pvalue: Callable[[Node], float]) -> dict[Node, float]:
    """Each node's adjusted p-value: the least level that rejects it. `pvalue` is asked only of those reached."""
    adjusted = dict.fromkeys(root.walk(), 1.0)
    standing = len(root.leaves)
    level = 0.0
    reached = {root: pvalue(root) / standing}
    while reached:
        node = min(reached, key=reached.__getitem__)
        if (level := max(level, reached.pop(node) * standing)) >= 1:
            break
        adjusted[node] = level
        standing -= not node.children
        reached |= {child: pvalue(child) / len(child.leaves) for child in node.children}
    return adjusted


def smallest_rejected(adjusted: dict[Node, float], level: float) -> list[Node]:
    """The rejected sets of columns within which no smaller one is rejected."""
    rejected = {node for node, pvalue in adjusted.items() if pvalue <= level * (1 + 1e-12) and node.level is None}
    return sorted((node for node in rejected if rejected.isdisjoint(node.children)), key=lambda node: node.columns)
