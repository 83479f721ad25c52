"""Conditional permutation (Berrett, Wang, Barber and Samworth 2020) within clusters, under a fitted pairwise law.

The law tilts any base law of a cluster by the given columns and by the neighbours in time. A swap within the cluster
cancels the base law, so the fit is a logistic regression on pairs of rows (Liang and Qin 2000).
"""

from collections.abc import Sequence

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Column, Covariates, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, Ints
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.projection import ClusterTerm
from mscrt_plugins._fitting.whitening import is_crossed, levels, trends
from mscrt_plugins.dependent._terms import with_curves

# Swaps tried for each row in one sweep. A swap touches two rows, and links in time make most of them fail.
_ROUNDS = 2
_LINKED_ROUNDS = 6
# Each row is paired with so many others, which gives nearly the precision of all pairs, within a bound on the cost.
_PARTNERS = 12
_MOST_PAIRS = 60_000
# The prior variances of standardized coefficients: wide for what the target is expected to follow, narrow for curves.
_WIDE = 4.0
_NARROW = 0.1
_MOST_ITERATIONS = 200


@frozen(eq=False)
class Swaps:
    """Exchanges the rows of `columns` within clusters. The fields are those of the kernel `swap_rows`."""

    columns: tuple[int, ...]
    kinds: tuple[Column, ...]
    structure: Structure
    scale: Floats
    odds: Floats
    links: Floats
    pull: Floats
    assumption: str
    exact = False
    stuck = "the other columns and its own past predict it without error. Leave out any column that determines it"

    def sufficient_statistic(self, state: Floats) -> Floats:
        """Each cluster's values in order."""
        ordered = [own[np.lexsort((*own.T, self.structure.clusters))] for own in state[:, :, self.columns]]
        return np.reshape(ordered, (len(state), -1))

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        from mscrt_plugins.dependent._kernels import swap_rows

        own = state[:, :, self.columns]
        structure = self.structure
        features = np.ascontiguousarray(_centred(own, self.kinds, structure) / self.scale)
        first = structure.starts[structure.clusters]
        sizes = structure.sizes[structure.clusters]
        rounds = _LINKED_ROUNDS if len(self.pull) else _ROUNDS
        sources = swap_rows(features, self.odds, self.links, self.pull, first, sizes, rounds, rng)
        return np.take_along_axis(own, sources[..., None], axis=1)


def _centred(values: Floats, kinds: Sequence[Column], structure: Structure) -> Floats:
    """(..., n, w) around each cluster's mean, which a swap keeps and which stands in for a missing neighbour."""
    return ClusterTerm.of(structure.clusters).remove(one_hot(values, kinds).mT).mT


def fitted_swaps(covariates: Covariates, columns: Sequence[int], structure: Structure, lags: int) -> Swaps:
    layout = covariates.layout
    kinds = tuple(layout.target[j] for j in columns)
    features = _centred(covariates.target[:, columns], kinds, structure)
    scale = np.where(features.any(axis=0), features.std(axis=0), np.inf)
    terms, variances, words = _terms(covariates, columns, structure, (features / scale).T)
    links = _links(structure, lags)
    slopes, pull = _fit(features / scale, terms, variances, links, structure)
    parts = [words, f"{lags} neighbour{'s' * (lags > 1)} in time on either side" * bool(lags)]
    parts += [trends(structure)[1], "an intercept for each cluster" * (structure.kind != "time")]
    assumption = f"the target follows a fitted logistic regression on {' and '.join(filter(None, parts))}"
    assumption += "; no edge is missing from the graph" * layout.has_graph
    return Swaps(tuple(columns), kinds, structure, scale, np.ascontiguousarray(terms @ slopes), links, pull, assumption)


def _terms(
    covariates: Covariates, columns: Sequence[int], structure: Structure, features: Floats
) -> tuple[Floats, Floats, str]:
    """The terms (n, d) that vary within clusters, with variance 1, their prior variances, and their name."""
    near, positions = covariates.layout.outside(columns)
    given = covariates.given.take(positions)
    rows = covariates.layout.rows
    held = one_hot(covariates.target[:, near], [covariates.layout.target[j] for j in near]).T
    linear = np.vstack([trends(structure)[0], held - held.mean(axis=1, keepdims=True), given.matrix.T])
    if is_crossed(structure):
        # What the further levels fit of the target's own `features` (w, n) stands for all their indicators.
        linear = np.vstack([linear, (features - levels(structure).remove(features)).round(9)])
    curved, words = with_curves(given, rows - len(structure.sizes) - len(linear))
    parts = [linear, curved[given.matrix.shape[1] :]]
    if structure.time is not None:
        steps = structure.changes(given.matrix).T
        parts += [steps, np.roll(steps, -1, axis=1)]
    terms = np.vstack(parts)
    centred = ClusterTerm.of(structure.clusters).remove(terms)
    varies = np.linalg.norm(centred, axis=1) > COLLINEAR * np.linalg.norm(terms, axis=1)
    variances = np.where(np.arange(len(terms)) < len(linear), _WIDE, _NARROW)
    return (centred[varies] / centred[varies].std(axis=1, keepdims=True)).T, variances[varies], words * bool(len(given))


def _links(structure: Structure, lags: int) -> Floats:
    """(lags, n): how closely each row follows the one so many rows before. It fades across a gap."""
    links = np.zeros((lags, len(structure.clusters)))
    if structure.time is None or not lags:
        return links
    time = structure.time
    clusters = structure.clusters
    usual = np.median(np.diff(time)[np.diff(clusters) == 0])
    for lag, row in enumerate(links, start=1):
        same = np.flatnonzero(clusters[lag:] == clusters[:-lag]) + lag
        row[same] = np.minimum(lag * usual / (time[same] - time[same - lag]), 1)
    return np.where(structure.history >= np.arange(1, lags + 1)[:, None], 1, links)


def _pairs(structure: Structure) -> tuple[Ints, Ints, float]:
    """Pairs of rows of one cluster, and the weight that gives them together the information of the rows."""
    rng, sizes = np.random.default_rng(0), structure.sizes[structure.clusters]  # Any fixed choice of pairs will do.
    one = np.repeat(np.flatnonzero(sizes > 1), _PARTNERS)
    if len(one) > _MOST_PAIRS:
        one = one[np.sort(rng.choice(len(one), _MOST_PAIRS, replace=False))]
    first = structure.starts[structure.clusters[one]]
    other = np.asarray(first + (one - first + rng.integers(1, sizes[one])) % sizes[one], dtype=np.intp)
    return one, other, (len(sizes) - len(structure.sizes)) / len(one)


def _fit(
    features: Floats, terms: Floats, variances: Floats, links: Floats, structure: Structure
) -> tuple[Floats, Floats]:
    """Return the slopes (d, w) of the `features` (n, w) on the `terms` (n, d), and the pull (lags, w) of neighbours."""
    from scipy.optimize import minimize
    from scipy.special import expit

    one, other, weight = _pairs(structure)
    differ = (features[one] != features[other]).any(axis=1)
    one = one[differ]
    other = other[differ]
    change = features[one] - features[other]
    apart = terms[one] - terms[other]
    pulls = np.zeros((len(links), *change.shape))
    for lag, (link, own) in enumerate(zip(links, pulls, strict=True), start=1):
        around = np.zeros_like(features)
        around[lag:] += link[lag:, None] * features[:-lag]
        around[:-lag] += link[lag:, None] * features[lag:]
        mutual = np.where(np.abs(one - other) == lag, link[np.maximum(one, other)], 0)
        own[:] = change * (around[one] - around[other] + mutual[:, None] * change)
    precision = 1 / np.append(variances, np.full(len(links), _WIDE))[:, None]
    shape = (len(precision), features.shape[1])
    count = len(variances)

    def objective(point: Floats) -> tuple[float, Floats]:
        point = point.reshape(shape)
        margin = np.vecdot(apart @ point[:count], change) + np.einsum("jpw,jw->p", pulls, point[count:])
        doubt = weight * expit(-margin)
        slope = np.vstack([apart.T @ (change * doubt[:, None]), np.einsum("jpw,p->jw", pulls, doubt)])
        value = weight * np.logaddexp(0, -margin).sum() + np.sum(precision * point**2) / 2
        return value, (precision * point - slope).ravel()

    point = np.zeros(shape[0] * shape[1])
    if point.size:
        point = minimize(objective, point, jac=True, method="L-BFGS-B", options={"maxiter": _MOST_ITERATIONS}).x
    return point.reshape(shape)[:count], np.ascontiguousarray(point.reshape(shape)[count:])
