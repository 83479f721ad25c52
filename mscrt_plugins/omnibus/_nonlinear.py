"""Alternatives in which the response is curved in the target, or depends on products of columns.

All features here are bounded, so that a few outlying rows of the observed target cannot set it apart.
"""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.omnibus import _bayes
from mscrt_plugins.omnibus._nuisance import Nuisance
from mscrt_plugins.omnibus._pilots import Pilots

DEGREES = 7
_JOINT_WIDTH = 84
_RANK = 64
# Amplitudes fall as 1 / degree, as those of Brownian motion do. The trend has alternatives of its own.
_AMPLITUDES = 1 / np.array([3, *range(2, DEGREES + 1)])
_PRODUCT_SHARE = 0.25


@frozen(eq=False)
class Curves:
    """Waves of degree 1 to DEGREES in the features at `columns`, with prior `amplitudes` (c, DEGREES).

    The joint alternative takes the first `degrees` of each, and the products of the features in `pairs`.
    """

    nuisance: Nuisance
    columns: Ints
    amplitudes: Floats
    degrees: int
    pairs: tuple[Ints, Ints]

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        batch, _, rows = features.shape
        count, (first, second) = len(self.columns), self.pairs
        waves = DEGREES * count
        shapes = np.empty((batch, waves + len(first), rows))
        _fill_waves(shapes[:, :waves].reshape(batch, DEGREES, count, rows), features[:, self.columns])
        if len(first):
            soft = soften(features)
            np.multiply(soft[:, first], soft[:, second], out=shapes[:, waves:])
        products, explained = shapes @ self.nuisance.residual, shapes @ self.nuisance.basis[:, :_RANK]
        shapes *= np.sqrt(self.nuisance.weights)
        width = self.degrees * count + len(first)
        factors = {"smooth": self._together(shapes[:, :width], explained[:, :width], products[:, :width])}
        if count:
            apart = (
                part[:, :waves].reshape(batch, DEGREES, count, -1).swapaxes(1, 2)
                for part in (shapes, explained, products)
            )
            factors["one curve"] = _bayes.any_one(self._factor(self.amplitudes, 3, *apart))
        return factors

    def _together(self, shapes: Floats, explained: Floats, products: Floats) -> Floats:
        waves, pairs = self.amplitudes.T[: self.degrees].ravel(), len(self.pairs[0])
        # A product of two softened features has about an eighth of the variance of a wave.
        variance = 8 * _PRODUCT_SHARE * max(np.square(waves).sum(), 1e-3) / max(pairs, 1)
        amplitudes = np.concatenate([waves, np.full(pairs, np.sqrt(variance))])
        return self._factor(amplitudes, int(np.count_nonzero(amplitudes)), shapes, explained, products)

    def _factor(
        self, amplitudes: Floats, dimensions: int, shapes: Floats, explained: Floats, products: Floats
    ) -> Floats:
        gram = shapes @ shapes.mT - explained @ explained.mT
        total = np.vecdot(np.diagonal(gram, axis1=-2, axis2=-1), amplitudes**2)
        outputs = products.shape[-1]
        # Scaling by the candidate's own features gives skewed and Gaussian ones much the same null law.
        size = _bayes.detectable(dimensions * outputs) / outputs / np.maximum(total, 1e-6 * shapes.shape[-1])
        scales = (np.sqrt(size)[..., None] * amplitudes)[..., None]
        gram *= scales
        gram *= scales.mT
        return _bayes.joint(gram, products * scales, self.nuisance.freedom)


def _fill_waves(waves: Floats, scores: Floats) -> None:
    """Chebyshev polynomials of tanh(1.3 x), which are close to cos(k π Φ(x)) and far cheaper."""
    np.tanh(1.3 * scores, out=waves[:, 0])
    twice = 2 * waves[:, 0]
    for k in range(1, DEGREES):
        np.multiply(twice, waves[:, k - 1], out=waves[:, k])
        waves[:, k] -= waves[:, k - 2] if k > 1 else 1


def soften(scores: Floats) -> Floats:
    """Nearly linear over the bulk of a standard score, and bounded."""
    return np.tanh(0.6 * scores)


def curved_alternatives(pilots: Pilots, nuisance: Nuisance) -> Curves | None:
    owners = pilots.encoding.owners
    columns = [pilots.encoding.columns[owner] for owner in owners]
    highest = np.array([{"continuous": DEGREES, "discrete": len(c.levels) - 1}.get(c.kind, 0) for c in columns])
    curved = np.flatnonzero(highest > 1)
    amplitudes = _AMPLITUDES * (np.arange(DEGREES) < highest[curved, None])
    first, second = np.nonzero(owners[:, None] < owners)
    if DEGREES * len(curved) + len(first) > _JOINT_WIDTH:
        first, second = first[:0], second[:0]
    if not len(curved) + len(first):
        return None
    degrees = int(np.clip(_JOINT_WIDTH // max(len(curved), 1), 2, DEGREES))
    return Curves(nuisance, curved, amplitudes, degrees, (first, second))


@frozen(eq=False)
class Interactions:
    """One product: of two features in `pairs`, or of a feature's redrawn part with a given column."""

    nuisance: Nuisance
    mean: Floats
    pairs: tuple[Ints, Ints]

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        factors, outputs = {}, self.nuisance.residual.shape[1]
        if len(self.pairs[0]):
            soft = soften(features)
            information, squares = (part[:, *self.pairs] for part in self._moments(soft, soft))
            factors["one product"] = _bayes.single(information, squares, outputs, self.nuisance.freedom)
        if len(self.nuisance.modifiers):
            moments = self._moments(soften(features - self.mean), self.nuisance.modifiers)
            information, squares = (part.reshape(len(features), -1) for part in moments)
            factors["one modifier"] = _bayes.single(information, squares, outputs, self.nuisance.freedom)
        return factors

    def _moments(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Matrix products give all pairs without forming one, at the price of using only W's diagonal."""
        weighted = left * self.nuisance.diagonal
        total = weighted @ right.mT
        information = (weighted * left) @ np.square(right).mT - total**2 / self.nuisance.diagonal.sum()
        squares = np.zeros_like(total)
        for residual in self.nuisance.residual.T:
            squares += np.square((left * residual) @ right.mT)
        return information, squares


def interaction_alternatives(pilots: Pilots, nuisance: Nuisance) -> Interactions:
    owners = pilots.encoding.owners
    first, second = np.nonzero(owners[:, None] < owners)
    return Interactions(nuisance, pilots.mean, (first, second))
