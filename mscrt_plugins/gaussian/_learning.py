"""Learning a Gaussian graph by the graphical lasso."""

from collections.abc import Sequence

import numpy as np

from mscrt_core import Columns, InputError
from mscrt_core.arrays import Floats, Ints

_MOST_COLUMNS = 5_000


def fit_graphical_lasso(correlation: Floats, penalty: Floats, tolerance: float) -> tuple[Floats, Floats]:
    from mscrt_plugins.gaussian._kernels import graphical_lasso

    # Constant or collinear columns that are joined without a penalty would make the fit singular.
    ridged = correlation.copy()
    np.fill_diagonal(ridged, 1 + 1e-8)
    return graphical_lasso(ridged, penalty, tolerance)


def learn_edges(columns: Columns, blocks: Sequence[Ints], penalty: float | None) -> Ints:
    owner = np.repeat(np.arange(len(columns)), [column.width for column in columns])
    if len(owner) > _MOST_COLUMNS:
        raise InputError(
            f"The graphical lasso is limited to {_MOST_COLUMNS:,} columns, as it holds several p × p matrices "
            f"({32 * len(owner) ** 2 / 1e9:.1f} GB here). Learn the graph in parts, or use band_graph or block_graph."
        )
    if penalty is None:
        # Half the penalty that would keep false edges out: a missed edge costs validity, a false one only power.
        penalty = 0.5 * np.sqrt(np.log(max(len(owner), 2)) / columns.rows)
    free = np.zeros((len(columns), len(columns)), dtype=bool)
    for block in blocks:
        free[np.ix_(block, block)] = True
    weights = np.where(free[np.ix_(owner, owner)], 0.0, penalty)
    # Only a block with more columns than there are rows needs a penalty on its diagonal to have a fit.
    np.fill_diagonal(weights, penalty * (free.sum(axis=1)[owner] >= columns.rows - 1))
    _, coefficients = fit_graphical_lasso(columns.matrix.T @ columns.matrix / columns.rows, weights, 1e-5)
    one, other = np.nonzero(coefficients)
    free[owner[one], owner[other]] = True
    return np.argwhere(np.triu(free | free.T, 1))
