"""What selects among the tests of many groups."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Procedure(Protocol):
    """A rule that selects among many p-values.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> class Bonferroni:
        ...     guarantee = "It controls the chance of any false discovery."
        ...     randomized = False
        ...     def smallest_threshold(self, groups, level):
        ...         return level / groups
        ...     def select(self, pvalues, level):
        ...         return pvalues <= level / len(pvalues)
        >>> groups = {"active": data.target}
        >>> mscrt.select_groups(data.X, data.y, groups, procedure=Bonferroni(), statistic="lm-ssr", rng=0).selected
        ['active']
    """

    @property
    def guarantee(self) -> str:
        """One sentence: which error rate is controlled, under what dependence."""

    @property
    def randomized(self) -> bool:
        """Whether the procedure is to be given randomized p-values."""

    def smallest_threshold(self, groups: int, level: float) -> float:
        """Say how small a p-value may have to be, from which `copies="auto"` is sized.

        Args:
            groups: the number of tests.
            level: the error rate to hold.

        Returns:
            The p-value that a lone discovery must reach, in (0, 1].
        """

    def select(self, pvalues: ArrayLike, level: float) -> NDArray[np.bool_]:
        """Select among the hypotheses.

        Args:
            pvalues: one for each group.
            level: the error rate to hold.

        Returns:
            One boolean for each p-value, in their order.
        """
