"""Transforms that make one column more nearly Gaussian."""

from collections.abc import Hashable

import numpy as np

from mscrt_core import InputError
from mscrt_core.arrays import Floats


def normalize(values: Floats, method: str, name: Hashable) -> Floats:
    """Transform the values (n,) of the column `name`."""
    from scipy import stats

    if method == "rank-normal":
        return stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))
    if method != "box-cox":
        raise InputError(f"The transform must be 'rank-normal' or 'box-cox', not {method!r}.")
    if values.min() <= 0:
        raise InputError(
            f"Box-Cox needs positive values, but column {name!r} holds {values.min():g}. Use 'rank-normal'."
        )
    # Relative to the geometric mean the power is the same, and cannot overflow or flatten the values.
    return stats.boxcox(values / np.exp(np.log(values).mean()))[0]
