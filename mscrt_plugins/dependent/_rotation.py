"""The residual rotation of Lin, Xie, Tian and Huang, on rows that are independent given all the others."""

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core.arrays import COLLINEAR, Floats, Ints
from mscrt_plugins._fitting.autoregression import Filter
from mscrt_plugins._fitting.projection import Projection


@frozen(eq=False)
class Rotation:
    """Keeps the fit of `columns` in `rows` and the products of their residuals, and redraws the direction.

    The regressors are those of `fixed`, and the `moving` (q, 2) pairs of a target column and an offset in rows, none
    of which leads back to what is redrawn. With a `filter`, all this is done to the innovations.
    """

    columns: tuple[int, ...]
    rows: Ints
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
        from mscrt_plugins.dependent._kernels import rotate

        values, lengths = self._read(state)
        own = state.mT[:, self.columns][..., self.rows]
        own = self.filter(own) if self.filter else own
        # With no noise to turn them towards, the change takes the residuals away.
        residuals = -rotate(self.fixed(values), lengths, np.zeros(own.shape), COLLINEAR)
        return np.hstack([part.reshape(len(state), -1) for part in (own - residuals, residuals @ residuals.mT)])

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        from mscrt_plugins.dependent._kernels import rotate

        values, lengths = self._read(state)
        noise = self.fixed(rng.standard_normal((len(state), len(self.columns), len(self.rows))))
        change = rotate(self.fixed(values), lengths, noise, COLLINEAR)
        drawn = state.mT[:, self.columns]
        drawn[..., self.rows if len(self.rows) < state.shape[1] else slice(None)] += (
            self.filter.undo(change) if self.filter else change
        )
        return drawn.mT

    def _read(self, state: Floats) -> tuple[Floats, Floats]:
        """The moving regressors and then the columns (batch, q + c, m), centred, and their lengths."""
        from mscrt_plugins.dependent._kernels import gather

        # numba would compile anew for each other kind of array.
        table = np.ascontiguousarray(state.mT).view()
        table.flags.writeable = False
        values = gather(table, np.vstack([self.moving, [(j, 0) for j in self.columns]]), self.rows)
        values = self.filter(values) if self.filter else values
        return values, np.sqrt(np.vecdot(values, values))
