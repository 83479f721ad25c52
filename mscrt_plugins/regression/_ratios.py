"""The odds, rate or hazard ratio of one column."""

import numpy as np

from mscrt_core import Columns, Response
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.rows import Rows

_NORMAL_QUANTILE = 1.959963984540054


def log_ratio(column: Floats, given: Columns, response: Response) -> tuple[float, float]:
    """The error allows for its own noise: a normal 95% interval is as wide as Student's on its degrees of freedom."""
    columns = column[:, None]
    (found,) = Adjustment.of(columns, given, response, Rows.of(None, columns, response)).estimate(
        columns, [np.ones((1, 1))]
    )
    estimate, lower, upper = found.interval(0.05)
    return estimate, (upper - lower) / (2 * _NORMAL_QUANTILE)
