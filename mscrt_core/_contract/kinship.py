"""A matrix of relatedness between the rows, decomposed once for all tests."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import field, frozen

from mscrt_core._contract.arrays import Floats, Ints

# Threads that ask together wait for one decomposition.
_lock = threading.RLock()


@frozen(eq=False)
class Kinship:
    """`matrix` (n, n) is symmetric, with a mean diagonal near 1."""

    matrix: Floats
    _known: dict[str, Any] = field(factory=dict, init=False, repr=False)

    @property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The eigenvalues (n,) in ascending order, of which some may lie just below 0, and the eigenvectors (n, n)."""
        with _lock:
            if "spectrum" not in self._known:
                self._known["spectrum"] = tuple(np.linalg.eigh(self.matrix))
            return self._known["spectrum"]

    def take(self, rows: Ints) -> "Kinship":
        """That of some rows."""
        return self._last("take", rows, lambda: self.matrix[np.ix_(rows, rows)])

    def means(self, labels: Ints) -> "Kinship":
        """That of the means of the rows with each of the `labels` (n,) 0, 1, ..."""

        def averaged() -> Floats:
            order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
            starts = np.cumsum(sizes) - sizes
            sums = np.add.reduceat(self.matrix[order], starts)
            return np.add.reduceat(sums[:, order], starts, axis=1) / np.outer(sizes, sizes)

        return self._last("means", labels, averaged)

    def _last(self, name: str, key: Ints, make: Callable[[], Floats]) -> "Kinship":
        """The last is kept, as the targets of a selection or a screen ask for the same."""
        with _lock:
            if name not in self._known or not np.array_equal(self._known[name][0], key):
                self._known[name] = key, Kinship(make())
            return self._known[name][1]
