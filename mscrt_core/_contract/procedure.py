"""What selects among the tests of many groups."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Procedure(Protocol):
    """A rule that selects among many p-values."""

    @property
    def guarantee(self) -> str:
        """One sentence: which error rate is controlled, under what dependence."""

    @property
    def randomized(self) -> bool:
        """Whether the procedure is to be given randomized p-values."""

    def smallest_threshold(self, groups: int, level: float) -> float:
        """The p-value that a lone discovery among `groups` must reach."""

    def select(self, pvalues: ArrayLike, level: float) -> NDArray[np.bool_]:
        """Return the mask of the selected hypotheses."""
