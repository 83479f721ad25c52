"""An autoregression of order 1 in continuous time, fitted by restricted likelihood. Rows are the last axis."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from mscrt_core.arrays import COLLINEAR, Floats, strata
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import Factor
from mscrt_plugins._fitting.projection import ClusterTerm, Projection

# The search runs over the correlation's inverse tanh, from -0.96 to 0.9998, which stands for a random walk.
_RANGE = (-2.0, 4.5)
_TOLERANCE = 0.02
# So many rows give the correlation to about 0.015, which is all that a filter needs.
_MOST_ROWS = 4_000

Regression = tuple[Floats, Floats, Floats]
"""Columns (k, n), their regressors (d, n), and more regressors (e, n) that enter after the filter."""


@frozen(eq=False)
class Filter:
    """Maps a series x to its innovations, scale * (x - carried * the row before), as Prais and Winsten do."""

    correlation: float
    carried: Floats
    scale: Floats

    @classmethod
    def of(cls, structure: Structure, correlation: float) -> "Filter":
        assert structure.time is not None
        # Rows that are closer than a step count as a step apart, or a near tie would outweigh all other rows.
        steps = np.where(structure.history > 0, 1, np.diff(structure.time, prepend=0).clip(1))
        carried: Floats = np.asarray(correlation**steps if correlation >= 0 else correlation * (structure.history > 0))
        carried[structure.starts] = 0
        return cls(correlation, carried, np.sqrt((1 - correlation**2) / (1 - carried**2)))

    def __call__(self, values: Floats) -> Floats:
        innovations = np.array(values, order="C")
        innovations[..., 1:] -= self.carried[1:] * values[..., :-1]
        innovations *= self.scale
        return innovations

    def transposed(self, innovations: Floats) -> Floats:
        values = innovations * self.scale
        values[..., :-1] -= self.carried[1:] * values[..., 1:]
        return values

    def undo(self, innovations: Floats) -> Floats:
        from mscrt_plugins._fitting._kernels import accumulate

        values = np.ascontiguousarray(innovations / self.scale)
        accumulate(values.reshape(-1, len(self.scale)), self.carried)
        return values

    def variance(self, weights: Floats) -> float:
        """Σ vᵀ R v over the `weights` v (k, n), where R is the correlation of the series."""
        from mscrt_plugins._fitting._kernels import accumulate

        carried = np.array(weights, order="C")
        accumulate(carried, self.carried)
        return float(np.sum(weights * (2 * carried - weights)))

    def intercepts(self, structure: Structure) -> ClusterTerm:
        """What the clusters' own levels become."""
        return ClusterTerm.of(structure.clusters, self(np.ones(len(self.scale))))


def fit_filter(
    structure: Structure, regressions: Sequence[Regression], *, slopes: bool = False, shocks: bool = False
) -> Filter:
    """One correlation for all the regressions' errors, each with a level for every cluster, or `slopes` in time too.

    Unlike the residuals' own correlation, the restricted likelihood is not biased by short series. With `shocks`, each
    time has a level too. Taking those out before the filter would put jumps into series with gaps, so they go after it.
    """
    from scipy.optimize import minimize_scalar

    assert structure.time is not None
    head = Structure(structure.clusters[:_MOST_ROWS], structure.time[:_MOST_ROWS])
    own = _own_terms(head, Filter.of(head, 0.0), slopes)[0]
    reduced = []
    for columns, before, after in regressions:
        fixed = Projection.of(own, before[:, :_MOST_ROWS])
        columns = columns[:, :_MOST_ROWS]
        moving = np.linalg.norm(fixed(columns), axis=1) > COLLINEAR * np.linalg.norm(columns, axis=1)
        reduced.append((fixed(columns[moving]), fixed.basis, after[:, :_MOST_ROWS]))
    if not any(len(columns) for columns, _, _ in reduced):
        return Filter.of(structure, 0.0)

    before = np.where(np.diff(head.clusters, prepend=-1), -1, np.roll(structure.time[:_MOST_ROWS], 1))
    # Rows that agree on their time and the one before have the same filtered shock.
    cells = Factor.of(strata(np.column_stack([structure.time[:_MOST_ROWS], before]))) if shocks else None

    def deviance(point: float) -> float:
        trial = Filter.of(head, float(np.tanh(point)))
        return sum(_deviance(head, trial, slopes, cells, *regression) for regression in reduced)

    best = minimize_scalar(deviance, bounds=_RANGE, method="bounded", options={"xatol": _TOLERANCE}).x
    # Rounding makes the filter the same in any units.
    return Filter.of(structure, float(np.tanh(round(best, 2))))


def _own_terms(structure: Structure, trial: Filter, slopes: bool) -> tuple[tuple[ClusterTerm, ...], float]:
    """Each cluster's filtered level and slope, and the log-determinant of their products."""
    assert structure.time is not None
    terms = tuple[ClusterTerm, ...]()
    volume = 0.0
    for values in map(trial, (np.ones(len(structure.time)), structure.time)[: 1 + slopes]):
        values = terms[0].remove(values) if terms else values
        terms = (*terms, ClusterTerm.of(structure.clusters, values))
        lengths = terms[-1].coefficients(values)
        volume += 2 * np.log(lengths[lengths > 0]).sum()
    return terms, volume


def _deviance(
    structure: Structure,
    trial: Filter,
    slopes: bool,
    cells: Factor | None,
    columns: Floats,
    before: Floats,
    after: Floats,
) -> float:
    """With `cells`, each row counts for the share of it that their means leave."""
    terms, volume = _own_terms(structure, trial, slopes)
    own = Projection(terms, before[:0])
    shares = np.ones(len(trial.scale))
    columns = trial(columns)
    before = trial(before)
    after = np.array(after, order="C")
    ridge = 0.0
    if cells:
        shares = 1 - np.square(cells.unit)
        ridge = COLLINEAR**2
        for each in (columns, before, after):
            cells.add(each, -cells.coordinates(each))
    regressors = own(before)
    volume *= shares.mean()
    volume += np.linalg.slogdet(regressors @ regressors.T + ridge * np.eye(len(before)))[1] - 2 * shares @ np.log(
        trial.scale
    )
    squares = np.square(Projection.of(terms, np.vstack([regressors, after]))(columns)).sum(axis=1).clip(1e-300)
    return float(np.sum((own.freedom * shares.mean() - len(before)) * np.log(squares) + volume))
