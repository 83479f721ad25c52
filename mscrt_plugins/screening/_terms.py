"""The terms of the given columns, which all the regressions of a screen share."""

import threading
from weakref import WeakKeyDictionary

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import Columns, Layout, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats, span, unit_length
from mscrt_plugins._fitting.terms import curved_terms

# Each costs a pass over the rows in every fit. This admits the squares, products and cubes of 8 columns.
_MOST_CURVED = 48
# Curves level off at so many standard deviations, or an outlying row would get a term to itself.
_REACH = 4.0
_ROWS_PER_TERM = 4
_known: WeakKeyDictionary[Columns, "Terms"] = WeakKeyDictionary()
_lock = threading.Lock()


@frozen(eq=False)
class Terms:
    """`linear` (d, n), the intercept first, are orthogonal to each other and to the `curved` (c, n).

    All have a mean square of 1. The curved ones and their `squares` are searched in single precision.
    """

    linear: Floats
    curved: NDArray[np.float32]
    squares: NDArray[np.float32]


def terms_of(given: Columns) -> Terms:
    with _lock:
        if given not in _known:
            _known[given] = _build(given)
        return _known[given]


def _build(given: Columns) -> Terms:
    basis, root = span(given.matrix), np.sqrt(given.rows)
    term_sets = curved_terms(Columns(given.matrix.clip(-_REACH, _REACH)), _MOST_CURVED, local=False)
    curved = unit_length(np.vstack([basis.T[:0], *(terms.T for _, terms in term_sets)]), axis=1)
    curved -= (curved @ basis) @ basis.T
    curved = (root * unit_length(curved[np.vecdot(curved, curved) > COLLINEAR], axis=1)).astype(np.float32)
    return Terms(np.ascontiguousarray(root * basis.T), curved, np.square(curved))


def too_many_given(layout: Layout) -> str | None:
    if (width := rank_bound(layout.given)) * _ROWS_PER_TERM <= layout.rows:
        return None
    return f"it fits all {width} given columns, too many for {layout.rows} rows. Use 'auto', or give fewer columns"
