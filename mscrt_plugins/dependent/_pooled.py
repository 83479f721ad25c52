"""Copies under a fitted mixed model, x = Zβ + Σ u_k + e, which redraw what clusters or relatives share too.

Its variance components are fitted to the observed target, so these copies are approximate. Rows are the last axis.
"""

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Column, Covariates, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, Ints, span, strata
from mscrt_core.hookspecs import LocalUpdate, Structure
from mscrt_plugins._fitting.components import cluster_terms
from mscrt_plugins._fitting.covariance import Covariance, fit_covariance
from mscrt_plugins._fitting.projection import Projection
from mscrt_plugins.dependent._delegated import TOO_FEW, Held
from mscrt_plugins.dependent._terms import with_followed

# So many columns each get variance components of their own. More share one fit, which bounds the time.
_MOST_FITS = 12
# No threshold model reaches a genotype's likeness among relatives, so so many leading axes of a kinship are held.
_MOST_AXES = 24
_ROWS_PER_AXIS = 25
# The latent law is tuned on about so many cells, in so many rounds, and is never more than so much sharper.
_CELLS_TUNED = 4_000
_ROUNDS = 20
_SHARPEST = 30.0


@frozen(eq=False)
class _Law:
    """Of one feature: its `mean` (n,), plus W⁻¹ of a whitened residual that is orthogonal to the regressors."""

    covariance: Covariance
    fixed: Projection
    mean: Floats
    length: float

    @classmethod
    def of(cls, covariance: Covariance, fixed: Projection, values: Floats) -> tuple["_Law", Floats]:
        """By generalized least squares of `values` (n,). Also the direction of their whitened residual."""
        white = covariance.whiten(values - values.mean())
        residual = fixed(white.copy())
        length = float(np.linalg.norm(residual))
        if length <= COLLINEAR * np.linalg.norm(white):
            return cls(covariance, fixed, values, 0.0), np.zeros_like(values)
        return cls(covariance, fixed, values - covariance.undo(residual), length), residual / length

    def draw(self, noise: Floats) -> Floats:
        """Map standard normal (batch, n), which is overwritten, to copies."""
        residual = self.fixed(noise)
        residual *= self.length / np.linalg.norm(residual, axis=1, keepdims=True).clip(1e-300)
        return self.mean + self.covariance.undo(residual)


@frozen(eq=False)
class Pooled:
    """Keeps each column's generalized least-squares fit and the length of its whitened residual, and redraws the rest.

    The whitened residuals get their observed correlation, whose root is `mixing` (w, w).
    """

    columns: tuple[int, ...]
    laws: tuple[_Law, ...]
    mixing: Floats
    assumption: str
    exact = False
    independent = True
    stuck = "it is a combination of the other columns. Leave out what determines it"

    def sufficient_statistic(self, state: Floats) -> Floats:
        parts = []
        for j, law in zip(self.columns, self.laws, strict=True):
            white = law.covariance.whiten(state[:, :, j])
            parts += [white @ law.fixed.basis.T, np.linalg.norm(law.fixed(white), axis=1, keepdims=True)]
        return np.hstack(parts)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        noise = rng.standard_normal((len(self.laws), *state.shape[:2]))
        noise = np.tensordot(self.mixing, noise, 1) if len(noise) > 1 else noise
        return np.array([law.draw(own) for law, own in zip(self.laws, noise, strict=True)]).transpose(1, 2, 0)


@frozen(eq=False)
class Ranked:
    """A threshold model (Dempster and Lerner 1950): the observed rows of the target, in the order of `latent` copies.

    `rows` (n, c) are sorted by the first feature, then by the second, and so on. Each feature's latent values order the
    rows that agree on those before, which `runs` (w, n) label. So the columns keep their joint counts.
    """

    columns: tuple[int, ...]
    latent: Pooled
    rows: Floats
    runs: Ints
    assumption: str
    exact = False
    independent = True
    stuck = "the other columns predict it without error. Leave out any column that determines it"

    def sufficient_statistic(self, state: Floats) -> Floats:
        return np.sort(state[:, :, self.columns], axis=1).reshape(len(state), -1)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        latent = self.latent.redraw(state, rng).transpose(2, 0, 1)
        order = np.argsort(latent[0], axis=1)
        for values, runs in zip(latent[1:], self.runs[1:], strict=True):
            keys = np.take_along_axis(values, order, axis=1)
            order = np.take_along_axis(order, np.argsort(runs * 2 * np.ptp(keys) + keys, axis=1), axis=1)
        drawn = np.empty((len(state), *self.rows.shape))
        drawn[np.arange(len(state))[:, None], order] = self.rows
        return drawn


def pooled(covariates: Covariates, columns: Sequence[int], structure: Structure) -> LocalUpdate:
    layout = covariates.layout
    given = covariates.given.take(layout.outside(columns)[1])
    shared, shared_words = cluster_terms(structure, given.matrix.T)
    terms, words = with_followed(covariates, given, layout.rows - len(shared))
    kinds = [layout.target[j] for j in columns]
    numeric = all(column.kind == "continuous" for column in kinds)
    if structure.kinship and not numeric and (count := min(_MOST_AXES, layout.rows // _ROWS_PER_AXIS)):
        shared = np.vstack([shared, structure.kinship.spectrum[1][:, -count:].T])
        shared_words += f"{' and ' * bool(shared_words)}the kinship's leading eigenvectors"
    basis = span(np.vstack([terms, shared]).T).T
    if layout.rows - len(basis) <= len(columns):
        return Held(tuple(columns), TOO_FEW)
    linear = " and ".join(filter(None, [words * bool(len(terms)), shared_words]))
    sources = ["each cluster"] * bool(structure.groupings) + ["kinship"] * bool(structure.kinship)
    assumption = (
        f"follows a linear mixed model{f' on {linear}' * bool(linear)}, with Gaussian effects of "
        f"{' and of '.join(sources)} whose variances are "
        f"fitted{'; no edge is missing from the graph' * layout.has_graph}"
    )
    values = covariates.target[:, columns]
    if numeric:
        return Pooled(tuple(columns), *_fitted(structure, values.T, basis), f"the target {assumption}")
    features, order, runs = _sorted_features(values, kinds)
    laws, mixing = _fitted(structure, features, basis)
    laws = tuple(_sharpened(law, own, basis) for law, own in zip(laws, features, strict=True))
    assumption = f"the target's values are in the order of a latent variable that {assumption}"
    return Ranked(tuple(columns), Pooled((), laws, mixing, ""), values[order], runs, assumption)


def _fitted(structure: Structure, features: Floats, basis: Floats) -> tuple[tuple[_Law, ...], Floats]:
    """The laws of the `features` (w, n) given the regressors (d, n), and the root of their residuals' correlation."""
    found = []
    for block in np.array_split(features, len(features) if len(features) <= _MOST_FITS else 1):
        covariance = fit_covariance(structure, block, basis[1:])
        fixed = Projection.of((), covariance.whiten(basis))
        found += [_Law.of(covariance, fixed, each) for each in block]
    laws, directions = zip(*found, strict=True)
    strength, axes = np.linalg.eigh(np.inner(directions, directions))
    return laws, (axes * np.sqrt(np.where(strength > COLLINEAR**2, strength, 0))) @ axes.T


def _sorted_features(values: Floats, kinds: Sequence[Column]) -> tuple[Floats, Ints, Ints]:
    """The features (w, n) that each tell more rows apart, discrete ones first; the rows' order; and `Ranked.runs`."""
    first = sorted(range(len(kinds)), key=lambda j: kinds[j].kind == "continuous")
    features = one_hot(values[:, first], [kinds[j] for j in first]).T
    order = np.lexsort(features[::-1])
    kept = []
    runs = [np.zeros(len(order), dtype=np.intp)]
    for j, own in enumerate(features):
        if (finer := strata(np.column_stack([runs[-1], own[order]]))).max() > runs[-1].max():
            kept.append(j)
            runs.append(finer)
    return features[kept], order, np.array(runs[:-1])


def _sharpened(law: _Law, values: Floats, basis: Floats) -> _Law:
    """Thresholds blur a latent column, so its mean m and its effects u are scaled up until ranked copies have them.

    That is, until the slopes of x̃ = ranked(a m + b u + e) on m and on u are both 1.
    """
    if not law.length:
        return law
    rng, rows = np.random.default_rng(0), slice(None, None, 1 + len(values) // _CELLS_TUNED)  # Any fixed draw will do.
    scale = law.length / np.sqrt(law.fixed.freedom)
    ordered = np.sort(values[rows])
    effects = scale * law.covariance.draw_effects(1 + _CELLS_TUNED // len(values), rng)[:, rows]
    mean = law.mean[rows] - law.mean[rows].mean()
    noise = scale * rng.standard_normal(effects.shape)
    effects -= effects.mean(axis=1, keepdims=True)
    # Each draw comes with all signs of its effects and its noise, so that chance correlations cancel.
    effects = np.vstack([effects, effects, -effects, -effects])
    noise = np.vstack([noise, -noise, noise, -noise])
    parts = np.array([np.broadcast_to(mean, effects.shape), effects])
    gains = np.ones(2)
    squares = np.square(parts).sum(axis=(1, 2))
    drawn = np.empty_like(effects)
    for _ in range(_ROUNDS):
        np.put_along_axis(drawn, np.argsort(np.tensordot(gains, parts, 1) + noise, axis=1), ordered, axis=1)
        slopes = (parts * drawn).sum(axis=(1, 2)) / squares.clip(1e-300)
        gains = np.where(slopes > 0, gains / slopes.clip(0.5), gains).clip(1, _SHARPEST)
    covariance = evolve(law.covariance, ratios=law.covariance.ratios * gains[1] ** 2)
    return _Law(covariance, Projection.of((), covariance.whiten(basis)), gains[0] * law.mean, law.length)
