"""Alternatives in which the response is curved in the target, or depends on products of columns.

All features here are bounded, so that a few outlying rows of the observed target cannot set it apart.
"""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.omnibus import _bayes
from mscrt_plugins.omnibus._bayes import soften, times
from mscrt_plugins.omnibus._nuisance import Nuisance, variance_ratio
from mscrt_plugins.omnibus._pilots import Pilots

# Waves up to this degree follow three and a half periods over a column's range.
DEGREES = 7
# The joint alternative's Cholesky factor costs the cube of its width. This admits 8 columns with all their products.
_JOINT_WIDTH = 84
# Waves are projected on the nuisance's directions of which at least this share is fitted. With few rows, each
# direction counts, and the share is less.
_LEAST_FITTED, _FITTED_PER_ROW = 0.2, 1 / 2500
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
_CELLS, _ROWS_PER_SHAPE = 2**17, 4
# Shapes are taken to hold this much information for each row, far above the rounding error of single precision.
_LEAST_INFORMATION = 1e-3


@frozen(eq=False)
class Curves:
    """Waves of degree 1 to DEGREES in the features at `columns`, with prior `amplitudes` (c, DEGREES).

    The joint alternative takes the first `degrees` of each, and the products of the features in `pairs`.
    Their scores are studentized by the sandwich variance. Continuous features
    have no ties to keep, and are taken in `single` precision.
    """

    nuisance: Nuisance
    columns: Ints
    amplitudes: Floats
    degrees: int
    pairs: tuple[Ints, Ints]
    single: bool

    @cached_property
    def _arrays(self) -> list[Any]:
        nuisance = self.nuisance
        least = min(len(nuisance.weights) * _FITTED_PER_ROW, _LEAST_FITTED)
        basis = nuisance.basis[:, (1 / nuisance.weights) @ np.square(nuisance.basis) > least]
        arrays = nuisance.residual, basis, basis.T / nuisance.weights, nuisance.noise, np.sqrt(nuisance.weights)
        return [np.ascontiguousarray(each, dtype=np.float32 if self.single else float) for each in arrays]

    def __call__(self, features: Floats, products: Floats | None = None) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,).

        Where these rows are a sample, `products` are those of the shapes with the residual in all rows.
        """
        batch, _, rows = features.shape
        count, (first, second) = len(self.columns), self.pairs
        waves = DEGREES * count
        residual, basis, back, noise, roots = self._arrays
        # Each product is taken candidate by candidate, as in single precision its rounding would show the batch.
        features = features.astype(basis.dtype, copy=False)
        shapes = np.empty((batch, waves + len(first), rows), dtype=basis.dtype)
        _fill_waves(shapes[:, :waves].reshape(batch, DEGREES, count, rows), features[:, self.columns])
        if len(first):
            soft = soften(features)
            np.multiply(soft[:, first], soft[:, second], out=shapes[:, waves:])
        explained = shapes @ basis
        left = explained @ back
        np.subtract(shapes, left, out=left)
        products = (shapes @ residual).astype(float) if products is None else products
        variances = (np.square(left, out=left) @ noise).astype(float)
        shapes *= roots
        width = self.degrees * count + len(first)
        gram = _gram(shapes[:, :width], explained[:, :width])
        factors = {"smooth": self._together(gram, products[:, :width], variances[:, :width], rows)}

        def apart(part: Floats) -> Floats:
            return part[:, :waves].reshape(batch, DEGREES, count, -1).swapaxes(1, 2)

        own = np.arange(waves).reshape(DEGREES, count).T
        whole = self.degrees == DEGREES
        grams = gram[:, own[:, :, None], own[:, None]] if whole else _gram(apart(shapes), apart(explained))
        each = self._factor(self.amplitudes, _CURVE_DIMENSIONS, grams, apart(products), apart(variances), rows)
        return factors | {"one curve": _bayes.any_one(each)}

    def _together(self, gram: Floats, products: Floats, variances: Floats, rows: int) -> Floats:
        waves, pairs = self.amplitudes.T[: self.degrees].ravel(), len(self.pairs[0])
        variance = _WAVE_OVER_PRODUCT * _PRODUCT_SHARE * np.square(waves).sum() / max(pairs, 1)
        amplitudes = np.concatenate([waves, np.full(pairs, np.sqrt(variance))])
        return self._factor(amplitudes, int(np.count_nonzero(amplitudes)), gram, products, variances, rows)

    def _factor(
        self, amplitudes: Floats, dimensions: int, gram: Floats, products: Floats, variances: Floats, rows: int
    ) -> Floats:
        total = np.vecdot(np.diagonal(gram, axis1=-2, axis2=-1), amplitudes**2)
        outputs = products.shape[-1]
        # Scaling by the candidate's own features gives skewed and Gaussian ones much the same null law.
        size = _bayes.detectable(dimensions * outputs) / outputs / np.maximum(total, _LEAST_INFORMATION * rows)
        scales = (np.sqrt(size)[..., None] * amplitudes)[..., None]
        # Shapes that are solved for together need one correction. `variances` are their sandwich and modelled ones.
        seen, modelled = np.moveaxis((variances * scales**2).sum(axis=-2, keepdims=True), -1, 0)
        # With about as many shapes as rows, the sandwich cannot tell an effect from uneven noise, and counts for less.
        trust = 1 / (1 + (_ROWS_PER_SHAPE * dimensions / rows) ** 2)
        excess = variance_ratio(seen, modelled)[..., None] ** trust
        return _bayes.joint(gram * scales * scales.mT, products * scales / np.sqrt(excess), self.nuisance.freedom)


def _gram(shapes: Floats, explained: Floats) -> Floats:
    # A copy, as numpy takes the product of an array with its own transpose by a routine that is slow on small ones.
    return (shapes @ shapes.copy().mT).astype(float) - (explained @ explained.mT).astype(float)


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
        nuisance, bends = self.nuisance, _bend(features[:, self.columns])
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
    if pilots.wide or len(owners) > _JOINT_WIDTH:
        return Bends(nuisance, curved)
    amplitudes = _AMPLITUDES * (np.arange(DEGREES) < highest[curved, None])
    first, second = np.nonzero(owners[:, None] < owners)
    if DEGREES * len(curved) + len(first) > _JOINT_WIDTH:
        first, second = first[:0], second[:0]
    degrees = int(np.clip(_JOINT_WIDTH // len(curved), 2, DEGREES))
    return Curves(nuisance, curved, amplitudes, degrees, (first, second), bool(pilots.encoding.continuous.all()))


@frozen(eq=False)
class Interactions:
    """One product: of two features in `pairs`, or of a feature's redrawn part with a given column."""

    nuisance: Nuisance
    mean: Floats
    pairs: tuple[Ints, Ints]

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
        seen = sums(*squared, nuisance.noise[:, 0]) * nuisance.diagonal.sum()
        return information, squares / variance_ratio(seen, modelled)


def interaction_alternatives(pilots: Pilots, nuisance: Nuisance) -> Interactions | None:
    if pilots.wide or len(pilots.mean) > _JOINT_WIDTH:
        return None
    owners = pilots.encoding.owners
    first, second = np.nonzero(owners[:, None] < owners)
    return Interactions(nuisance, pilots.mean, (first, second))


@frozen(eq=False)
class Spread:
    """The size of the response's error follows one feature, or a bend in one of those at `curved`.

    With s the `residual` (n,) of that size on the given columns, the score of a feature f is Σ f s / √Σ f² s².
    """

    residual: Floats
    mean: Floats
    curved: Ints
    single: bool

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        # A few candidates at a time stay in the processor's cache.
        parts = np.array_split(features, min(len(features), 1 + features.size // _CELLS))
        products, variances = np.concatenate([self._scores(part) for part in parts], axis=1)
        width, rows = self.mean.shape
        factors = {"spread": slice(width)} | ({"spread, curved": slice(width, None)} if len(self.curved) else {})
        return {
            name: _bayes.single(rows * variances[:, own], products[:, own] ** 2, 1, rows)
            for name, own in factors.items()
        }

    def _scores(self, features: Floats) -> Floats:
        """(2, batch, shapes): Σ f s, and Σ (f - m)² s² = Σ f² s² - 2 m Σ f s² + m², where m is the mean of f."""
        (batch, width, rows), directions = features.shape, self._directions
        shapes = np.empty((batch, width + len(self.curved), rows), dtype=directions.dtype)
        np.subtract(features, self.mean, out=shapes[:, :width], casting="same_kind")
        shapes[:, width:] = features if len(self.curved) == width else features[:, self.curved]
        _bend(shapes[:, width:])
        products, weighted, means = (shapes @ directions.T).astype(float).transpose(2, 0, 1)
        squares = np.square(shapes, out=shapes) @ directions[1]
        return np.array([products, squares - 2 * means * weighted + means**2])

    @cached_property
    def _directions(self) -> Floats:
        directions = [self.residual, self.residual**2, np.full(len(self.residual), 1 / len(self.residual))]
        return np.array(directions, dtype=np.float32 if self.single else float)


def _bend(features: Floats) -> Floats:
    """In place."""
    return np.minimum(np.square(features, out=features), _BEND_REACH**2, out=features)


def spread_alternatives(pilots: Pilots, nuisance: Nuisance, *, curved: bool) -> Spread | None:
    if nuisance.spread is None:
        return None
    continuous = pilots.encoding.continuous
    return Spread(nuisance.spread, pilots.mean, np.flatnonzero(continuous & curved), bool(continuous.all()))
