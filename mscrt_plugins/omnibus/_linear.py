"""Alternatives in which the response is linear in the target."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats
from mscrt_plugins.omnibus import _bayes
from mscrt_plugins.omnibus._nuisance import Nuisance
from mscrt_plugins.omnibus._pilots import Pilots

# Below this eigenvalue of the correlation matrix all contrasts weigh alike, or near twins would take all weight.
_SHARP_CONTRAST = 0.25


@frozen(eq=False)
class Linear:
    """Each view's priors are matrices (m, w) that turn the features into ones with coefficients of unit variance.

    `continuous` (w,) is 1 for the features of continuous columns and 0 for the others. `information` (w,) is
    what the redrawn part of a copy's features usually holds.
    """

    nuisance: Nuisance
    mean: Floats
    explained_mean: Floats
    continuous: Floats
    information: Floats
    priors: dict[str, dict[str, Floats]]

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        nuisance, redrawn = self.nuisance, features - self.mean
        explained = redrawn @ nuisance.basis
        stretch = self._stretch(_information(redrawn, explained, nuisance))
        redrawn *= stretch
        explained *= stretch
        own, shared = redrawn @ nuisance.residual, self.mean @ nuisance.residual
        excess = self._excess_variance(redrawn)
        # A contrast needs all its features corrected alike.
        alike = np.sqrt(np.maximum(excess.mean(axis=1), 1))[:, None, None]
        apart = np.sqrt(np.maximum(excess, 1))[..., None]
        factors = {}
        whole = self.mean + redrawn, self.explained_mean + explained, shared
        for view, (values, part, offset) in {"whole": whole, "redrawn": (redrawn, explained, 0 * shared)}.items():
            gram = (values * nuisance.weights) @ values.mT - part @ part.mT
            for name, prior in self.priors[view].items():
                products = prior @ (offset + own / alike)
                factors[f"{name}, {view}"] = _bayes.joint(prior @ gram @ prior.T, products, nuisance.freedom)
            information, squares = np.einsum("bii->bi", gram), np.square(offset + own / apart).sum(axis=2)
            factors[f"one column, {view}"] = _bayes.single(information, squares, own.shape[2], nuisance.freedom)
        return factors

    def _stretch(self, information: Floats) -> Floats:
        """Factors (batch, w, 1) that bring the continuous features to the information of a copy's.

        A real target that the given columns explain better would otherwise pay less for its coefficients.
        """
        ratio = (information / self.information) @ self.continuous / max(self.continuous.sum(), 1)
        return (np.clip(ratio, 0.1, 10)[:, None] ** (-self.continuous / 2))[..., None]

    def _excess_variance(self, redrawn: Floats) -> Floats:
        """The sandwich variance of each feature's product with the residual, over its modelled one: (batch, w).

        It exceeds 1 where a real target and y are noisy in the same rows, which Gaussian copies never are.
        """
        seen, modelled = np.square(self.nuisance.residual).sum(axis=1), self.nuisance.diagonal
        sums = np.square(redrawn) @ np.column_stack([seen / seen.sum(), modelled / modelled.sum()])
        return 1 + self.continuous * (sums[..., 0] / np.maximum(sums[..., 1], 1e-300) - 1)


def _information(features: Floats, explained: Floats, nuisance: Nuisance) -> Floats:
    return np.square(features) @ nuisance.weights - np.vecdot(explained, explained)


def linear_alternatives(pilots: Pilots, nuisance: Nuisance) -> Linear:
    information = pilots.covariance * nuisance.diagonal.sum()
    outputs = nuisance.residual.shape[1]

    def at_detectable_size(prior: Floats) -> Floats:
        gram = prior @ information @ prior.T
        dimensions = np.trace(gram) ** 2 / np.square(gram).sum()
        return prior * np.sqrt(_bayes.detectable(dimensions * outputs) / outputs / np.trace(gram))

    owners = pilots.encoding.owners
    spread = np.sqrt(np.bincount(owners, np.diagonal(information))[owners])
    strength, axes = np.linalg.eigh(information / np.outer(spread, spread))
    kept = strength > 1e-8 * strength[-1]
    strength, axes = strength[kept, None], axes.T[kept] / spread
    contrasts = axes / np.sqrt(strength * np.maximum(strength, _SHARP_CONTRAST) ** 3)
    dense = {"all columns": at_detectable_size(np.eye(len(owners)))}
    priors = {"whole": dense, "redrawn": dense | {"contrasts": at_detectable_size(contrasts)}}
    continuous = np.array([pilots.encoding.columns[owner].kind == "continuous" for owner in owners], dtype=float)
    redrawn = pilots.sample - pilots.mean
    usual = _information(redrawn, redrawn @ nuisance.basis, nuisance).mean(axis=0)
    usual = np.maximum(usual, 0.01 * np.diagonal(information))
    return Linear(nuisance, pilots.mean, pilots.mean @ nuisance.basis, continuous, usual, priors)
