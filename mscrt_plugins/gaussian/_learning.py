"""Learning a Gaussian graph by the graphical lasso or, on many columns, by a lasso for each."""

from collections.abc import Sequence

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_core.engine import Options, Workers
from mscrt_plugins._fitting.lasso import lasso

# The graphical lasso takes time by the cube of the columns, in one compiled call that nothing can interrupt.
_MOST_JOINTLY = 300


def fit_graphical_lasso(correlation: Floats, penalty: Floats, tolerance: float) -> tuple[Floats, Floats]:
    from mscrt_plugins.gaussian._kernels import graphical_lasso

    # Constant or collinear columns that are joined without a penalty would make the fit singular.
    ridged = correlation.copy()
    np.fill_diagonal(ridged, 1 + 1e-8)
    return graphical_lasso(ridged, penalty, tolerance)


def learn_edges(columns: Columns, blocks: Sequence[Ints], penalty: float | None, progress: bool | None) -> Ints:
    owner = np.repeat(np.arange(len(columns)), [column.width for column in columns])
    if penalty is None:
        # Half the penalty that would keep false edges out: a missed edge costs validity, a false one only power.
        penalty = 0.5 * np.sqrt(np.log(max(len(owner), 2)) / columns.rows)
    if len(owner) <= _MOST_JOINTLY:
        pairs = _jointly(columns, owner, blocks, penalty)
    else:
        pairs = _column_by_column(columns.matrix, penalty, progress)
    within = (np.stack(np.meshgrid(block, block), axis=-1).reshape(-1, 2) for block in blocks)
    edges = np.unique(np.sort(np.vstack([owner[pairs], *within]), axis=1), axis=0)
    return edges[edges[:, 0] < edges[:, 1]]


def _jointly(columns: Columns, owner: Ints, blocks: Sequence[Ints], penalty: float) -> Ints:
    free = np.zeros((len(columns), len(columns)), dtype=bool)
    for block in blocks:
        free[np.ix_(block, block)] = True
    weights = np.where(free[np.ix_(owner, owner)], 0.0, penalty)
    # Only a block with more columns than there are rows needs a penalty on its diagonal to have a fit.
    np.fill_diagonal(weights, penalty * (free.sum(axis=1)[owner] >= columns.rows - 1))
    return np.argwhere(fit_graphical_lasso(columns.matrix.T @ columns.matrix / columns.rows, weights, 1e-5)[1])


def _column_by_column(matrix: Floats, penalty: float, progress: bool | None) -> Ints:
    """A lasso of each column on the others (Meinshausen and Bühlmann 2006). It holds no p × p matrix."""
    terms = np.asfortranarray(unit_length(matrix))
    positions = range(matrix.shape[1])
    with Workers(Options.of({"progress": progress, "n_jobs": 1})) as workers:
        workers.expect(len(positions), "columns")
        taken = workers.map(lambda terms, j: lasso(terms, terms[:, j], penalty, barred=j), terms, positions)
    return np.column_stack([np.repeat(positions, list(map(len, taken))), np.concatenate(taken)])
