"""A matrix of relatedness between the rows, decomposed once for all tests."""

import threading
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
        with _lock:
            # The last is kept, as the targets of a selection or a screen ask for the same.
            if not np.array_equal(self._known.get("rows", ()), rows):
                self._known.update(rows=rows, part=Kinship(self.matrix[np.ix_(rows, rows)]))
            return self._known["part"]
