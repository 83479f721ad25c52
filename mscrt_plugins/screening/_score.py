"""The score test of a regression on the given columns, which is fitted once for each response."""

from typing import ClassVar

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Context, Layout
from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_core.hookspecs import Scorer, Summaries, SummaryScorer
from mscrt_plugins.screening._fit import SCANNED, Fit, Fitter
from mscrt_plugins.screening._mixed import MixedScore, is_mixed
from mscrt_plugins.screening._terms import too_many_given

# The pilots give the scores' spread to 5%. They are fewer where whole copies would hold more numbers than this.
_PILOTS, _FEWEST_PILOTS, _MOST_CELLS = 200, 48, 2**25
# The skewness of an exponential law, beyond which pilots cannot tell how to make a sum symmetric.
_MOST_SKEWED = 2.0
# The sandwich variance counts for half where its own relative error is the first number. The second bounds its ratio
# to the modelled variance.
_SANDWICH_ERROR, _LEAST_RATIO = 0.3, 0.25


@frozen
class Score:
    """The target's product with the residuals of the response's own regression.

    Each column's product is made standard and symmetric, so that a fall in a count weighs as a rise does. The copies of
    a discrete target follow its mean and so its variance, and pilots do that. Any other product is studentized.
    """

    name: ClassVar[str] = "score"
    responses: ClassVar[tuple[str, ...]] = SCANNED

    def unsupported(self, layout: Layout) -> str | None:
        for column in (column for column in layout.target if column.width > 1):
            return f"it takes numbers, and {column.name!r} has unordered levels. Use statistic='auto'"
        return too_many_given(layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        layout = context.layout
        if is_mixed(layout.structure):
            return MixedScore.of(context)
        fitter = Fitter.of(layout.structure, context.pilots(1, rng)[0] if layout.structure else None)
        fitter = fitter if fitter.serves(context.given) else Fitter()
        fit = context.fit_given(fitter, limit=len(context.given))
        # Exposure and censoring may follow the target, and then so does the variance of its score.
        watched = layout.response in ("rate", "survival", "late-entry")
        if layout.structure or watched or any(column.kind == "continuous" for column in layout.target):
            scorer = _Studentized.of(fitter, fit)
            # One column's score is standard as it is, and those of several have a correlation to undo.
            if len(layout.target) == 1:
                return scorer
            return evolve(scorer, whiten=_whitening(scorer.normal(context.pilots(_PILOTS // 2, rng)), 1.0))
        count = min(_PILOTS, max(_FEWEST_PILOTS, _MOST_CELLS // (layout.rows * len(layout.target))))
        pilots = context.pilot_summaries(fit.residual[:, None], count, rng)
        centre = pilots.projections[:, 0].mean(axis=0)
        spare = _per_length(pilots, centre)
        whiten = _whitening(spare, float(fit.residual.std()) or 1.0)
        return _Linear(fit, centre, whiten, np.mean((spare @ whiten) ** 3, axis=0).clip(-_MOST_SKEWED, _MOST_SKEWED))


def _per_length(short: Summaries, centre: Floats) -> Floats:
    """(batch, t): each product over its column's length, or a copy would score high for having more carriers."""
    lengths = np.sqrt(np.diagonal(short.products, axis1=1, axis2=2).clip(0))
    return (short.projections[:, 0] - centre) / np.where(lengths > 0, lengths, np.inf)


def _whitening(spare: Floats, unit: float) -> Floats:
    """(t, t): the symmetric one of the pilots' scores (count, t), whose rounding error goes by `unit`."""
    scaled = spare / unit
    strength, axes = np.linalg.eigh(scaled.T @ scaled / len(spare))
    kept = strength > COLLINEAR**2
    return (axes[:, kept] / np.sqrt(strength[kept])) @ axes[:, kept].T / unit


def _symmetric(standard: Floats, skew: Floats) -> Floats:
    """The cube root of Wilson and Hilferty (1931)."""
    skew = np.where(np.abs(skew) > 1e-3, skew, 1e-3)
    return 6 / skew * (np.cbrt(1 + skew * standard / 2) - 1) + skew / 6


def _combined(normal: Floats) -> Floats:
    """Map (batch, t) to (batch,). A group's columns, as one gene's guides, act in one direction as often as not."""
    width = normal.shape[1]
    return np.vecdot(normal, normal) + (width > 1) * normal.sum(axis=1) ** 2 / width


@frozen(eq=False)
class _Linear:
    fit: Fit
    centre: Floats
    whiten: Floats
    skew: Floats

    def __call__(self, candidates: Floats) -> Floats:
        return self.summary_scorer(candidates)

    @property
    def summary_scorer(self) -> SummaryScorer:
        return SummaryScorer(self.leftover, self._score)

    @property
    def leftover(self) -> Floats:
        return self.fit.residual[:, None]

    def estimate_effect(self, candidate: Floats) -> float:
        """Of the sum of the columns."""
        return self.fit.effect(candidate.sum(axis=1))

    def _score(self, short: Summaries) -> Floats:
        return _combined(_symmetric(_per_length(short, self.centre) @ self.whiten, self.skew))


@frozen(eq=False)
class _Studentized:
    """T = Σ x_i e_i / √Σ x_i² w_i, for a column x net of the given ones (Shah and Peters 2020).

    w is e² less its regression on e, which has the mean of e² and is not large just because the score is. For a binary
    response it is the modelled variance v. `excess` is w - v, with the variance `noise` v², and `third` holds the
    errors' third cumulants. Where few rows carry x, the sandwich is itself noise, and is shrunk to Σ x_i² v_i.
    """

    fitter: Fitter
    fit: Fit
    third: Floats
    excess: Floats
    noise: float
    whiten: Floats | None = None

    @classmethod
    def of(cls, fitter: Fitter, fit: Fit) -> "_Studentized":
        if not fit.residual.any():
            return cls(fitter, fit, fit.residual, fit.residual, 0.0)
        errors, (second, third, _) = fit.errors, fit.law.cumulants
        excess = np.square(errors) - third / second.clip(1e-300) * errors - fit.variances
        return cls(fitter, fit, third, excess, float(excess @ excess / (fit.variances @ fit.variances)))

    def __call__(self, candidates: Floats) -> Floats:
        normal = self.normal(candidates)
        return _combined(normal if self.whiten is None else normal @ self.whiten)

    def normal(self, candidates: Floats) -> Floats:
        """Map (batch, n, t) to nearly normal scores (batch, t)."""
        fit, columns = self.fit, self.fitter.rows(candidates.mT)
        columns = columns.reshape(-1, columns.shape[-1])
        adjusted = fit.adjusted(columns)
        lengths = np.linalg.norm(adjusted, axis=1)
        adjusted /= np.where(lengths > COLLINEAR * np.linalg.norm(columns, axis=1), lengths, np.inf)[:, None]
        squares = np.square(adjusted)
        variance = (squares @ fit.variances).clip(1e-100)
        z = adjusted @ fit.residual / np.sqrt(variance)
        skew = (squares * adjusted) @ self.third / variance**1.5
        ratio = squares @ self.excess / variance
        error = self.noise * (np.square(squares, out=squares) @ np.square(fit.variances)) / variance**2
        # A score of z raises the sandwich by (z² - 1) / 2 times its squared relative error.
        ratio = (ratio - (z**2 - 1) / 2 * error) / (1 + (error / _SANDWICH_ERROR**2) ** 2)
        return _symmetric(z / np.sqrt(np.maximum(1 + ratio, _LEAST_RATIO)), skew).reshape(len(candidates), -1)

    def estimate_effect(self, candidate: Floats) -> float | None:
        return None if self.fitter.between else self.fit.effect(candidate.sum(axis=1))

    @property
    def leftover(self) -> Floats:
        clusters = self.fitter.clusters if self.fitter.between else None
        return (clusters.repeated(self.fit.residual) if clusters else self.fit.residual)[:, None]
