"""What the given columns explain of the response, as a Gaussian process fitted without the target."""

from functools import cached_property

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats, unit_length
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.learner import learn
from mscrt_plugins._fitting.scaling import strongest
from mscrt_plugins.omnibus._bayes import soften, times
from mscrt_plugins.omnibus._score import ScoreFit

# So many given columns may modify the target's effect. More would cost time, and dilute the evidence.
_MODIFIERS = 24
# A residual that is smaller than this says that the fit has more freedom than the rows, which it cannot.
_MOST_FREEDOM = 2.0
# Rows that y's fit passes through by chance cannot make a score more precise than this.
_LEAST_RATIO = 0.1


@frozen(eq=False, slots=False)
class Nuisance:
    """The process, by its precision matrix W = diag(weights) - basis @ basis.T.

    `residual` (n, k) is W y, scaled so that y' W y is the identity: for a feature f of the target, f' W y
    then has variance f' W f / freedom under the null, whatever f is. `diagonal` is that of W. `modifiers`
    (m, n) are given columns that might change the target's effect, and `aspect_ratio` is the number of given
    columns for each row. `spread` (n,), of unit length, is what they leave of the size of a continuous y's error.
    `regression` is the response's own on the same terms, for the forms that have one.
    """

    residual: Floats
    weights: Floats
    basis: Floats
    diagonal: Floats
    freedom: float
    modifiers: Floats
    aspect_ratio: float
    spread: Floats | None
    regression: ScoreFit | None = None

    @cached_property
    def noise(self) -> Floats:
        """(n, 2): each row's share of the residual's squares, as seen and as modelled."""
        both = np.column_stack([np.square(self.residual).sum(axis=1), self.diagonal])
        return both / both.sum(axis=0)

    def excess(self, squares: Floats, pooled: Floats) -> Floats:
        """Map features' squares (batch, w, n), which are overwritten, to their scores' `variance_ratio`.

        A feature's sandwich rests on (Σ v)² / Σ v² rows, where v is each row's part in its modelled variance. That is
        n / 3 for a Gaussian column, and a few for a skewed one. The model counts for `pooled` (w,) rows beside them.
        """
        seen, modelled = np.moveaxis(times(squares, self.noise), -1, 0)
        carriers = modelled**2 / times(np.square(squares, out=squares), self.noise[:, 1] ** 2).clip(1e-300)
        return variance_ratio(seen, modelled) ** (carriers / (carriers + pooled))


def variance_ratio(seen: Floats, modelled: Floats) -> Floats:
    """The sandwich variance of a score over its modelled one.

    It is large where a real target and y are noisy in the same rows, which Gaussian copies never are.
    """
    return np.maximum(seen / np.maximum(modelled, 1e-300), _LEAST_RATIO)


@frozen
class NuisanceFit:
    """Fits columns that were screened from `unseen` times as many. Gives None if they determine y."""

    unseen: float
    strict: bool = False

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Nuisance | None:
        learned = learn(given, response, unseen=self.unseen, strict=self.strict)
        if learned is None:
            return None
        basis, weights = learned.basis, learned.weights
        left, axes = np.linalg.eigh(learned.outcome.T @ learned.residual)
        # The product carries rounding errors of the size of the outcome's, not of the residual's.
        kept = left > (10 * COLLINEAR) ** 2
        if not kept.any():
            return None
        roots = np.sqrt(weights)[:, None]
        scaled = learned.residual @ (axes[:, kept] / np.sqrt(left[kept]))
        diagonal = np.maximum(weights - np.vecdot(basis, basis), 1e-9)
        # Learning the prior from y leaves a smaller residual than W predicts. With this correction, features that
        # are mere noise get the nominal variance, and no alternative is favoured for having fewer of them.
        freedom = np.sum(diagonal / weights) / np.square(scaled).sum(axis=0).mean()
        freedom = min(freedom, _MOST_FREEDOM * learned.freedom)
        linear = Dictionary.of(given).factors
        relation = np.square((learned.outcome / roots).T @ linear).sum(axis=0)
        modifiers = soften(linear[:, strongest(relation, _MODIFIERS)].T)
        aspect_ratio = linear.shape[1] * self.unseen / given.rows
        spread = None if learned.spread is None else unit_length(learned.spread)
        regression = ScoreFit.of(learned.regression, response) if learned.regression else None
        return Nuisance(roots * scaled, weights, basis, diagonal, freedom, modifiers, aspect_ratio, spread, regression)
