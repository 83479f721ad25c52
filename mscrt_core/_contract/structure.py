"""How the rows depend on each other, where the user has declared it."""

from functools import cached_property
from typing import Literal, get_args

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats, Ints

StructureKind = Literal["clusters", "time", "panel"]
STRUCTURE_KINDS: tuple[StructureKind, ...] = get_args(StructureKind)
ASSUMED = {
    None: "The rows are independent draws",
    "clusters": "The clusters are independent",
    "time": "The rows are one series",
    "panel": "The clusters are independent series",
}
"""What a test takes for granted under each kind, and under none."""
OPTIONS = {"clusters": "clusters=", "time": "time=", "panel": "clusters= with time="}
"""What declares each kind."""

STEP_TOLERANCE = 0.25
"""Two times are one step apart up to this share of a step, which covers the months' 28 to 31 days."""


@frozen(eq=False, slots=False)
class Structure:
    """Clusters, a series, or a series in each cluster. The rows are sorted by cluster, and then by time.

    Attributes:
        clusters: (n,) labels 0, 1, ..., in ascending order. All are 0 in a single series.
        time: (n,) the time of each row, counted in the usual step between two rows. None without `time=`.
        lags: how many earlier rows a row may depend on, if the user has set it.

    Examples:
        >>> import numpy as np
        >>> from mscrt_core.hookspecs import Structure
        >>> panel = Structure(np.array([0, 0, 0, 1, 1]), np.array([0.0, 1, 3, 0, 1]))
        >>> panel.kind, panel.starts.tolist(), panel.history.tolist()
        ('panel', [0, 3], [0, 1, 0, 0, 1])
    """

    clusters: Ints
    time: Floats | None = None
    lags: int | None = None

    @property
    def kind(self) -> StructureKind:
        """One of "clusters", "time" for a single series, and "panel"."""
        return "clusters" if self.time is None else "panel" if self.clusters[-1] else "time"

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows in each cluster."""
        return np.bincount(self.clusters)

    @cached_property
    def starts(self) -> Ints:
        """The first row of each cluster."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def history(self) -> Ints:
        """(n,): how many rows lead up to each row, one step apart. It is 0 where a cluster starts, and after a gap."""
        rows = np.arange(len(self.clusters))
        if self.time is None:
            return np.zeros_like(rows)
        follows = np.abs(np.diff(self.time, prepend=-np.inf) - 1) <= STEP_TOLERANCE
        follows[self.starts] = False
        return rows - np.maximum.accumulate(np.where(follows, 0, rows))

    def varies_within(self, values: Floats) -> NDArray[np.bool_]:
        """Map (n, k) to whether each column takes two values in some cluster."""
        return np.asarray((values != values[self.starts[self.clusters]]).any(axis=0))

    def changes(self, values: Floats) -> Floats:
        """Map (..., n, k) to what is new in each row: its value less the one before, or less its cluster's mean.

        The first is for a series, whose first row has 0.
        """
        if self.time is None:
            means = np.add.reduceat(values, self.starts, axis=-2) / self.sizes[:, None]
            return values - np.repeat(means, self.sizes, axis=-2)
        steps = np.diff(values, axis=-2, prepend=values[..., :1, :])
        steps[..., self.starts, :] = 0
        return steps
