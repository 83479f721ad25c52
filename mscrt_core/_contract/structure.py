"""How the rows depend on each other, where the user has declared it."""

from collections.abc import Hashable
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from attrs import evolve, frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.kinship import Kinship

Evidence = Literal["auto", "within", "both"]
StructureKind = Literal["clusters", "time", "panel", "related"]
STRUCTURE_FORMS: tuple[str, ...] = (*get_args(StructureKind), "nested")
ASSUMED = {
    None: "The rows are independent draws",
    "clusters": "The clusters are independent",
    "time": "The rows are one series",
    "panel": "The clusters are independent series",
    "nested": "The outermost clusters are independent sets of series",
    "related": "The rows are related only as declared",
}
"""What a test takes for granted under each form, and under none."""
OPTIONS = {
    "clusters": "clusters=",
    "time": "time=",
    "panel": "clusters= with time=",
    "nested": "several factors in clusters= with time=",
    "related": "kinship=, several factors in clusters=, or evidence='both'",
}
"""What declares each form."""

STEP_TOLERANCE = 0.25
"""Two times are one step apart up to this share of a step, which covers the months' 28 to 31 days."""
# Single precision keeps a value to 6e-8 of its size, and a difference of two such loses a few more bits.
_ROUNDING = 1e-6


@frozen(eq=False, slots=False)
class Structure:
    """Clusters, a series, a series in each cluster, or related rows. They are sorted by cluster, and then by time.

    Attributes:
        clusters: (n,) labels 0, 1, ..., in ascending order. All are 0 in a single series, and all differ under
            `kinship=` alone. Of several factors, this is the one with the most levels.
        time: (n,) the time of each row, counted in the usual step between two rows. None without `time=`.
        lags: how many earlier rows a row may depend on, if the user has set it.
        factors: the labels (n,) 0, 1, ... of each further factor, crossed with `clusters` or holding them. With
            `time`, each holds the one before.
        kinship: the rows' relatedness. It has `matrix` (n, n), and `spectrum`: its eigenvalues and eigenvectors.
        evidence: "within" clusters, "both" within and between them, or "auto". `pooled` says what that comes to.
        names: those of the `clusters` and of the further `factors`, for messages.
        by_row: whether the null is still that of single rows, as where the clusters were found in the table or are a
            survey's. A comparison between them then holds neither their sizes nor their means of the given columns.
        days: where the times are dates, (n,) the days since Monday, 1 January 2001, by the local clock.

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
    factors: tuple[Ints, ...] = ()
    kinship: Kinship | None = None
    evidence: Evidence = "within"
    names: tuple[Hashable, ...] = ()
    by_row: bool = False
    days: Floats | None = None

    @property
    def kind(self) -> StructureKind:
        """One of "clusters", "time" for a single series, "panel", and "related".

        The last has no `time`, and any of `factors`, `kinship`, or the `evidence` "both".
        """
        if self.time is not None:
            return "panel" if self.clusters[-1] else "time"
        return "related" if self.factors or self.kinship or self.evidence == "both" else "clusters"

    @property
    def form(self) -> str:
        """What a family's `structures` must list: the `kind`, but "nested" for a panel with further `factors`."""
        return "nested" if self.time is not None and self.factors else self.kind

    @property
    def groupings(self) -> tuple[Ints, ...]:
        """The `clusters`, unless every row is its own, and the further `factors`."""
        return (self.clusters,) * (len(self.sizes) < len(self.clusters)) + self.factors

    @cached_property
    def alone(self) -> NDArray[np.bool_]:
        """(n,): whether a row is the only one of its level in some grouping, and so has none to be compared with."""
        return np.any([np.bincount(each)[each] == 1 for each in self.groupings or (self.clusters,)], axis=0)

    @property
    def pooled(self) -> bool:
        """Whether the clusters' levels are random, so that the evidence between them counts too."""
        if self.kinship or self.evidence == "both":
            return True
        return self.evidence == "auto" and self.time is None and bool(self.alone.mean() > 0.5)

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

    def varies_within(self, values: Floats, labels: Ints | None = None) -> NDArray[np.bool_]:
        """Map (n, k) to whether each column varies, beyond rounding, in some cluster or else among equal `labels`."""
        if labels is None:
            first = self.starts[self.clusters]
        else:
            first = np.empty(labels.max() + 1, dtype=np.intp)
            first[labels] = np.arange(len(labels))
            first = first[labels]
        distance = np.abs(values - values[first])
        largest = distance.max(axis=0)
        varies = largest > _ROUNDING * np.ptp(values, axis=0)
        # One wild value widens the range, so each cell is also held against its own size, or else the usual one.
        for j in np.flatnonzero(~varies & (largest > 0)):
            size = np.abs(values[:, j])
            varies[j] = (distance[:, j] > _ROUNDING * np.maximum(size, np.median(size[size > 0]))).any()
        return np.asarray(varies)

    def take(self, rows: Ints) -> "Structure":
        """That of the rows at these ascending positions."""
        clusters, *factors = (np.unique(each[rows], return_inverse=True)[1] for each in (self.clusters, *self.factors))
        time = None if self.time is None else self.time[rows]
        kinship = self.kinship and self.kinship.take(rows)
        days = None if self.days is None else self.days[rows]
        return evolve(self, clusters=clusters, factors=tuple(factors), time=time, kinship=kinship, days=days)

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
