"""Whether a column's logistic model predicts it without error. This never sees the response."""

import numpy as np

from mscrt_core import Columns, Covariates
from mscrt_core.arrays import Ints, span
from mscrt_plugins.mixed._logistic import regress


def check(covariates: Covariates, position: int) -> str | None:
    near = covariates.layout.neighbours[position]
    values = np.hstack([covariates.target[:, near.target], covariates.given.take(near.given).values])
    levels, codes = np.unique(covariates.target[:, position], return_inverse=True)
    if len(levels) == 1 or not _is_separated(codes, Columns(values, covariates.layout.around(position))):
        return None
    return (
        f"A logistic model of its neighbours predicts {covariates.layout.target[position].name!r} without error, so "
        "the p-value cannot be trusted. Leave out any column that it was computed from."
    )


def _is_separated(codes: Ints, neighbours: Columns) -> bool:
    """Whether a linear rule gets every row right, with too many rows for that to be chance."""
    terms = span(neighbours.matrix)
    if len(codes) - np.bincount(codes).max() < 4 * terms.shape[1]:
        return False
    return np.array_equal((terms @ regress(terms, codes, prior_variance=1e6)).argmax(axis=1), codes)
