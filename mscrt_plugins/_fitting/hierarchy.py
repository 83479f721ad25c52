"""A tree of columns, tested from the root down (Meinshausen 2008).

A node is tested only once its parent is rejected, at the level times its share of the leaves that are not yet
rejected. The topmost true nulls hold disjoint sets of such leaves, so their levels add up to at most the whole: the
family-wise error holds under any dependence, by the sequential rejection principle (Goeman and Solari 2010).
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from attrs import frozen

from mscrt_core import Column, Columns, one_hot
from mscrt_core.arrays import Floats, Ints, unit_length

# Columns whose correlation is lower hide under a tenth of each other's variance, and need no node of their own.
_LEAST_CORRELATION = 0.3
# Unrelated blocks join a tree one by one. Beyond so many columns, testing each step of that chain would take too long.
_MOST_UNEVEN = 64


@frozen(cache_hash=True)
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
    leaves = [
        Node((j,), tuple(Node((j,), level=level) for level in range(1, column.width)))
        for j, column in enumerate(columns)
    ]
    if len(leaves) == 1:
        return leaves[0]
    values = one_hot(copies, columns)
    moves = (values[1:] - values[:-1]).reshape(-1, values.shape[2])
    tops = dict(enumerate(leaves))
    merges = _linkage(1 - _correlations(columns, moves), "average")
    for number, (one, other, distance, _) in enumerate(merges[:-1], len(leaves)):
        if distance > 1 - _LEAST_CORRELATION:
            break
        pair = tops.pop(int(one)), tops.pop(int(other))
        tops[number] = Node(tuple(sorted(pair[0].columns + pair[1].columns)), pair)
    return Node(tuple(range(len(leaves))), tuple(tops.values()))


def tree_of_table(table: Columns, edges: Ints | None) -> Node:
    """Ward's tree on the distances √(1 - |r|), with its large nodes split evenly.

    With a graph, only the correlations along its `edges` (m, 2) count. They are the ones that exact copies keep, so
    the copies of any node would give the same tree.
    """
    from scipy.cluster.hierarchy import leaves_list

    if len(table) == 1:
        return Node((0,))
    correlations = _correlations(table.columns, table.matrix)
    if edges is not None:
        joined = np.zeros(correlations.shape, dtype=bool)
        joined[*edges.T] = True
        correlations *= joined
    merges = _linkage(np.sqrt(np.subtract(1, correlations, out=correlations), out=correlations), "ward")
    # For each column, the number of the merge that joins it to the next in the order of the leaves.
    last = list(range(len(table)))
    joins = np.zeros(len(table), dtype=np.intp)
    for number, (left, right) in enumerate(merges[:, :2].astype(np.intp).tolist()):
        joins[last[left]] = number
        last.append(last[right])
    order = leaves_list(merges)
    return _split(order, joins[order[:-1]])


def _split(order: Ints, joins: Ints) -> Node:
    """Cut the columns in `order` at the latest of the `joins` between them: in a large node, of its middle third."""
    columns = tuple(sorted(order.tolist()))
    if len(order) == 1:
        return Node(columns)
    margin = len(joins) // 3 * (len(order) > _MOST_UNEVEN)
    cut = margin + int(joins[margin : len(joins) - margin].argmax())
    return Node(columns, (_split(order[: cut + 1], joins[:cut]), _split(order[cut + 1 :], joins[cut + 1 :])))


def _linkage(distances: Floats, method: str) -> Floats:
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    return linkage(squareform(distances, checks=False), method)


def _correlations(columns: Sequence[Column], values: Floats) -> Floats:
    """(t, t), absolute, from the columns' `one_hot` values (m, w). For factors, the largest among their levels."""
    scores = unit_length(values)
    largest = scores.T @ scores
    np.abs(largest, out=largest)
    if len(largest) > len(columns):
        starts = np.cumsum([0] + [column.width for column in columns])[:-1]
        largest = np.maximum.reduceat(np.maximum.reduceat(largest, starts, axis=0), starts, axis=1)
    # Rounding lets equal pairs tie in any units.
    return np.minimum(largest, 1, out=largest).round(6, out=largest)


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
