"""Candidates reduced to the sums that a scorer reads, at a cost that need not grow with the rows."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from mscrt_core._contract.arrays import Floats


@frozen(eq=False)
class Summaries:
    """A batch of candidates, each less its column means, as seen along k directions.

    Attributes:
        projections: (batch, k, t), DᵀX for the directions D (n, k) and a centred candidate X (n, t).
        products: (batch, t, t), XᵀX.

    Examples:
        >>> import numpy as np
        >>> from mscrt_core.hookspecs import Summaries
        >>> short = Summaries.of(np.array([[[1.0], [2.0], [6.0]]]), np.array([[0.0], [0.0], [1.0]]))
        >>> short.projections.tolist(), short.products.tolist()
        ([[[3.0]]], [[[14.0]]])
    """

    projections: Floats
    products: Floats

    @classmethod
    def of(cls, candidates: Floats, directions: Floats) -> "Summaries":
        """Summarize whole candidates (batch, n, t) along `directions` (n, k)."""
        return summarizing(candidates)(directions)


Summarize = Callable[[Floats], Summaries]
"""Maps directions (n, k) to the summaries of a batch of copies."""


def summarizing(candidates: Floats) -> Summarize:
    """Do once what all directions share."""
    batch, rows, width = candidates.shape
    centred = np.ascontiguousarray(candidates.mT) - candidates.mean(axis=1)[..., None]
    flat = centred.reshape(-1, rows)
    products = centred @ centred.mT
    return lambda directions: Summaries((flat @ directions).reshape(batch, width, -1).mT, products)


@frozen(eq=False)
class SummaryScorer:
    """A scorer that reads a candidate only through its `Summaries`.

    Attributes:
        directions: (n, k), the same for all candidates.
        score: maps summaries along them to scores (batch,).

    Examples:
        >>> import numpy as np
        >>> from mscrt_core.hookspecs import SummaryScorer
        >>> y = np.array([[0.0], [0.0], [1.0]])
        >>> covariance = SummaryScorer(y, lambda short: np.abs(short.projections).sum(axis=(1, 2)))
        >>> covariance(np.array([[[1.0], [2.0], [6.0]]])).tolist()
        [3.0]
    """

    directions: Floats
    score: Callable[[Summaries], Floats]

    def __call__(self, candidates: Floats) -> Floats:
        return self.score(Summaries.of(candidates, self.directions))

    @property
    def summary_scorer(self) -> "SummaryScorer":
        """Itself, so that `prepare` may return it."""
        return self
