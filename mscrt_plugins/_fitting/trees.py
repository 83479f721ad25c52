"""Regression trees on the given columns, whose leaves serve as terms (Breiman, Friedman, Olshen and Stone 1984).

A cut may fall between any two values, as binned cuts would leave a sliver of each step unfitted. The kernel bins each
column once for all trees, which makes it several times as fast as scikit-learn's (benchmark `lasso`).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.components import Factor
from mscrt_plugins._fitting.dictionary import BINS, Dictionary

# A node is split only if it has √n rows over this number, as no pruned tree has smaller leaves that matter.
_SPLIT_ROOTS = 5
_BISECTIONS = 16
# A leaf of unit length that the other terms leave less of is a combination of them.
_NEGLIGIBLE = 1e-7


@frozen(eq=False)
class Tree:
    """Each row's node (n,) in the full tree, and each node's parent and the squares that its split explains."""

    nodes: Ints
    parents: Ints
    gains: Floats

    @classmethod
    def of(cls, dictionary: Dictionary, factors: Ints, residual: Floats, roots: Floats, least_gain: float) -> "Tree":
        """Split on the `factors`. The `residual` (n, k) has been multiplied by the `roots` (n, 1) of the weights."""
        from mscrt_plugins._fitting._kernels import grow_tree

        sums = np.hstack([np.ones_like(roots), roots**2, roots * residual], dtype=float)
        starts = np.append(0, np.cumsum(dictionary.bin_counts[factors]))
        fewest = int(np.sqrt(len(sums)) / _SPLIT_ROOTS)
        exact = dictionary.distinct <= BINS
        # numba would compile anew for each other kind of array.
        sums = np.ascontiguousarray(sums)
        factors = np.ascontiguousarray(factors)
        return cls(*grow_tree(dictionary.values, dictionary.bins, exact, factors, starts, sums, least_gain, fewest))

    def pruned(self, penalty: float) -> Ints:
        """Each row's leaf (n,) in the subtree that explains most, less the `penalty` for each split."""
        from mscrt_plugins._fitting._kernels import prune_tree

        return prune_tree(self.parents, self.gains, penalty)[self.nodes]

    def best(self, leaves: int, penalty: float) -> Ints:
        """The same, under the least penalty from this one up that gives at most so many `leaves`."""
        if (labels := self.pruned(penalty)).max() < leaves:
            return labels
        low = penalty
        high = penalty + self.gains.sum()
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if self.pruned(middle).max() < leaves else (middle, high)
        return self.pruned(high)


def indicators(labels: Ints) -> Floats:
    """Map (n,) labels 0, 1, ... to (n, labels)."""
    return np.eye(labels.max() + 1)[labels]


@frozen(eq=False)
class Leaves:
    """The projection off the leaves of some trees, for values that are already orthogonal to the `basis` Q (n, d).

    With the sparse weighted indicators L (n, m) and C = Lᵀ Q, it is v - (L - Q Cᵀ) G⁻¹ Lᵀ v, where G = Lᵀ L - C Cᵀ
    has the Cholesky factor `root`. Leaves that the others determine have been left out. The rows' `leverage` (n,) is
    that of trees that are orthogonal to each other.
    """

    sparse: Any
    basis: Floats
    overlap: Floats
    root: Floats
    leverage: Floats

    @classmethod
    def of(cls, trees: Sequence[Ints], roots: Floats, basis: Floats) -> "Leaves":
        from scipy.linalg.lapack import dpstrf
        from scipy.sparse import hstack

        factors = [Factor.of(labels, roots) for labels in trees]
        sparse = hstack([each.axes for each in factors], format="csc")
        overlap = sparse.T @ basis
        root, pivots, rank, _ = dpstrf((sparse.T @ sparse).toarray() - overlap @ overlap.T, tol=_NEGLIGIBLE)
        kept = pivots[:rank] - 1
        leverage = 1 - np.prod([1 - each.unit**2 for each in factors], axis=0)
        return cls(sparse[:, kept], basis, overlap[kept], np.asfortranarray(root[:rank, :rank]), leverage)

    @property
    def rank(self) -> int:
        return len(self.root)

    def __call__(self, values: Floats) -> Floats:
        """Map (..., n) to its residuals."""
        from scipy.linalg import cho_solve

        if not self.rank:
            return values
        flat = values.reshape(-1, values.shape[-1])
        coefficients = cho_solve((self.root, False), self.sparse.T @ flat.T, check_finite=False)
        left = flat + coefficients.T @ self.overlap @ self.basis.T
        left -= (self.sparse @ coefficients).T
        return left.reshape(values.shape)
