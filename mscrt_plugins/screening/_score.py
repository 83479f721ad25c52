"""The score test of a regression on the given columns, which is fitted once for each response."""

from typing import ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Context, Layout
from mscrt_core.arrays import COLLINEAR, Floats, unit_length
from mscrt_core.hookspecs import Scorer, Summaries, SummaryScorer
from mscrt_plugins._fitting.adjusting import fit_of
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.flips import Flips, nearly_normal
from mscrt_plugins._fitting.score import score
from mscrt_plugins.screening._null import SCANNED
from mscrt_plugins.screening._terms import too_many_given

# The pilots give the scores' spread to 5%. They are fewer where whole copies would hold more numbers than this.
_PILOTS = 200
_FEWEST_PILOTS = 48
_MOST_CELLS = 2**25
_EXAMPLES = 8
# The skewness of an exponential law, beyond which pilots cannot tell how to make a sum symmetric.
_MOST_SKEWED = 2.0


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
        if not (fit := fit_of(context, rng)).residual.size:
            return _Studentized(fit)
        # Exposure and censoring may follow the target, and then so does the variance of its score.
        watched = layout.response in ("rate", "survival", "late-entry")
        if layout.structure or watched or fit.trees or any(column.kind == "continuous" for column in layout.target):
            examples = (unit_length(context.pilots(1, rng)[0].T, axis=1) for _ in range(_EXAMPLES))
            return _LargeSample(fit) if layout.large_sample and nearly_normal(fit, examples) else _Studentized(fit)
        residual = fit.weighted_residual
        count = min(_PILOTS, max(_FEWEST_PILOTS, _MOST_CELLS // (layout.rows * len(layout.target))))
        pilots = context.pilot_summaries(residual, count, rng)
        centre = pilots.projections[:, 0].mean(axis=0)
        spare = _per_length(pilots, centre)
        whiten = _whitening(spare)
        return _Linear(
            residual, centre, whiten, np.mean((spare @ whiten) ** 3, axis=0).clip(-_MOST_SKEWED, _MOST_SKEWED)
        )


def _per_length(short: Summaries, centre: Floats) -> Floats:
    """(batch, t): each product over its column's length, or a copy would score high for having more carriers."""
    lengths = np.sqrt(np.diagonal(short.products, axis1=1, axis2=2).clip(0))
    return (short.projections[:, 0] - centre) / np.where(lengths > 0, lengths, np.inf)


def _whitening(spare: Floats) -> Floats:
    """(t, t): the symmetric one of the pilots' scores (count, t)."""
    strength, axes = np.linalg.eigh(spare.T @ spare / len(spare))
    kept = strength > COLLINEAR**2
    return (axes[:, kept] / np.sqrt(strength[kept])) @ axes[:, kept].T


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
    leftover: Floats
    centre: Floats
    whiten: Floats
    skew: Floats

    def __call__(self, candidates: Floats) -> Floats:
        return self.summary_scorer(candidates)

    @property
    def summary_scorer(self) -> SummaryScorer:
        return SummaryScorer(self.leftover, self._score)

    def _score(self, short: Summaries) -> Floats:
        return _combined(_symmetric(_per_length(short, self.centre) @ self.whiten, self.skew))


@frozen(eq=False)
class _Studentized:
    """Uᵀ V⁻¹ U and, as a group's columns often act in one direction, the same for their sum."""

    fit: Fit

    def __call__(self, candidates: Floats, flips: Flips | None = None) -> Floats:
        if not self.fit.residual.size:
            return np.zeros(len(candidates))
        scores, variance = score(self.fit, self.fit.adjust(unit_length(candidates.mT, axis=2)), flips=flips)
        variance += COLLINEAR**1.5 * np.eye(len(scores[0]))
        together = (scores * np.linalg.solve(variance, scores)).sum(axis=(1, 2))
        return together + (len(scores[0]) > 1) * np.square(scores.sum(axis=(1, 2))) / variance.sum(axis=(1, 2))

    @property
    def leftover(self) -> Floats:
        return self.fit.weighted_residual


@frozen(eq=False)
class _LargeSample(_Studentized):
    def large_sample_scores(self, observed: Floats, count: int, rng: Generator) -> Floats:
        return self(observed[None], Flips.of(self.fit, count, rng))
