"""Moran's test of whether rows that are near in the given columns are correlated in something else."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mscrt_core.arrays import Floats, unit_length

# Few neighbours see the finest structure, and the coarse one is left to the curved terms.
_NEIGHBOURS = 2
# The distances take the square of the rows in time and memory.
_MOST_ROWS = 1_000


def moran_scores(given: Floats, values: Floats) -> Floats:
    """Moran's z-scores (k,) of `values` (n, k), between each row and its nearest by the ranks of `given` (n, s).

    z = Σ w_ij v_i v_j / √Σ (w_ij v_i v_j)², over the pairs i < j, with w_ij the number of times that they are nearest.
    """
    from scipy.spatial.distance import cdist
    from scipy.stats import rankdata

    step = -(-len(given) // _MOST_ROWS)
    ranks = rankdata(given[::step].round(6), axis=0)
    values = unit_length(values[::step])
    distance = cdist(ranks, ranks, "cityblock")
    rows = np.arange(len(ranks))
    # Among equally near rows each takes the next ones, or all would take the same few.
    distance += sliding_window_view(np.tile(rows / (4 * len(rows)), 2), len(rows))[:0:-1]
    np.fill_diagonal(distance, np.inf)
    nearest = np.empty((len(rows), _NEIGHBOURS), dtype=np.intp)
    for found in nearest.T:
        distance[rows, distance.argmin(axis=1, out=found)] = np.inf
    pairs = np.sort(np.column_stack([rows.repeat(_NEIGHBOURS), nearest.ravel()]), axis=1)
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    products = counts[:, None] * values[pairs[:, 0]] * values[pairs[:, 1]]
    # The larger of the two variances: neighbours that are merely noisy together are no evidence.
    variance = np.maximum(np.square(products).sum(axis=0), np.square(counts).sum() / len(rows) ** 2)
    return products.sum(axis=0) / np.sqrt(variance)
