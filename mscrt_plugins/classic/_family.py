"""Copies drawn from a known law of the target given the other columns (Candès, Fan, Janson and Lv 2018)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Column, Covariates, InputError, Layout
from mscrt_core.arrays import Floats
from mscrt_plugins.classic._normal import conditional_normal


@frozen(eq=False)
class KnownDraw:
    """A known law has no parameter to condition away, so its sufficient statistic is empty."""

    columns: tuple[int, ...]
    draw: Callable[[int, Generator], Floats]
    independent = True
    stuck = "the distribution that was passed gives it no variance"

    def sufficient_statistic(self, state: Floats) -> Floats:
        return np.empty((len(state), 0))

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        return self.draw(len(state), rng)


@frozen(eq=False)
class Classic:
    """Draws the target from a law that you know: your own sampler, or a known mean and covariance.

    Args:
        sampler: a function (given, rng) that returns one draw (n, t) of the target, with categorical columns
            as their levels. `given` is a pandas frame of the given columns.
        mean, covariance: of a Gaussian law of all columns in use, as pandas objects labelled by name, or as
            arrays in the table's order. The mean defaults to 0. Estimates from the data under test are not valid.
    """

    sampler: Callable[[pd.DataFrame, Generator], Any] | None = None
    mean: Any = None
    covariance: Any = None
    name = "classic"
    assumption = "the target follows the distribution that was passed, given the other columns"

    def __attrs_post_init__(self) -> None:
        if self.sampler is not None and not callable(self.sampler):
            raise InputError(f"sampler must be a function (given, rng), not {self.sampler!r}.")
        if self.sampler is not None and (self.covariance is not None or self.mean is not None):
            raise InputError("Pass either a sampler, or a mean and covariance; not both.")

    def unsupported(self, layout: Layout) -> str | None:
        if self.sampler is None and self.covariance is None:
            return "it needs the target's distribution. Pass family('classic', sampler=...) or mean= and covariance="
        return None

    def updates(self, covariates: Covariates) -> Sequence[KnownDraw]:
        target = covariates.layout.target
        if self.sampler is None:
            draw = conditional_normal(covariates, self.mean, self.covariance)
            return [KnownDraw(tuple(range(len(target))), draw)]
        sampler = self.sampler
        rows = covariates.layout.rows
        decoded = {c.name: _decode(v, c) for c, v in zip(covariates.given, covariates.given.values.T, strict=True)}
        given = pd.DataFrame(decoded, index=range(rows))

        def sample(count: int, rng: Generator) -> Floats:
            return np.stack([_encode(sampler(given.copy(), rng), target, rows) for _ in range(count)])

        return [KnownDraw(tuple(range(len(target))), sample)]

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, None]:
        if self.covariance is None:
            raise InputError(
                "A sampler does not give the distribution of the given columns, so there is nothing to simulate."
            )
        mean = np.zeros(len(self.covariance)) if self.mean is None else self.mean
        values = rng.multivariate_normal(mean, self.covariance, size=rows)
        return pd.DataFrame(values, columns=getattr(self.covariance, "columns", None)), None


def _decode(values: Floats, column: Column) -> Any:
    return pd.Index(column.levels)[values.astype(int)].to_numpy() if column.kind == "categorical" else values


def _encode(drawn: Any, target: Sequence[Column], rows: int) -> Floats:
    names = [column.name for column in target]
    if isinstance(drawn, pd.DataFrame) and set(drawn.columns) == set(names):
        drawn = drawn[names]
    values = np.asarray(drawn)
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != (rows, len(target)):
        raise InputError(f"The sampler returned shape {values.shape}, not {(rows, len(target))}: rows by targets.")
    encoded = np.empty(values.shape)
    for j, column in enumerate(target):
        categorical = column.kind == "categorical"
        encoded[:, j] = pd.Index(column.levels).get_indexer(values[:, j]) if categorical else values[:, j]
        if categorical and encoded[:, j].min() < 0:
            raise InputError(
                f"The sampler drew {values[encoded[:, j].argmin(), j]!r} for {column.name!r}, whose levels in the "
                f"data are {list(column.levels)}. If the distribution has other levels, code the column as numbers."
            )
    return encoded
