"""Alternatives in which the response is linear in the target."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats
from mscrt_plugins.omnibus import _bayes
from mscrt_plugins.omnibus._nuisance import Nuisance
from mscrt_plugins.omnibus._pilots import Pilots


@frozen(eq=False)
class Linear:
    """Each prior is a matrix (m, w) that turns the features into ones with coefficients of unit variance."""

    nuisance: Nuisance
    mean: Floats
    independent: Floats
    spherical: Floats
    contrasts: Floats

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        # The part that all copies share tells which sign to expect, unless other effects mask it.
        whole, redrawn = self._moments(features), self._moments(features - self.mean)
        return {
            "dense": self._joint(self.independent, *whole),
            "any direction": self._joint(self.spherical, *redrawn),
            "contrast": self._joint(self.contrasts, *redrawn),
            "one column": np.logaddexp(self._single(*whole), self._single(*redrawn)) - np.log(2),
        }

    def _moments(self, features: Floats) -> tuple[Floats, Floats]:
        explained = features @ self.nuisance.basis
        gram = (features * self.nuisance.weights) @ features.mT - explained @ explained.mT
        return gram, features @ self.nuisance.residual

    def _joint(self, prior: Floats, gram: Floats, products: Floats) -> Floats:
        return _bayes.joint(prior @ gram @ prior.T, prior @ products, self.nuisance.freedom)

    def _single(self, gram: Floats, products: Floats) -> Floats:
        information, squares = np.diagonal(gram, axis1=1, axis2=2), np.square(products).sum(axis=2)
        return _bayes.single(information, squares, products.shape[2], self.nuisance.freedom)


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
    priors = np.eye(len(owners)), axes / np.sqrt(strength), axes / strength**2
    return Linear(nuisance, pilots.mean, *map(at_detectable_size, priors))
