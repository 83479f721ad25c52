"""The residual rotation of Lin, Xie, Tian and Huang, on rows that are independent given all the others."""

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core.arrays import COLLINEAR, Floats, Ints
from mscrt_plugins.dependent._filter import Filter
from mscrt_plugins.dependent._projection import Projection

# An eigenvalue of the products of unit vectors is accurate to about 1e-15.
_NEGLIGIBLE = 1e-13


@frozen(eq=False)
class Rotation:
    """Keeps the fit of `columns` in `rows` and the products of their residuals, and redraws the direction.

    The regressors are those of `fixed`, and the `moving` (q, 2) pairs of a target column and an offset in rows, none
    of which leads back to what is redrawn. With a `filter`, all this is done to the innovations.
    """

    columns: tuple[int, ...]
    rows: Ints | slice
    fixed: Projection
    moving: Ints
    filter: Filter | None = None
    assumption: str = ""
    note: str = ""
    stuck = "it is a combination of the other columns, the clusters and the trend. Leave out what determines it"

    @property
    def exact(self) -> bool:
        return self.filter is None

    @property
    def independent(self) -> bool:
        return not len(self.moving)

    @property
    def freedom(self) -> int:
        return self.fixed.freedom - len(self.moving)

    def sufficient_statistic(self, state: Floats) -> Floats:
        own, residuals, _ = self._split(state)
        return np.hstack([part.reshape(len(state), -1) for part in (own - residuals, residuals @ residuals.mT)])

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        _, residuals, near = self._split(state)
        noise = _beyond(near, self.fixed(rng.standard_normal(residuals.shape)))
        # Symmetric roots on both sides make the frame uniform, whatever the rank of the residuals.
        lengths = np.sqrt(np.vecdot(residuals, residuals))[..., None]
        correlations = residuals @ residuals.mT / (lengths * lengths.mT).clip(1e-300)
        change = (lengths * _power(correlations, 0.5) @ _power(noise @ noise.mT, -0.5)) @ noise
        change -= residuals
        drawn = state.mT[:, self.columns]
        drawn[..., self.rows] += self.filter.undo(change) if self.filter else change
        return drawn.mT

    def _split(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """The columns and their residuals (batch, c, m), and an orthonormal basis of the moving regressors."""
        table = state.mT
        own = self._read(table[:, self.columns][..., self.rows])
        near = own[:, :0]
        if len(self.moving):
            rows = np.arange(table.shape[2])[self.rows]
            near = self._read(table[:, self.moving[:, :1], rows + self.moving[:, 1:]])
            near = self.fixed(near / np.sqrt(np.vecdot(near, near))[..., None].clip(1e-300))
            # Neighbours in a random walk are nearly collinear, and the second pass removes the error of the first.
            for _ in range(2):
                near = _power(near @ near.mT, -0.5) @ near
        residuals = _beyond(near, self.fixed(own))
        residuals[np.vecdot(residuals, residuals) <= COLLINEAR**2 * np.vecdot(own, own)] = 0
        return own, residuals, near

    def _read(self, values: Floats) -> Floats:
        centred = values - values.mean(axis=2, keepdims=True)
        return self.filter(centred) if self.filter else centred


def _beyond(near: Floats, values: Floats) -> Floats:
    if near.shape[1]:
        values -= (values @ near.mT) @ near
    return values


def _power(products: Floats, exponent: float) -> Floats:
    strength, axes = np.linalg.eigh(products)
    powers = np.where(strength > _NEGLIGIBLE, strength.clip(_NEGLIGIBLE) ** exponent, 0)
    return (axes * powers[..., None, :]) @ axes.mT
