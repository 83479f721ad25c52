"""The null law of scores in a large sample, drawn at a cost that is free of the rows.

A score is a sum of parts from many independent blocks of rows, each with mean 0 under the null. Giving the parts random
signs draws from its law, jointly for all features (Hemerik, Goeman and Finos 2020). That is right where the sum is
nearly normal.
"""

from collections.abc import Iterable

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.fit import Fit

# The sum of squares of so many blocks has the variance to within 4%. Clusters are the blocks if there are enough.
_BLOCKS = 1024
_FEWEST_CLUSTERS = 200
# A score is nearly normal if its two-sided tail at this z-score, where p = 0.001, is off by less than this share.
_FAR = 3.3
_TOLERANCE = 0.5
_LEAST_SEEN = 0.25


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


def nearly_normal(fit: Fit, copies: Iterable[Floats]) -> bool:
    """Whether a score is, by Edgeworth's series. Its cumulants are taken from the features (m, n) of some `copies`.

    Where the copies show much less than the modelled variance, the few rows that would carry it have not come up. A
    target that is compared between clusters takes many of them, and one that they all share is a single series.
    """
    rows = fit.rows
    if rows.common or fit.searched or (rows.constant and min(map(np.max, rows.constant)) < _FEWEST_CLUSTERS):
        return False
    moments = []
    for features in copies:
        adjusted = fit.adjust(features, roughly=True)
        parts = adjusted[:, None] * fit.errors.T
        squares = np.square(parts)
        modelled = np.sum(np.square(adjusted) * fit.noise, axis=1)
        moments.append([squares.sum(axis=-1), np.vecdot(squares, parts), np.vecdot(squares, squares)])
    second, third, fourth = np.mean(moments, axis=0)
    second = second.clip(1e-150)
    error = tail_error(_FAR, third / second**1.5, fourth / second**2)
    return bool((error < _TOLERANCE).all() and (second > _LEAST_SEEN * modelled[:, None]).all())


def tail_error(z: Floats | float, skew: Floats, kurtosis: Floats) -> Floats:
    """The relative error of the normal law's two-sided tail at z, for a sum with this skewness and excess kurtosis."""
    return skew**2 * z**6 / 72 + np.abs(kurtosis) * z**4 / 24
