"""Alternatives in which the response is linear in the target."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.score import MODEL_UNITS, score, squared_scores
from mscrt_plugins.omnibus import _bayes
from mscrt_plugins.omnibus._pilots import Candidates, Pilots

# Below this eigenvalue of the correlation matrix all contrasts weigh alike, or near twins would take all weight.
_SHARP_CONTRAST = 0.25
# The copies of a discrete column have a variance that follows its mean, so there the model counts for so many units.
# It does so too in a wide table, whose rows are few.
_TRUSTED_UNITS = 40.0
# An axis of the features that holds less than this share of the largest one's variance is rounding error.
_NO_AXIS = 1e-8


@frozen(eq=False)
class Linear:
    """Scores the redrawn part of the features and, if the copies have a part that is `shared` (w, n), their whole.

    `priors` are matrices (m, w) that turn the features into ones with coefficients of one variance, each with the
    number of dimensions that those count for. `numeric` (w,) is 1 for the features that have a sign, and
    `model_units` (w,) are as in `score`.
    """

    fit: Fit
    shared: Floats | None
    numeric: Floats
    model_units: Floats
    priors: dict[str, tuple[Floats, float]]

    def __call__(self, candidates: Candidates) -> dict[str, Floats]:
        """The log Bayes factors (batch,)."""
        fit = self.fit
        redrawn = candidates.redrawn
        flips = candidates.flips
        views = {"redrawn": redrawn} | ({} if self.shared is None else {"whole": redrawn + self.shared})
        scales: dict[str, Floats] = {}
        factors = {}
        units = self.model_units.max()
        for view, features in views.items():
            factors[f"one column, {view}"] = _bayes.single(
                fit, squared_scores(fit, features, None, self.model_units, flips)
            )
            if self.numeric.sum() > 1:
                total = squared_scores(fit, self.numeric[None] @ features, None, units, flips)
                factors[f"one direction, {view}"] = _bayes.single(fit, total)
            for name, (prior, dimensions) in self.priors.items():
                if name == "contrasts" and view == "whole":
                    continue
                scores, variance = score(fit, prior @ features, units, flips)
                # Both views expect an effect of one size, which the redrawn part could just show.
                scale = scales.setdefault(name, _bayes.prior_scale(fit, variance, dimensions))
                factors[f"{name}, {view}"] = _bayes.joint(fit, scores, variance, scale)
        if self.shared is None:
            factors |= {name.replace("redrawn", "whole"): each for name, each in factors.items() if "contr" not in name}
        return factors


def linear_alternatives(pilots: Pilots, fit: Fit, *, high_dimensional: bool) -> Linear:
    encoding = pilots.encoding
    priors = {"all columns": _feature_space(pilots)} if len(pilots.mean) > 1 else {}
    if priors and not pilots.wide:
        priors["contrasts"] = _contrasts(pilots.covariance, encoding.owners)
    sized = {}
    for name, prior in priors.items():
        covariance = prior @ pilots.covariance @ prior.T
        sized[name] = prior, np.trace(covariance) ** 2 / np.square(covariance).sum()
    model_units = np.where(encoding.continuous & (not high_dimensional), MODEL_UNITS, _TRUSTED_UNITS)
    return Linear(fit, pilots.shared, (encoding.kinds != "categorical").astype(float), model_units, sized)


def _feature_space(pilots: Pilots) -> Floats:
    """Orthonormal axes (m, w). Features that outnumber the rows lie on no more axes than there are rows."""
    width, rows = pilots.mean.shape
    if width <= rows:
        return np.eye(width)
    strength, axes = np.linalg.eigh(pilots.covariance + pilots.mean @ pilots.mean.T / rows)
    return axes.T[strength > _NO_AXIS * strength[-1]][-rows:]


def _contrasts(covariance: Floats, owners: Ints) -> Floats:
    spread = np.sqrt(np.bincount(owners, np.diagonal(covariance))[owners])
    strength, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = strength > _NO_AXIS * strength[-1]
    strength = strength[kept, None]
    axes = axes.T[kept] / spread
    return axes / np.sqrt(strength * np.maximum(strength, _SHARP_CONTRAST) ** 3)
