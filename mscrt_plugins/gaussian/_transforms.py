"""Transforms that make one column more nearly Gaussian."""

from collections.abc import Hashable

import numpy as np
from attrs import frozen

from mscrt_core import InputError
from mscrt_core.arrays import Floats


@frozen
class RankNormal:
    """The normal quantile of (rank - 1/2) / n."""

    def apply(self, values: Floats, name: Hashable) -> Floats:
        from scipy import stats

        return stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))


@frozen
class BoxCox:
    """The power of a positive column that makes it most nearly Gaussian."""

    def apply(self, values: Floats, name: Hashable) -> Floats:
        from scipy import stats

        if values.min() <= 0:
            raise InputError(
                f"Box-Cox needs positive values, but column {name!r} holds {values.min():g}. Use 'rank-normal'."
            )
        # Relative to the geometric mean the power is the same, and cannot overflow or flatten the values.
        return stats.boxcox(values / np.exp(np.log(values).mean()))[0]
