"""Which rows a regression compares where they depend on each other, and which sets of them are independent."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import Factor
from mscrt_plugins._fitting.covariance import absorbing
from mscrt_plugins._fitting.scaling import standardized

# A panel's times are held like clusters where each has so many rows.
_ROWS_PER_TIME = 4
# A trend gains a degree with so many times, up to a cubic.
_TIMES_PER_DEGREE, _HIGHEST_DEGREE = 60, 3
# A series is cut into √n stretches, but at least so many, whose innovations are taken for independent.
_FEWEST_STRETCHES = 10


@frozen(eq=False)
class Comparison:
    """The rows of one level are compared for each of the `held` groupings, as in the test. Each is labels (n,).

    The columns are `constant` in the other groupings. In a panel, the rows of each of the `moments` are compared too.
    """

    structure: Structure | None = None
    held: tuple[Ints, ...] = ()
    constant: tuple[Ints, ...] = ()
    moments: Ints | None = None

    @classmethod
    def of(cls, columns: Floats, structure: Structure | None) -> "Comparison":
        """For the effects of `columns` (n, k)."""
        if structure is None:
            return cls()
        varying, constant = list[Ints](), list[Ints]()
        for labels in _groupings(structure):
            (varying if structure.varies_within(columns, labels).any() else constant).append(labels)
        moments = _moments(structure)
        if moments is not None and not structure.varies_within(columns, moments).any():
            moments = None
        return cls(structure, () if structure.pooled else tuple(varying), tuple(constant), moments)

    @property
    def conditional(self) -> bool:
        """Whether one intercept for each cluster says all that the rows share, and can be conditioned away."""
        structure = self.structure
        if structure is None or structure.time is not None or not self.held or self.held[0] is not structure.clusters:
            return False
        return all(_nested(structure.clusters, each) for each in structure.factors)

    @property
    def groupings(self) -> tuple[Ints, ...]:
        """Those within whose levels errors may depend on each other in any way, the coarsest first."""
        if (structure := self.structure) is None:
            return ()
        groupings = _groupings(structure)
        if structure.time is not None and self.moments is None and not self.constant:
            groupings += (_stretches(structure.time),)
        return tuple(sorted(groupings, key=np.max))

    def trends(self, rows: int) -> Floats:
        """(n, d): the functions of time that the response may follow."""
        if self.structure is None or (time := self.structure.time) is None:
            return np.empty((rows, 0))
        degree = min(1 + len(np.unique(time)) // _TIMES_PER_DEGREE, _HIGHEST_DEGREE)
        return np.asarray(standardized(time)[:, None] ** np.arange(1, degree + 1))

    def levels(self, values: Floats) -> Floats:
        """Map (n, k) to its least-squares fit on the indicators of `held` and `moments`, which are never formed."""
        groupings = self.held + (() if self.moments is None else (self.moments,))
        return values - absorbing([Factor.of(labels) for labels in groupings]).whiten(values.T).T


def group_means(values: Floats, labels: Ints) -> Floats:
    """Give each row of `values` (n, k) the mean of its group."""
    from scipy.sparse import csr_array

    shares = 1 / np.bincount(labels)[labels]
    return np.asarray(csr_array((shares, (labels, np.arange(len(labels))))) @ values)[labels]


def outermost(groupings: tuple[Ints, ...]) -> list[Ints]:
    """Those that lie in no earlier one. Several are crossed."""
    return [each for j, each in enumerate(groupings) if not any(_nested(each, other) for other in groupings[:j])]


def _groupings(structure: Structure) -> tuple[Ints, ...]:
    return () if structure.kind == "time" else structure.groupings


def _nested(inner: Ints, outer: Ints) -> bool:
    holder = np.zeros(inner.max() + 1, dtype=np.intp)
    holder[inner] = outer
    return bool((holder[inner] == outer).all())


def _moments(structure: Structure) -> Ints | None:
    """(n,): labels of the times that a panel's clusters share, with whatever befell them all."""
    if structure.time is None:
        return None
    labels = np.unique(structure.time, return_inverse=True)[1]
    return labels if _ROWS_PER_TIME * (labels.max() + 1) <= len(labels) else None


def _stretches(time: Floats) -> Ints:
    times, labels = np.unique(time, return_inverse=True)
    count = min(max(int(np.sqrt(len(times))), _FEWEST_STRETCHES), len(times))
    return labels * count // len(times)
