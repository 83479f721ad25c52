"""Functions of some columns, beyond the linear ones, that a regression on them may need."""

from collections.abc import Callable, Iterator

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import Floats, Ints, independent_columns, unit_length

# A regression on all terms leaves so many rows to estimate its noise from. The other two bound time and memory.
_ROWS_KEPT = 50
_MOST_TERMS = 300
_MOST_CELLS = 20_000_000
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)
# Fewer distinct values than the spline has terms are followed exactly by indicators instead.
_SPLINE_VALUES = 4 + len(_KNOTS)
# The local shapes are computed from this many rows, which bounds their cost at a small eigenproblem.
_LANDMARKS = 160
# More shapes than the first number cost much power, and more than the second are poorly resolved by the landmarks.
_MOST_SHAPES = 48
_FINEST_SHAPES = 128
# With more columns than shapes, the leading shapes are all but linear.
_MOST_COLUMNS = _MOST_SHAPES
# The kernel falls by e over this share of the mean distance between rows.
_REACH = 0.5


def curved_terms(
    columns: Columns, limit: int | None = None, *, local: bool = True, fine: bool = False
) -> Iterator[tuple[str, Floats]]:
    """Terms for a regression on `columns`, in sets: squares, products, cubes, splines and local shapes.

    Each of the first four sets is given for all columns or for none. Local shapes follow what the others miss: they
    are the leading eigenvectors of the kernel that a forest of random trees tends to. No term depends on the
    columns' units, nor on a column that is a combination of earlier ones.

    Args:
        columns: what to take functions of.
        limit: the most terms in all. There are never more than 300, and 50 rows are always left over.
        local: whether to give the local shapes.
        fine: whether to give up to 128 of them, one for every three rows, in place of 48.

    Returns:
        Each set's name and its terms (n, k), the most often needed first.

    Examples:
        >>> import numpy as np, mscrt_core as mscrt
        >>> columns = mscrt.Columns(np.random.default_rng(0).normal(size=(100, 3)))
        >>> [(name, terms.shape[1]) for name, terms in mscrt.curved_terms(columns, 12)]
        [('squares', 3), ('products', 3), ('cubes', 3), ('local shapes', 3)]
    """
    if not len(columns) or columns.rows <= _ROWS_KEPT or (limit is not None and limit < 1):
        return
    kept = independent_columns(columns.matrix)
    room = min(columns.rows - _ROWS_KEPT - 1 - len(kept), _MOST_TERMS, _MOST_CELLS // columns.rows)
    if (limit := room if limit is None else min(limit, room)) < 1:
        return
    matrix = columns.matrix[:, kept]
    # Each column's long tail points up, so that its sign does not decide the order of its spline terms.
    matrix *= np.where(np.vecdot(matrix.T, np.square(matrix.T)) < -1e-6, -1, 1)
    owners = np.repeat(np.arange(len(columns)), [column.width for column in columns])[kept]
    distinct = 1 + (np.diff(np.sort(matrix, axis=0), axis=0) > 1e-6).sum(axis=0)
    pairs = (len(owners) ** 2 - np.square(np.bincount(owners)).sum()) // 2
    bends = np.clip(distinct - 4, 0, len(_KNOTS))
    term_sets: list[tuple[str, int, Callable[[], Floats]]] = [
        ("squares", (distinct > 2).sum(), lambda: matrix[:, distinct > 2] ** 2),
        ("products", pairs, lambda: _products(matrix, owners)),
        ("cubes", (distinct > 3).sum(), lambda: matrix[:, distinct > 3] ** 3),
        ("splines", bends.sum(), lambda: np.hstack([_spline(each) for each in matrix.T[bends > 0]])),
    ]
    for name, size, build in term_sets:
        if 0 < size <= limit:
            limit -= int(size)
            yield name, build()
    shapes = int(np.clip(fine * columns.rows // 3, _MOST_SHAPES, _FINEST_SHAPES))
    if local and limit and len(kept) <= _MOST_COLUMNS and (len(kept) > 1 or distinct.max(initial=0) > _SPLINE_VALUES):
        yield "local shapes", _local_shapes(matrix, min(limit, shapes))


def _products(matrix: Floats, owners: Ints) -> Floats:
    first, second = np.nonzero(owners[:, None] < owners)
    # Column by column, as gathering both factors first would take ten times as long on a tall table.
    columns = np.ascontiguousarray(matrix.T)
    products = np.empty((len(first), len(matrix)))
    done = 0
    for j in np.unique(first).tolist():
        later = columns[second[done] :]
        np.multiply(columns[j], later, out=products[done : done + len(later)])
        done += len(later)
    return products.T


def _spline(column: Floats) -> Floats:
    values = np.unique(column.round(6))
    if len(values) <= _SPLINE_VALUES:
        return (column.round(6)[:, None] == values[4:]).astype(float)
    # Quantiles of the distinct values stay apart where most rows share one value. With the cubic these terms
    # span a cubic spline, and unlike max(0, x - knot) they never vanish to rounding.
    return np.abs(column[:, None] - np.quantile(values, _KNOTS)) ** 3


def _local_shapes(matrix: Floats, count: int) -> Floats:
    """Nyström's eigenvectors of exp(-city-block distance between the rows' ranks)."""
    from scipy.spatial.distance import cdist
    from scipy.stats import rankdata

    ranks = np.empty(matrix.shape)
    # All columns at once would take seven times their memory.
    for part in np.array_split(np.arange(matrix.shape[1]), min(matrix.shape[1], 1 + matrix.size // 2**20)):
        ranks[:, part] = rankdata(matrix[:, part].round(6), axis=0)
    landmarks = ranks[np.unique(np.linspace(0, len(ranks) - 1, _LANDMARKS).astype(int))]
    among = cdist(landmarks, landmarks, "cityblock")
    reach = max(_REACH * among.mean(), 1.0)
    kernel = np.exp(-among / reach)
    kernel -= kernel.mean(axis=0)
    strength, axes = np.linalg.eigh(kernel - kernel.mean(axis=1, keepdims=True))
    axes = axes[:, strength > 1e-8][:, ::-1][:, :count]
    shapes = np.empty((len(ranks), axes.shape[1]))
    step = 2**17 // _LANDMARKS
    for run in (slice(start, start + step) for start in range(0, len(ranks), step)):
        shapes[run] = np.exp(cdist(ranks[run], landmarks, "cityblock") / -reach) @ axes
    return unit_length(shapes)
