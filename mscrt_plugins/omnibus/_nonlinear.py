"""Alternatives in which the response is curved in the target, or depends on products of columns.

All features here are bounded, so that a few outlying rows of the observed target cannot set it apart.
"""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.omnibus import _bayes
from mscrt_plugins.omnibus._bayes import soften, times
from mscrt_plugins.omnibus._nuisance import Nuisance
from mscrt_plugins.omnibus._pilots import Pilots

# Waves up to this degree follow three and a half periods over a column's range.
DEGREES = 7
# The joint alternative's Cholesky factor costs the cube of its width. This admits 8 columns with all their products.
_JOINT_WIDTH = 84
# Waves are projected on the nuisance's leading directions only. Later ones hardly overlap with them.
_RANK = 64
# tanh(1.3 x) follows cos(π Φ(x)) to within 0.07.
WAVE_SCALE = 1.3
# With amplitudes that fall as they do, one column's waves count as about this many dimensions.
_CURVE_DIMENSIONS = 3
# Amplitudes fall as 1 / degree, as those of Brownian motion do. The trend has alternatives of its own.
_AMPLITUDES = 1 / np.array([3, *range(2, DEGREES + 1)])
# Products get a quarter of the waves' prior variance. One of two softened features has a fifth of a wave's own.
_PRODUCT_SHARE, _WAVE_OVER_PRODUCT = 0.25, 5.0
# A bend is a square that levels off at this many standard deviations, beyond which lies one Gaussian row in twenty.
_BEND_REACH = 2.0


@frozen(eq=False)
class Curves:
    """Waves of degree 1 to DEGREES in the features at `columns`, with prior `amplitudes` (c, DEGREES).

    The joint alternative takes the first `degrees` of each, and the products of the features in `pairs`.
    If `guarded`, the evidence is deflated by its sandwich variance, which would cost power where the noise is even.
    """

    nuisance: Nuisance
    columns: Ints
    amplitudes: Floats
    degrees: int
    pairs: tuple[Ints, Ints]
    guarded: bool

    def __call__(self, features: Floats, products: Floats | None = None) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,).

        Where these rows are a sample, `products` are those of the shapes with the residual in all rows.
        """
        batch, _, rows = features.shape
        count, (first, second) = len(self.columns), self.pairs
        waves = DEGREES * count
        shapes = np.empty((batch, waves + len(first), rows))
        _fill_waves(shapes[:, :waves].reshape(batch, DEGREES, count, rows), features[:, self.columns])
        if len(first):
            soft = soften(features)
            np.multiply(soft[:, first], soft[:, second], out=shapes[:, waves:])
        products = times(shapes, self.nuisance.residual) if products is None else products
        explained = times(shapes, self.nuisance.basis[:, :_RANK])
        if self.guarded:
            left = times(explained, self.nuisance.basis[:, :_RANK].T / self.nuisance.weights)
            left -= shapes
            products /= np.sqrt(np.maximum(self.nuisance.excess(np.square(left, out=left)), 1))[..., None]
        shapes *= np.sqrt(self.nuisance.weights)
        width = self.degrees * count + len(first)
        factors = {"smooth": self._together(shapes[:, :width], explained[:, :width], products[:, :width])}
        parts = shapes, explained, products
        apart = (part[:, :waves].reshape(batch, DEGREES, count, -1).swapaxes(1, 2) for part in parts)
        return factors | {"one curve": _bayes.any_one(self._factor(self.amplitudes, _CURVE_DIMENSIONS, *apart))}

    def _together(self, shapes: Floats, explained: Floats, products: Floats) -> Floats:
        waves, pairs = self.amplitudes.T[: self.degrees].ravel(), len(self.pairs[0])
        variance = _WAVE_OVER_PRODUCT * _PRODUCT_SHARE * np.square(waves).sum() / max(pairs, 1)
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
    """Chebyshev polynomials of a tanh, which are close to cos(k π Φ(x)) and far cheaper."""
    np.tanh(WAVE_SCALE * scores, out=waves[:, 0])
    twice = 2 * waves[:, 0]
    for k in range(1, DEGREES):
        np.multiply(twice, waves[:, k - 1], out=waves[:, k])
        waves[:, k] -= waves[:, k - 2] if k > 1 else 1


@frozen(eq=False)
class Bends:
    """A bend in any one of the features at `columns`: the one curve that a wide target's rows could show."""

    nuisance: Nuisance
    columns: Ints

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        nuisance, bends = self.nuisance, features[:, self.columns]
        np.minimum(np.square(bends, out=bends), _BEND_REACH**2, out=bends)
        total, squares = times(bends, nuisance.diagonal), np.square(times(bends, nuisance.residual)).sum(axis=2)
        information = times(np.square(bends, out=bends), nuisance.diagonal) - total**2 / nuisance.diagonal.sum()
        return {"one curve": _bayes.single(information, squares, nuisance.residual.shape[1], nuisance.freedom)}


def curved_alternatives(pilots: Pilots, nuisance: Nuisance) -> Curves | Bends | None:
    owners = pilots.encoding.owners
    columns = [pilots.encoding.columns[owner] for owner in owners]
    highest = np.array([{"continuous": DEGREES, "discrete": len(c.levels) - 1}.get(c.kind, 0) for c in columns])
    curved = np.flatnonzero(highest > 1)
    if not len(curved):
        return None
    if pilots.wide:
        return Bends(nuisance, curved)
    amplitudes = _AMPLITUDES * (np.arange(DEGREES) < highest[curved, None])
    first, second = np.nonzero(owners[:, None] < owners)
    if DEGREES * len(curved) + len(first) > _JOINT_WIDTH:
        first, second = first[:0], second[:0]
    degrees = int(np.clip(_JOINT_WIDTH // len(curved), 2, DEGREES))
    return Curves(
        nuisance,
        curved,
        amplitudes,
        degrees,
        (first, second),
        nuisance.uneven and bool(pilots.encoding.continuous.any()),
    )


@frozen(eq=False)
class Interactions:
    """One product: of two features in `pairs`, or of a feature's redrawn part with a given column."""

    nuisance: Nuisance
    mean: Floats
    pairs: tuple[Ints, Ints]
    guarded: bool

    def __call__(
        self, features: Floats, paired: Floats | None = None, modified: Floats | None = None
    ) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,).

        Where these rows are a sample, `paired` (batch, w, w) and `modified` (batch, w, m) are the squared products
        with the residual in all rows.
        """
        factors, outputs = {}, self.nuisance.residual.shape[1]
        if len(self.pairs[0]):
            soft = soften(features)
            information, squares = (part[:, *self.pairs] for part in self._moments(soft, soft, paired))
            factors["one product"] = _bayes.single(information, squares, outputs, self.nuisance.freedom)
        if len(self.nuisance.modifiers):
            moments = self._moments(soften(features - self.mean), self.nuisance.modifiers, modified)
            information, squares = (part.reshape(len(features), -1) for part in moments)
            factors["one modifier"] = _bayes.single(information, squares, outputs, self.nuisance.freedom)
        return factors

    def _moments(self, left: Floats, right: Floats, squares: Floats | None) -> tuple[Floats, Floats]:
        """Matrix products give all pairs without forming one, at the price of using only W's diagonal."""

        def sums(one: Floats, other: Floats, weights: Floats) -> Floats:
            return times(one, (other * weights).T) if other.ndim == 2 else (one * weights) @ other.mT

        nuisance, squared = self.nuisance, (np.square(left), np.square(right))
        modelled = sums(*squared, nuisance.diagonal)
        information = modelled - sums(left, right, nuisance.diagonal) ** 2 / nuisance.diagonal.sum()
        if squares is None:
            squares = np.square([sums(left, right, residual) for residual in nuisance.residual.T]).sum(axis=0)
        if self.guarded:
            seen = sums(*squared, nuisance.noise[:, 0]) * nuisance.diagonal.sum()
            squares = squares / np.maximum(seen / np.maximum(modelled, 1e-300), 1)
        return information, squares


def interaction_alternatives(pilots: Pilots, nuisance: Nuisance) -> Interactions | None:
    if pilots.wide:
        return None
    owners = pilots.encoding.owners
    first, second = np.nonzero(owners[:, None] < owners)
    return Interactions(
        nuisance, pilots.mean, (first, second), nuisance.uneven and bool(pilots.encoding.continuous.any())
    )
