"""Learning a graph of mixed columns, as a Gaussian graph of normal scores and indicators of levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mscrt_core import Columns, family
from mscrt_core.arrays import Ints


def learn_graph(columns: Columns, blocks: Sequence[Ints], penalty: float | None) -> Ints:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ordered = np.array([column.kind != "categorical" for column in columns])
    scores = np.where(ordered, ndtri(rankdata(columns.values, axis=0) / (columns.rows + 1)), columns.values)
    gaussian: Any = family("gaussian")
    return gaussian.learn_graph(Columns(scores, columns.columns), blocks=blocks, penalty=penalty)
