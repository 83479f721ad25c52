"""Learning a discrete graph by greedy neighbourhood selection."""

from collections.abc import Sequence
from itertools import combinations
from statistics import NormalDist

import numpy as np

from mscrt_core import Columns, InputError
from mscrt_core.arrays import Floats, Ints, strata
from mscrt_plugins.discrete._kinds import continuous_among

_CANDIDATES = 60
"""In a wider table, a column looks only at those most correlated with it, and with its closest few."""


def learn_graph(columns: Columns, blocks: Sequence[Ints], penalty: float | None) -> Ints:
    if found := continuous_among(columns):
        raise InputError(f"The family 'discrete' cannot learn this graph: {found}. Use the family 'mixed'.")
    if penalty is not None and not 0 <= penalty < np.inf:
        raise InputError(f"penalty must be a finite number of at least 0, not {penalty!r}.")
    # A missing edge costs validity and a spare one only power, so a column may gain about one by chance.
    default = NormalDist().inv_cdf(1 - 1.5 / max(len(columns), 30))
    threshold = default if penalty is None else penalty * np.sqrt(columns.rows)
    codes = np.array([np.unique(column, return_inverse=True)[1] for column in columns.values.T])
    evidence: dict[tuple[int, int], float] = {}
    for node, candidates in enumerate(_screen(columns)):
        for other, score in _select(codes, node, candidates, threshold).items():
            edge = min(node, other), max(node, other)
            evidence[edge] = max(score, evidence.get(edge, 0))
    edges = _keep_room(codes, evidence, certain=max(threshold, default + 4))
    edges.update(pair for block in blocks for pair in combinations(np.unique(block).tolist(), 2))
    return np.array(sorted(edges), dtype=np.intp).reshape(-1, 2)


def _strata(codes: Ints, chosen: list[int]) -> Ints:
    return strata(codes[chosen].T.astype(float))


def _screen(columns: Columns) -> list[Ints]:
    """The candidate neighbours of each column."""
    count = len(columns)
    if count <= 2 * _CANDIDATES:
        return [np.delete(np.arange(count), node) for node in range(count)]
    matrix = columns.matrix.astype(np.float32)
    widths = np.array([column.width for column in columns])
    bounds = np.concatenate([[0], np.cumsum(widths)])
    closest = np.empty((count, _CANDIDATES), dtype=np.intp)
    for start in range(0, count, 128):
        stop = min(start + 128, count)
        squares = (matrix[:, bounds[start] : bounds[stop]].T @ matrix) ** 2
        squares = np.add.reduceat(squares, bounds[start:stop] - bounds[start], axis=0)
        closeness = np.add.reduceat(squares, bounds[:-1], axis=1) / widths
        closest[start:stop] = np.argsort(-closeness, axis=1)[:, :_CANDIDATES]
    # Two causes of one effect are neighbours, though they need not be correlated.
    return [np.setdiff1d(np.append(near, closest[near[:6], :10]), node) for node, near in enumerate(closest)]


def _select(codes: Ints, node: int, candidates: Ints, threshold: float) -> dict[int, float]:
    """Add the best candidate while one passes, then drop those that later ones made needless."""
    from mscrt_plugins.discrete._kernels import dependence

    def given(chosen: list[int], others: Ints) -> Floats:
        return dependence(codes, node, others, _strata(codes, chosen))

    chosen: list[int] = []
    entry: dict[int, float] = {}
    while len(candidates) and (scores := given(chosen, candidates)).max() > threshold:
        chosen.append(int(candidates[scores.argmax()]))
        entry[chosen[-1]] = scores.max()
        candidates = np.delete(candidates, scores.argmax())
    for other in list(chosen):
        rest = [j for j in chosen if j != other]
        # Half the threshold: strata split by the later columns leave less evidence for a true neighbour.
        if given(rest, np.array([other]))[0] <= threshold / 2:
            chosen = rest
    return {other: entry[other] for other in chosen}


def _keep_room(codes: Ints, evidence: dict[tuple[int, int], float], certain: float) -> set[tuple[int, int]]:
    """Take edges from the strongest down, but no doubtful one that leaves under three rows to a stratum."""
    rows = codes.shape[1]
    neighbours: list[list[int]] = [[] for _ in codes]
    edges = set()
    for a, b in sorted(evidence, key=lambda edge: -evidence[edge]):
        wider = [*neighbours[a], b], [*neighbours[b], a]
        if evidence[a, b] > certain or all(3 * (_strata(codes, near).max() + 1) <= rows for near in wider):
            neighbours[a], neighbours[b] = wider
            edges.add((a, b))
    return edges
