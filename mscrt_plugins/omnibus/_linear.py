"""Alternatives in which the response is linear in the target."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.omnibus import _bayes
from mscrt_plugins.omnibus._bayes import times
from mscrt_plugins.omnibus._nuisance import Nuisance
from mscrt_plugins.omnibus._pilots import Pilots

# Below this eigenvalue of the correlation matrix all contrasts weigh alike, or near twins would take all weight.
_SHARP_CONTRAST = 0.25
# A candidate's information is brought to a copy's only from within this factor of it.
_MOST_STRETCH = 10.0
# A feature that the nuisance all but explains is taken to hold this share of its information.
_LEAST_INFORMATION = 0.01
# The modelled variance counts as so many rows beside the sandwich, which is too noisy where few rows carry a score.
# The copies of a discrete column have a variance that follows its mean, so there the model counts for more.
# It does so too in a wide table, whose rows are few.
_POOLED_ROWS, _POOLED_DISCRETE = 5, 40
# With so many rows for each feature, and so many in all, a small eigenproblem costs less than more passes over them.
_ROWS_TO_CUT, _FEWEST_TO_CUT = 1000, 5000
# An axis of the features that holds less than this share of the largest one's variance is rounding error.
_NO_AXIS = 1e-8


@frozen(eq=False)
class Linear:
    """Each view's priors are matrices (m, w) that turn the features into ones with coefficients of unit variance.

    The view "whole" has no priors where the copies share nothing, as it is then the view "redrawn". `continuous` (w,)
    is 1 for the features of continuous columns and 0 for the others, and `numeric` (w,) for those that have a
    sign. `information` (w,) is what the redrawn part of a copy's features usually holds, and `pooled` (w,) the
    rows that each one's modelled variance counts for.
    """

    nuisance: Nuisance
    mean: Floats
    explained_mean: Floats
    continuous: Floats
    numeric: Floats
    information: Floats
    pooled: Floats
    priors: dict[str, dict[str, Floats]]

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        nuisance, redrawn = self.nuisance, features - self.mean
        explained, own = times(redrawn, nuisance.basis), times(redrawn, nuisance.residual)
        values, mean = _weighted(redrawn, self.mean, nuisance.weights)
        stretch = self._stretch(np.vecdot(values, values) - np.vecdot(explained, explained))
        # Each score becomes Σ r e / √Σ r² e² (Shah and Peters 2020), times its modelled standard deviation.
        excess = nuisance.excess(np.square(redrawn, out=redrawn), self.pooled)
        apart = own * stretch / np.sqrt(excess)[..., None]
        # A contrast needs all its features corrected alike.
        alike = own * stretch / np.sqrt(excess.mean(axis=1))[:, None, None]
        explained *= stretch
        values *= stretch
        factors = self._view("redrawn", values, explained, alike, apart)
        if "whole" not in self.priors:
            return factors | {
                name.replace("redrawn", "whole"): factors[name] for name in factors if "contrasts" not in name
            }
        shared = self.mean @ nuisance.residual
        values += mean
        return factors | self._view("whole", values, explained + self.explained_mean, alike + shared, apart + shared)

    def _view(self, view: str, values: Floats, explained: Floats, alike: Floats, apart: Floats) -> dict[str, Floats]:
        """`values` are the features times the roots of the weights, and `explained` their part in the nuisance."""
        factors = {f"one column, {view}": self._any_one(values, explained, apart)}
        if self.numeric.sum() > 1:
            sums = (self.numeric[None] @ each for each in (values, explained, alike))
            factors[f"one direction, {view}"] = self._any_one(*sums)
        narrow = values.shape[1] <= values.shape[2]
        gram = _gram(values, explained) if narrow else None
        for name, prior in self.priors[view].items():
            kept = _gram(prior @ values, prior @ explained) if gram is None else prior @ gram @ prior.T
            factors[f"{name}, {view}"] = _bayes.joint(kept, prior @ alike, self.nuisance.freedom)
        return factors

    def _any_one(self, values: Floats, explained: Floats, products: Floats) -> Floats:
        information = np.vecdot(values, values) - np.vecdot(explained, explained)
        return _bayes.single(information, np.vecdot(products, products), products.shape[2], self.nuisance.freedom)

    def _stretch(self, information: Floats) -> Floats:
        """Factors (batch, w, 1) that bring the continuous features to the information of a copy's.

        A real target that the given columns explain better would otherwise pay less for its coefficients.
        """
        ratio = (information / self.information) @ self.continuous / max(self.continuous.sum(), 1)
        return (np.clip(ratio, 1 / _MOST_STRETCH, _MOST_STRETCH)[:, None] ** (-self.continuous / 2))[..., None]


def _weighted(redrawn: Floats, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Both times the roots of the weights. Only their products are read, so many rows are cut to 2 w with the same."""
    batch, width, rows = redrawn.shape
    if rows < max(_ROWS_TO_CUT * width, _FEWEST_TO_CUT):
        return redrawn * np.sqrt(weights), mean * np.sqrt(weights)
    weighted = mean * weights
    own = np.array([(each * weights) @ each.T for each in redrawn])
    cross = times(redrawn, weighted.T)
    gram = np.block([[own, cross], [cross.mT, np.broadcast_to(weighted @ mean.T, (batch, width, width))]])
    lengths = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))[..., None].clip(1e-150)
    strength, axes = np.linalg.eigh(gram / lengths / lengths.mT)
    root = lengths * axes * np.sqrt(strength.clip(0))[:, None]
    return root[:, :width], root[:, width:]


def _gram(values: Floats, explained: Floats) -> Floats:
    return values @ values.mT - explained @ explained.mT


def linear_alternatives(pilots: Pilots, nuisance: Nuisance, *, crowded: bool = False) -> Linear:
    information = pilots.covariance * nuisance.diagonal.sum()
    outputs, owners = nuisance.residual.shape[1], pilots.encoding.owners

    def at_detectable_size(prior: Floats) -> Floats:
        gram = prior @ information @ prior.T
        dimensions = np.trace(gram) ** 2 / np.square(gram).sum()
        return prior * np.sqrt(_bayes.detectable(dimensions * outputs) / outputs / np.trace(gram))

    dense = {"all columns": at_detectable_size(_feature_space(pilots))}
    priors = {"whole": dense, "redrawn": dense} if pilots.mean.any() else {"redrawn": dense}
    if not pilots.wide:
        priors["redrawn"] = dense | {"contrasts": at_detectable_size(_contrasts(information, owners))}
    redrawn = pilots.sample - pilots.mean
    explained = times(redrawn, nuisance.basis)
    usual = (np.square(redrawn) @ nuisance.weights - np.vecdot(explained, explained)).mean(axis=0)
    usual = np.maximum(usual, _LEAST_INFORMATION * np.diagonal(information))
    continuous, numeric = (
        pilots.encoding.continuous.astype(float),
        (pilots.encoding.kinds != "categorical").astype(float),
    )
    pooled = np.where(continuous * (not crowded), _POOLED_ROWS, _POOLED_DISCRETE)
    return Linear(nuisance, pilots.mean, pilots.mean @ nuisance.basis, continuous, numeric, usual, pooled, priors)


def _feature_space(pilots: Pilots) -> Floats:
    """Orthonormal axes (m, w). Features that outnumber the rows lie on no more axes than there are rows."""
    width, rows = pilots.mean.shape
    if width <= rows:
        return np.eye(width)
    strength, axes = np.linalg.eigh(pilots.covariance + pilots.mean @ pilots.mean.T / rows)
    return axes.T[strength > _NO_AXIS * strength[-1]][-rows:]


def _contrasts(information: Floats, owners: Ints) -> Floats:
    spread = np.sqrt(np.bincount(owners, np.diagonal(information))[owners])
    strength, axes = np.linalg.eigh(information / np.outer(spread, spread))
    kept = strength > _NO_AXIS * strength[-1]
    strength, axes = strength[kept, None], axes.T[kept] / spread
    return axes / np.sqrt(strength * np.maximum(strength, _SHARP_CONTRAST) ** 3)
