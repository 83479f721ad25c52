"""Which of many given columns a fit of the response should keep."""

import numpy as np

from mscrt_core import Columns, Response
from mscrt_core.arrays import Floats, span, unit_length


def relevance(table: Columns, response: Response) -> Floats:
    """For each column x, R²(x, y) or, if larger, a sign of a curve or an interaction.

    Those are R²(x², y) / 2, R²(|x|, |y|) / 3, and a third of the squared correlation of y between rows that are
    neighbours in x. A factor goes by the best of its levels.
    """
    directions = span(response.matrix)[:, 1:]
    sizes = unit_length(np.abs(directions).round(12))
    step = max(1, 2**20 // max(directions.size, table.rows))
    scores = []
    for start in range(0, len(table), step):
        part = table.take(np.arange(start, min(start + step, len(table))))
        linear, curved = (np.square(unit_length(part.matrix**power).T @ directions).sum(1) for power in (1, 2))
        product = np.square(unit_length(np.abs(part.matrix).round(9)).T @ sizes).sum(1)
        ordered = directions[np.argsort(part.matrix.T.round(9), axis=1, kind="stable")]
        local = np.square(np.einsum("jik,jik->jk", ordered[:, 1:], ordered[:, :-1])).sum(1)
        starts = np.cumsum([0] + [column.width for column in part])[:-1]
        scores.append(np.maximum.reduceat(np.max([linear, curved / 2, product / 3, local / 3], axis=0), starts))
    return np.concatenate(scores)
