"""The score test of a regression on the given columns, which is fitted once for each response."""

from typing import ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core import Columns, Context, Layout, Response
from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_core.hookspecs import Scorer, Summaries, SummaryScorer
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.likelihoods import Gaussian, likelihood_of
from mscrt_plugins._fitting.regression import regress
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.search import level_beside_another_fit
from mscrt_plugins.screening._terms import too_many_given

# The pilots give the scores' spread to 5%. They are fewer where whole copies would hold more numbers than this.
_PILOTS, _FEWEST_PILOTS, _MOST_CELLS = 200, 48, 2**25
# The skewness of an exponential law, beyond which the cube root no longer makes a sum symmetric.
_MOST_SKEWED = 2.0
# A column with more carriers than this share is quicker to take whole.
_SPARSE = 0.1


@frozen
class Score:
    """The target's product with the residuals of a linear, logistic or negative binomial regression.

    Each column's product is made symmetric and standard by pilots, so that a fall in a count weighs as a rise does.
    """

    name: ClassVar[str] = "score"
    responses: ClassVar[tuple[str, ...]] = ("continuous", "binary", "count")

    def unsupported(self, layout: Layout) -> str | None:
        for column in (column for column in layout.target if column.width > 1):
            return f"it takes numbers, and {column.name!r} has unordered levels. Use statistic='auto'"
        return too_many_given(layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        layout = context.layout
        fit = context.fit_given(_fit, limit=len(context.given))
        count = min(_PILOTS, max(_FEWEST_PILOTS, _MOST_CELLS // (layout.rows * len(layout.target))))
        pilots = context.pilot_summaries(fit.residual, count, rng)
        centre = pilots.projections[:, 0].mean(axis=0)
        spare = pilots.projections[:, 0] - centre
        # In units of each column's length, so that what is rounding error does not depend on the column's own.
        lengths = np.sqrt(np.diagonal(pilots.products.mean(axis=0)).clip(1e-300)) * fit.size
        strength, axes = np.linalg.eigh((spare / lengths).T @ (spare / lengths) / count)
        kept = strength > COLLINEAR**2
        whiten = (axes[:, kept] / np.sqrt(strength[kept])) @ axes[:, kept].T / lengths[:, None]
        skew = np.mean((spare @ whiten) ** 3, axis=0).clip(-_MOST_SKEWED, _MOST_SKEWED)
        return _Scorer(fit, centre, whiten, np.where(np.abs(skew) > 1e-3, skew, 1e-3))


@frozen(eq=False)
class _Fit:
    """What is kept of a `Regression`. `residual` is (n, 1), with the root mean square `size`, in units of `unit`.

    The `linear` terms are shared by all responses, and the `curved` ones kept in single precision, to save memory.
    `covariance` is that of the coefficients of both.
    """

    kind: str
    residual: Floats
    size: float
    unit: float
    weights: Floats
    linear: Floats
    curved: NDArray[np.float32]
    covariance: Floats


def _fit(given: Columns, response: Response, rng: Generator) -> _Fit:
    dictionary, continuous = Dictionary.of(given), response.kind == "continuous"
    likelihood = Gaussian(standardized(response.values)) if continuous else likelihood_of(response)
    fit = regress(dictionary, likelihood, level=level_beside_another_fit(given.rows))
    design, scores, weights = fit.design, fit.estimate.scores, fit.estimate.variances
    # One more step, without the prior, makes the residual orthogonal to every term.
    covariance = np.asarray(np.linalg.pinv(fit.estimate.information, 1e-12, hermitian=True), dtype=float)
    residual = scores - weights * (design @ (covariance @ (scores @ design)))
    # What is left of a response that the given columns determine is rounding noise, and no evidence.
    size = float(np.sqrt(residual @ residual / len(residual)))
    residual, size = (residual, size) if size > COLLINEAR else (0 * residual, 1.0)
    unit = float(response.values.std()) if continuous else 1.0
    curved = design[:, dictionary.design.shape[1] :].astype(np.float32)
    return _Fit(response.kind, residual[:, None], size, unit, weights, dictionary.design, curved, covariance)


@frozen(eq=False)
class _Scorer:
    fit: _Fit
    centre: Floats
    whiten: Floats
    skew: Floats

    def __call__(self, candidates: Floats) -> Floats:
        return self.summary_scorer(candidates)

    @property
    def summary_scorer(self) -> SummaryScorer:
        return SummaryScorer(self.fit.residual, self._score)

    @property
    def leftover(self) -> Floats:
        return self.fit.residual

    def _score(self, short: Summaries) -> Floats:
        standard = (short.projections[:, 0] - self.centre) @ self.whiten
        # Wilson and Hilferty (1931).
        normal = 6 / self.skew * (np.cbrt(1 + self.skew * standard / 2) - 1) + self.skew / 6
        # The columns of a group, as the guides of one gene, act in one direction about as often as not.
        return np.vecdot(normal, normal) + (len(self.skew) > 1) * normal.sum(axis=1) ** 2 / len(self.skew)

    def estimate_effect(self, candidate: Floats) -> float:
        """Of the sum of the columns, by one step of Newton's method from no effect. For a slope that is exact."""
        fit, total = self.fit, candidate[:, 0] if candidate.shape[1] == 1 else candidate.sum(axis=1)
        carriers = np.flatnonzero(total != 0)
        rows = carriers if len(carriers) < _SPARSE * len(total) else slice(None)
        own, indicator = total[rows], bool((total[carriers] == 1).all())
        own = own if indicator or rows is carriers else own - own.mean()
        weighted = own * fit.weights[rows]
        shared = np.append(weighted @ fit.linear[rows], weighted @ fit.curved[rows])
        whole = float(own @ weighted)
        if (information := whole - shared @ fit.covariance @ shared) <= COLLINEAR * whole:
            return np.nan
        step = float(own @ fit.residual[rows, 0] / information)
        if fit.kind != "count" or not indicator:
            return step * fit.unit
        # The carriers' and the others' counts over what was expected of them. Half a count stands for none.
        ratios = np.array([1 + step * information / whole, 1 - step * (1 - information / whole)])
        return float(np.subtract(*np.log(np.maximum(ratios, min(0.5 / whole, 0.5)))))
