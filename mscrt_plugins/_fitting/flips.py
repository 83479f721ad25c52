"""The null law of scores in a large sample, drawn at a cost that is free of the rows.

A score is a sum of parts from many independent blocks of rows, each with mean 0 under the null. Giving the parts random
signs draws from its law, jointly for all features (Hemerik, Goeman and Finos 2020). That is right where the sum is
nearly normal.
"""

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.fit import Fit

# The sum of squares of so many blocks has the variance to within 4%. Clusters are the blocks if there are enough.
_BLOCKS, _FEWEST_CLUSTERS = 1024, 200
# A score is nearly normal if its two-sided tail at this z-score, where p = 0.001, is off by less than this share.
_FAR, _TOLERANCE = 3.3, 0.5


@frozen(eq=False)
class Flips:
    """Each row's block (n,), and the `signs` (blocks, draws) of the blocks' parts."""

    labels: Ints
    signs: Floats

    @classmethod
    def of(cls, fit: Fit, count: int, rng: Generator) -> "Flips":
        """Without clusters, a block is a run of neighbouring rows, so that it holds what is left of a series."""
        rows = fit.rows
        units = rows.units if rows.units is not None else np.arange(len(fit.residual))
        if rows.units is None and rows.groupings and rows.groupings[0].max() >= _FEWEST_CLUSTERS:
            units = rows.groupings[0]
        blocks = min(int(units.max()) + 1, _BLOCKS)
        bits = np.unpackbits(rng.integers(256, size=(blocks, -(-count // 8)), dtype=np.uint8), axis=1, count=count)
        return cls(units * blocks // (units.max() + 1), 2.0 * bits - 1)

    def scores(self, fit: Fit, features: Floats, variances: Floats, multipliers: Floats | None = None) -> Floats:
        """(1 + draws, m, k): the scores of the `features` (m, n), and then their draws.

        With `multipliers` (q, n) it is (1 + draws, m, q, k), for their products. A draw has at least the `variances`
        (m,) or (m, q) of its score, which allow for leverage and for a sandwich that is small by chance.
        """
        from scipy.sparse import csc_array

        def block_sums(loadings: Floats, values: Floats) -> Floats:
            shape = len(self.signs), len(self.labels)
            return np.asarray(csc_array((loadings, self.labels, np.arange(shape[1] + 1)), shape) @ values.T).T

        if multipliers is None:
            parts = np.stack([block_sums(each, features) for each in fit.residual.T], axis=-2)
        else:
            parts = np.array([[block_sums(own * each, multipliers) for each in fit.residual.T] for own in features])
            parts = parts.swapaxes(1, 2)
        seen = np.square(parts).sum(axis=-1).mean(axis=-1).clip(1e-300)
        draws = np.sqrt(np.maximum(variances, seen) / seen)[..., None, None] * parts @ self.signs
        return np.concatenate([parts.sum(axis=-1)[None], np.moveaxis(draws, -1, 0)])


def nearly_normal(fit: Fit, features: Floats) -> bool:
    """Whether the scores of features like these (m, n) are, by the first terms of Edgeworth's series.

    Where the target is compared between clusters, it also takes many of them, and where it is a series that they share,
    the rows are no guide.
    """
    rows = fit.rows
    if rows.common or fit.searched or (rows.constant and min(map(np.max, rows.constant)) < _FEWEST_CLUSTERS):
        return False
    lengths = np.linalg.norm(features, axis=1, keepdims=True).clip(1e-150)
    features, errors = features / lengths, fit.errors.T / fit.errors.std(axis=0)[:, None]
    squares, noise = np.square(features), np.square(errors)
    skew = np.outer(np.vecdot(squares, features), np.mean(noise * errors, axis=1))
    kurtosis = np.outer(np.vecdot(squares, squares), np.mean(noise * noise, axis=1) - 3)
    return bool(np.max(tail_error(_FAR, skew, kurtosis)) < _TOLERANCE)


def tail_error(z: Floats | float, skew: Floats, kurtosis: Floats) -> Floats:
    """The relative error of the normal law's two-sided tail at z, for a sum with this skewness and excess kurtosis."""
    return skew**2 * z**6 / 72 + np.abs(kurtosis) * z**4 / 24
