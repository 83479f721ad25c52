"""Statistics for the goodness of fit of a Gaussian graph (Lin, Tian and Huang). Each looks at the non-edges."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core import Context, Layout
from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_plugins.gaussian._learning import fit_graphical_lasso

# These statistics work on correlations, in which a residual variance is accurate to about 1e-15.
_NEGLIGIBLE = 1e-11
_NOTABLE_P = 0.1


@frozen(eq=False)
class _Structure:
    """The graph, as a matrix and as the lists neighbours[starts[i]:starts[i + 1]]."""

    rows: int
    absent: NDArray[np.bool_]
    joined: Floats
    starts: Ints
    neighbours: Ints

    @classmethod
    def of(cls, layout: Layout) -> "_Structure":
        joined = np.zeros((len(layout.target),) * 2)
        for row, near in zip(joined, layout.neighbours, strict=True):
            row[near.target] = 1
        starts = np.append(0, np.cumsum(joined.sum(axis=1), dtype=np.intp))
        absent = joined + np.eye(len(joined)) == 0
        return cls(layout.rows, absent, joined, starts, np.ascontiguousarray(np.nonzero(joined)[1]))

    @property
    def degrees(self) -> Ints:
        return np.diff(self.starts)

    def f_statistics(self, candidate: Floats) -> Floats:
        """(p, p): the F statistic for adding column j to the regression of column i on its neighbours."""
        from mscrt_plugins.gaussian._kernels import added_correlations

        share = added_correlations(_correlation(candidate), self.starts, self.neighbours, _NEGLIGIBLE)
        freedom = self.rows - 2 - self.degrees[:, None]
        return np.where(self.absent, freedom * share / np.maximum(1 - share, _NEGLIGIBLE), 0)


@frozen(eq=False)
class _FitScorer:
    score: Callable[[Floats], float]
    blame: Callable[[Floats], Floats]

    def __call__(self, candidates: Floats) -> Floats:
        return np.array([self.score(candidate) for candidate in candidates])


def _after(change: Callable[[Floats], Floats], read: Callable[[Floats], Any], candidate: Floats) -> Any:
    return read(change(candidate))


def _correlation(candidate: Floats) -> Floats:
    unit = unit_length(candidate)
    return unit.T @ unit


def _notable_sum(z: Floats) -> float:
    from scipy.special import ndtri

    return float(np.square(z[np.abs(z) > -ndtri(_NOTABLE_P / 2)]).sum())


class _FitStatistic:
    responses: ClassVar[tuple[str, ...]] = ()

    def unsupported(self, layout: Layout) -> str | None:
        for column, near in zip(layout.target, layout.neighbours, strict=True):
            if column.width > 1:
                return (
                    f"it needs numbers, but {column.name!r} has unordered levels. Leave that column out with "
                    "exclude= (--exclude), or pass a function as the statistic"
                )
            if layout.rows - 3 < len(near.target) < len(layout.target) - 1:
                return (
                    f"{column.name!r} has {len(near.target)} neighbours, which takes at least "
                    f"{len(near.target) + 3} rows, not {layout.rows}. Use a sparser graph"
                )
        return None

    def prepare(self, context: Context, rng: Generator) -> _FitScorer:
        structure = _Structure.of(context.layout)
        if (rows := context.layout.structure) is None:
            return _FitScorer(self._score(structure), structure.f_statistics)
        # The levels of clusters and the drift of a series would drown what the copies redraw.
        return _FitScorer(
            *(partial(_after, rows.changes, read) for read in (self._score(structure), structure.f_statistics))
        )

    def _score(self, structure: _Structure) -> Callable[[Floats], float]:
        raise NotImplementedError


@frozen
class FSum(_FitStatistic):
    """Goodness of fit: sum of the F statistics of all missing edges; for many small departures."""

    name = "f-sum"

    def _score(self, structure: _Structure) -> Callable[[Floats], float]:
        return lambda candidate: float(structure.f_statistics(candidate).sum())


@frozen
class FMax(_FitStatistic):
    """Goodness of fit: largest F statistic of a missing edge; for a few large departures."""

    name = "f-max"

    def _score(self, structure: _Structure) -> Callable[[Floats], float]:
        return lambda candidate: float(structure.f_statistics(candidate).max())


@frozen
class Prc(_FitStatistic):
    """Goodness of fit: notable correlations of unjoined pairs, given the neighbours of both."""

    name = "prc"

    def _score(self, structure: _Structure) -> Callable[[Floats], float]:
        from scipy.special import ndtri, stdtr

        from mscrt_plugins.gaussian._kernels import pair_correlations

        degrees = structure.degrees
        union = degrees[:, None] + degrees - structure.joined @ structure.joined
        pairs = np.ascontiguousarray(np.argwhere(np.triu(structure.absent) & (structure.rows - union > 2)))
        freedom = structure.rows - 2 - union[tuple(pairs.T)]

        def score(candidate: Floats) -> float:
            r = pair_correlations(_correlation(candidate), structure.starts, structure.neighbours, pairs, _NEGLIGIBLE)
            t = np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, _NEGLIGIBLE))
            return _notable_sum(ndtri(np.maximum(stdtr(freedom, -t), np.finfo(float).tiny)))

        return score


@frozen
class Erc(_FitStatistic):
    """Goodness of fit: notable correlations between the residuals of unjoined columns."""

    name = "erc"

    def _score(self, structure: _Structure) -> Callable[[Floats], float]:
        first, second = np.nonzero(np.triu(structure.absent))
        freedom = structure.rows - 2 - np.minimum(structure.degrees[first], structure.degrees[second])
        near = np.split(structure.neighbours, structure.starts[1:-1])

        def score(candidate: Floats) -> float:
            correlation = _correlation(candidate)
            contrasts = np.eye(len(near))
            for i, each in enumerate(near):
                gram = correlation[np.ix_(each, each)] + _NEGLIGIBLE * np.eye(len(each))
                contrasts[i, each] = -np.linalg.solve(gram, correlation[each, i])
            covariance = contrasts @ correlation @ contrasts.T
            variance = np.diag(covariance)
            spread = np.sqrt(np.where(variance > _NEGLIGIBLE, variance, np.inf))
            r = covariance[first, second] / (spread[first] * spread[second])
            return _notable_sum(np.sqrt(freedom) * np.arctanh(r.clip(_NEGLIGIBLE - 1, 1 - _NEGLIGIBLE)))

        return score


@frozen
class GlrL1(_FitStatistic):
    """Goodness of fit: likelihood at the graphical lasso that penalizes only the missing edges."""

    name = "glr-l1"

    def _score(self, structure: _Structure) -> Callable[[Floats], float]:
        rows = structure.rows
        penalty = np.sqrt(np.log(len(structure.absent)) / rows) * structure.absent

        def score(candidate: Floats) -> float:
            correlation = _correlation(candidate)
            fitted, _ = fit_graphical_lasso(correlation, penalty, 1e-6)
            variance = candidate.var(axis=0, ddof=1)
            volume = np.linalg.slogdet(fitted)[1] + np.log(variance[variance > 0]).sum()
            misfit = np.trace(np.linalg.solve(fitted, correlation))
            return float(-rows * (volume + len(fitted) * np.log(2 * np.pi)) - (rows - 1) * misfit)

        return score
