"""The order of the regressions in the joint law."""

import numpy as np
from numpy.typing import NDArray

from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_plugins._fitting.scaling import within_fences

# A bend counts if its z-score exceeds √(2 log pairs) by this.
_MARGIN = 2.0
_LONGEST_CHAIN = 3
_COLUMNS_AT_ONCE = 512


def regression_order(table: Floats, absent: NDArray[np.bool_], last: NDArray[np.bool_]) -> Ints:
    """The positions of the columns of `table` (n, k): those with the fewest gaps first, and those marked `last` last.

    Any order serves linear relations. But b = a² + noise is no regression of a on b, so a column comes after any whose
    square it follows. Where each follows the other's, the larger correlation decides.
    """
    rows, width = table.shape

    def seen(values: Floats) -> Floats:
        return unit_length(np.where(absent, 0, values - values.mean(axis=0, where=~absent)).round(12))

    scores = seen(unit_length(within_fences(table)))
    squares = seen(np.square(scores))
    bends = unit_length((squares - scores * np.vecdot(scores.T, squares.T)).round(6))
    bar = (np.sqrt(4 * np.log(width)) + _MARGIN) / np.sqrt(rows)
    pairs = []
    for start in range(0, width, _COLUMNS_AT_ONCE):
        part = slice(start, start + _COLUMNS_AT_ONCE)
        forward = np.abs(bends[:, part].T @ scores)
        backward = np.abs(scores[:, part].T @ bends)
        pairs.append(np.argwhere((forward > bar) & (forward > backward)) + np.array([start, 0]))
    causes, followers = np.concatenate(pairs).T
    depth = np.zeros(width, dtype=np.intp)
    for _ in range(_LONGEST_CHAIN):
        # Complete columns come first in any case, so only a column with gaps pushes its followers back.
        np.maximum.at(depth, followers, depth[causes] + absent[:, causes].any(axis=0))
    return np.lexsort((absent.sum(axis=0), depth, last))
