"""The law of the target given the other columns, from a known mean and covariance."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from mscrt_core import Column, Covariates, InputError
from mscrt_core.arrays import Floats


def conditional_normal(covariates: Covariates, mean: Any, covariance: Any) -> Callable[[int, Generator], Floats]:
    """Return a function that draws a batch (count, n, t)."""
    columns = covariates.layout.target + covariates.layout.given
    width = len(covariates.layout.target)
    if categorical := [column.name for column in columns if column.kind == "categorical"]:
        raise InputError(f"A mean and covariance describe numbers, but {categorical[0]!r} is categorical.")
    centre = np.zeros(len(columns)) if mean is None else _select(mean, columns, "mean", 1)
    matrix = _select(covariance, columns, "covariance", 2)
    spread = np.sqrt(np.abs(np.diag(matrix)))
    spread[spread == 0] = 1
    correlation = matrix / np.outer(spread, spread)
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise InputError("covariance must be symmetric and positive semi-definite.")
    slopes = np.linalg.lstsq(correlation[width:, width:], correlation[width:, :width], rcond=1e-12)[0]
    standard = (covariates.given.values - centre[width:]) / spread[width:]
    fitted = centre[:width] + standard @ slopes * spread[:width]
    values, vectors = np.linalg.eigh(correlation[:width, :width] - correlation[:width, width:] @ slopes)
    root = (vectors * np.sqrt(np.where(values > 1e-14, values, 0))) @ vectors.T * spread[:width]
    return lambda count, rng: fitted + rng.standard_normal((count, *fitted.shape)) @ root


def _select(moment: Any, columns: Sequence[Column], argument: str, dimensions: int) -> Floats:
    """A pandas object is matched by name; an array, by the order of the columns in use."""
    names = [column.name for column in columns]
    if isinstance(moment, pd.Series | pd.DataFrame) and moment.ndim == dimensions:
        if absent := [name for name in names if not all(name in axis for axis in moment.axes)]:
            raise InputError(f"{argument} lacks the column {absent[0]!r}.")
        values = np.asarray(moment.loc[(names,) * 2] if dimensions == 2 else moment.loc[names], dtype=float)
    else:
        values = np.asarray(moment, dtype=float)
        if values.shape != (len(columns),) * dimensions:
            raise InputError(
                f"{argument} has shape {values.shape}, but {len(columns)} columns are in use. Pass one entry "
                "for each, in the table's order, or a pandas object labelled by their names."
            )
        values = values[np.ix_(*[[column.position for column in columns]] * dimensions)]
    if not np.isfinite(values).all():
        raise InputError(f"{argument} holds missing or infinite values.")
    return values
