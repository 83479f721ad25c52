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
# An axis of the features that holds less than this share of the largest one's variance is rounding error.
_NO_AXIS = 1e-8


@frozen(eq=False)
class Linear:
    """Each view's priors are matrices (m, w) that turn the features into ones with coefficients of unit variance.

    The view "whole" has no priors where the copies share nothing, as it is then the view "redrawn". `continuous` (w,)
    is 1 for the features of continuous columns and 0 for the others, and `numeric` (w,) for those that have a
    sign. `information` (w,) is what the redrawn part of a copy's features usually holds.
    """

    nuisance: Nuisance
    mean: Floats
    explained_mean: Floats
    continuous: Floats
    numeric: Floats
    information: Floats
    priors: dict[str, dict[str, Floats]]

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        nuisance, redrawn = self.nuisance, features - self.mean
        explained, own = times(redrawn, nuisance.basis), times(redrawn, nuisance.residual)
        alike = apart = own
        scale: Floats = np.sqrt(nuisance.weights)
        if self.continuous.any():
            squares = np.square(redrawn)
            stretch = self._stretch(times(squares, nuisance.weights) - np.vecdot(explained, explained))
            alike = apart = own * stretch
            if nuisance.uneven:
                excess = 1 + self.continuous * (np.maximum(nuisance.excess(squares), 1 / _MOST_STRETCH) - 1)
                # A contrast needs all its features corrected alike.
                alike, apart = alike / np.sqrt(excess.mean(axis=1))[:, None, None], apart / np.sqrt(excess)[..., None]
            explained *= stretch
            redrawn *= stretch
        redrawn *= scale
        factors = self._view("redrawn", redrawn, explained, alike, apart)
        if "whole" not in self.priors:
            return factors | {
                name.replace("redrawn", "whole"): factors[name] for name in factors if "contrasts" not in name
            }
        shared = self.mean @ nuisance.residual
        redrawn += self.mean * scale
        return factors | self._view("whole", redrawn, explained + self.explained_mean, alike + shared, apart + shared)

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


def _gram(values: Floats, explained: Floats) -> Floats:
    return values @ values.mT - explained @ explained.mT


def linear_alternatives(pilots: Pilots, nuisance: Nuisance) -> Linear:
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
    return Linear(nuisance, pilots.mean, pilots.mean @ nuisance.basis, continuous, numeric, usual, priors)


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
