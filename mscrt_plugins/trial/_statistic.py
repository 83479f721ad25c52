"""The statistic of a cluster-randomized trial, in two stages.

The columns that vary within clusters are fitted on all the rows, where they cost none of the clusters' few degrees of
freedom. An observational study could not do so, as a column's effect between clusters may differ from that within
them, and confound. Here that could only cost power.
"""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Column, Columns, Context, Response, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, span
from mscrt_core.hookspecs import Scorer, Structure
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS

_FEWEST_CLUSTERS = 4


@frozen
class ClusterResiduals:
    """`omnibus` on the clusters' mean residuals in a cluster-randomized trial, and elsewhere `omnibus` itself."""

    name: ClassVar[str] = "cluster-residuals"
    responses: ClassVar[tuple[str, ...]] = INDEPENDENT_FORMS

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        layout = context.layout
        given = context.given
        structure = layout.structure
        if structure is None or layout.strata is None or len(structure.sizes) < _FEWEST_CLUSTERS:
            return context.delegate("omnibus", rng)
        varies = structure.varies_within(given.values)
        encode = partial(one_hot, columns=layout.target)
        rows: Any = context.delegate("omnibus", rng, given=given.take(np.flatnonzero(varies)), features=encode)
        roots = _precisions(structure, rows.leftover) ** 0.5
        clusters = _Clusters(structure, roots / np.linalg.norm(roots), layout.target)
        if not (outcome := span(clusters.weighted(_means(structure, rows.leftover)))[:, 1:]).size:
            return context.delegate("omnibus", rng)
        shared = clusters.weighted(given.take(np.flatnonzero(~varies)).matrix[structure.starts])
        response = Response(outcome, "multivariate") if outcome.shape[1] > 1 else Response(outcome[:, 0])
        terms = Columns(shared[:, np.abs(shared).max(axis=0) > COLLINEAR])
        inner = context.delegate("omnibus", rng, response=response, given=terms, features=clusters.features)
        return _TwoStages(clusters, inner, rows.leftover)


@frozen(eq=False)
class _Clusters:
    """`roots` (clusters,) are those of their weights, and have length 1."""

    structure: Structure
    roots: Floats
    target: tuple[Column, ...]

    def weighted(self, means: Floats) -> Floats:
        """Map (..., clusters, k) to the same, less its weighted mean and times the roots."""
        return self.roots[:, None] * (means - (self.roots**2 @ means)[..., None, :])

    def features(self, candidates: Floats) -> Floats:
        return self.weighted(one_hot(candidates[:, self.structure.starts], self.target))


@frozen(eq=False)
class _TwoStages:
    clusters: _Clusters
    inner: Scorer
    leftover: Floats

    def __call__(self, candidates: Floats) -> Floats:
        return self.inner(self.clusters.features(candidates))


def _means(structure: Structure, values: Floats) -> Floats:
    return np.add.reduceat(values, structure.starts) / structure.sizes[:, None]


def _precisions(structure: Structure, residuals: Floats) -> Floats:
    """(clusters,): 1 / (τ² + σ² / size), with the variances between and within them estimated by moments."""
    sizes = structure.sizes
    means = _means(structure, residuals)
    within = np.square(residuals - means[structure.clusters]).sum() / max(len(residuals) - len(sizes), 1)
    between = max(means.var(axis=0, ddof=1).sum() - within * np.mean(1 / sizes), 0)
    return 1 / (between + within / sizes + 1e-100)
