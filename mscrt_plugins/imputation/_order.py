"""The order of the regressions in the joint law."""

import numpy as np
from numpy.typing import NDArray

from mscrt_core.arrays import Floats, Ints, unit_length

# A bend counts if its z-score exceeds √(2 log pairs) by this.
_MARGIN = 2.0
_LONGEST_CHAIN = 3
_COLUMNS_AT_ONCE = 512


def regression_order(table: Floats, absent: NDArray[np.bool_], last: NDArray[np.bool_]) -> Ints:
    """The positions of the columns of `table` (n, k): those with the fewest gaps first, and those marked `last` last.

    Any order serves linear relations. But b = a² + noise is no regression of a on b, so a column comes after any whose
    square it follows. That is judged by the correlation of ranks, in which a monotone curve does not show.
    """
    from scipy.stats import rankdata

    rows, width = table.shape
    ranks = unit_length(rankdata(table, axis=0))
    squares = unit_length(np.square(ranks))
    bends = unit_length((squares - ranks * np.vecdot(ranks.T, squares.T)).round(6))
    bar = (np.sqrt(4 * np.log(width)) + _MARGIN) / np.sqrt(rows)
    pairs = []
    for start in range(0, width, _COLUMNS_AT_ONCE):
        part = slice(start, start + _COLUMNS_AT_ONCE)
        forward, backward = np.abs(bends[:, part].T @ ranks), np.abs(ranks[:, part].T @ bends)
        pairs.append(np.argwhere((forward > bar) & (forward > backward) & ~last[part, None]) + np.array([start, 0]))
    causes, followers = np.concatenate(pairs).T
    depth = np.zeros(width, dtype=np.intp)
    for _ in range(_LONGEST_CHAIN):
        # Complete columns come first in any case, so only a column with gaps pushes its followers back.
        np.maximum.at(depth, followers, depth[causes] + absent[:, causes].any(axis=0))
    return np.lexsort((absent.sum(axis=0), depth, last))
