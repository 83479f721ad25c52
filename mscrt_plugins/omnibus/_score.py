"""The linear alternatives in the response's own regression, for rates, grades and censored times.

Their working response loses part of the evidence: it bounds the residuals of rare events, and cannot compare a row
with just those at risk beside it. The efficient score loses none.
"""

import numpy as np
from attrs import frozen

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.least_squares import whitening
from mscrt_plugins._fitting.likelihoods import Cox, event_count
from mscrt_plugins._fitting.regression import EVENTS_PER_TERM, Regression
from mscrt_plugins._fitting.solver import Estimate
from mscrt_plugins.omnibus._bayes import any_one, detectable, times

# A feature of variance 1 with less information than this for each event is determined by the rest.
_NO_INFORMATION = 1e-9


@frozen(eq=False)
class ScoreFit:
    """The regression on the given columns, to which `room` more coefficients could be added.

    With H the negated Hessian of ℓ in the link, `basis` (n, r) has basisᵀ H basis = I, and `dual` is H basis.
    `starts` are the first rows of the subjects, where they have several.
    """

    estimate: Estimate
    basis: Floats
    dual: Floats
    starts: Ints | None
    room: int

    @classmethod
    def of(cls, regression: Regression, response: Response) -> "ScoreFit":
        found = regression.estimate
        # Cox's model has no intercept.
        design = regression.design[:, int(isinstance(found.likelihood, Cox)) :]
        room = event_count(found.likelihood, len(design)) // EVENTS_PER_TERM - design.shape[1]
        dual = _parts(found, design.T)[0].T
        mixing = whitening(design.T @ dual)
        starts = None if response.subjects is None else np.unique(response.subjects, return_index=True)[1]
        return cls(found, design @ mixing, dual @ mixing, starts, room)


def _parts(estimate: Estimate, columns: Floats) -> tuple[Floats, Floats]:
    """Map (..., n) to H times them, and to each row's part in their scores."""
    if not isinstance(cox := estimate.likelihood, Cox):
        return columns * estimate.variances, columns * estimate.scores
    curvature, residuals = cox.by_row(columns.reshape(-1, columns.shape[-1]), estimate.link)
    return curvature.reshape(columns.shape), residuals.reshape(columns.shape)


@frozen(eq=False)
class Score:
    """From T = Uᵀ V⁻¹ U, for the score U of some features net of the given columns (Rao 1948).

    In each direction, V is the larger of the information and the sandwich over the rows or subjects (Lin and Wei 1989).
    So T is near chi-squared for the data and for any copies. `numeric` (w,) marks the features that have a sign.
    """

    fit: ScoreFit
    numeric: Floats

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        fit = self.fit
        adjusted = features - times(features, fit.dual) @ fit.basis.T
        curvature, parts = _parts(fit.estimate, adjusted)
        parts = parts if fit.starts is None else np.add.reduceat(parts, fit.starts, axis=-1)
        moments = parts.sum(axis=-1, keepdims=True), adjusted @ curvature.mT, parts @ parts.mT
        least = _NO_INFORMATION * fit.estimate.variances.sum()
        score, information, sandwich = moments
        alone = (np.diagonal(each, axis1=1, axis2=2)[..., None, None] for each in (information, sandwich))
        factors = {
            "one column, score": any_one(_log_factor(score[..., None], *alone, least=least)),
            "all columns, score": _log_factor(*moments, least=least),
        }
        if self.numeric.sum() > 1:
            sums = self.numeric[None]
            variances = (sums @ each @ sums.T for each in (information, sandwich))
            factors["one direction, score"] = _log_factor(sums @ score, *variances, least=least)
        return factors


def _log_factor(score: Floats, information: Floats, sandwich: Floats, *, least: float) -> Floats:
    """Map (..., w, 1) and two (..., w, w) to (T g / (1 + g) - r log(1 + g)) / 2, on r degrees of freedom."""
    strength, axes = np.linalg.eigh(information)
    white = axes / np.sqrt(np.where(strength > least, strength, np.inf))[..., None, :]
    ratios, axes = np.linalg.eigh(white.mT @ sandwich @ white)
    squares = (np.square((white @ axes).mT @ score)[..., 0] / np.maximum(ratios, 1)).sum(axis=-1)
    # Whatever has no information counts as one direction with no evidence.
    rank = np.maximum(np.count_nonzero(strength > least, axis=-1), 1)
    size = np.array([detectable(each) / each for each in range(1, score.shape[-2] + 1)])[rank - 1]
    return (squares * size / (1 + size) - rank * np.log1p(size)) / 2
