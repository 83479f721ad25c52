"""Learning a graph of mixed columns as a Gaussian graph of their scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mscrt_core import Column, Columns, family
from mscrt_core.arrays import Floats, Ints


def learn_graph(columns: Columns, blocks: Sequence[Ints], penalty: float | None) -> Ints:
    scores = [_scores(values, column) for values, column in zip(columns.values.T, columns, strict=True)]
    owner = np.repeat(np.arange(len(columns)), [part.shape[1] for part in scores])
    # The indicators of one column exclude each other, which no penalty should have to explain.
    own = [np.array([j]) for j, part in enumerate(scores) if part.shape[1] > 1]
    wide_blocks = [np.flatnonzero(np.isin(owner, block)) for block in [*blocks, *own]]
    gaussian: Any = family("gaussian")
    found = gaussian.learn_graph(Columns(np.hstack(scores)), blocks=wide_blocks, penalty=penalty)
    edges = np.sort(owner[np.asarray(found, dtype=np.intp).reshape(-1, 2)], axis=1)
    return np.unique(edges[edges[:, 0] != edges[:, 1]], axis=0)


def _scores(values: Floats, column: Column) -> Floats:
    """(n, k): indicators of all levels but the commonest, or else the normal scores."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    levels, counts = np.unique(values, return_counts=True)
    if column.kind == "categorical" and len(levels) > 2:
        return (values[:, None] == np.delete(levels, counts.argmax())).astype(float)
    return ndtri(rankdata(values) / (len(values) + 1))[:, None]
