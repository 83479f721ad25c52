"""The adjusted response along one column, for the data and for copies of that column."""

import numpy as np

from mscrt_core import Column
from mscrt_core.arrays import Floats
from mscrt_plugins.effects._explanation import Relation

# Enough bins to show a curve, and enough rows in each to average the noise.
_FEWEST_BINS, _MOST_BINS, _ROWS_PER_BIN = 3, 12, 25


def relation(column: Column, candidates: Floats, centre: Floats, residual: Floats, level: float) -> Relation:
    """`candidates` (1 + copies, n) begin with the data, and `centre` (n,) is the mean of other copies."""
    rows = len(residual)
    if column.kind == "continuous":
        bins = int(np.clip(rows // _ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
        order = np.argsort(candidates - centre, axis=1)
        starts = np.arange(bins) * rows // bins
        sizes = np.diff(starts, append=rows)
        means = np.add.reduceat(residual[order], starts, axis=1) / sizes
        adjusted = candidates[0] - centre + centre.mean()
        places = tuple((np.add.reduceat(adjusted[order[0]], starts) / sizes).tolist())
    else:
        places = column.levels
        values = np.arange(len(places)) if column.kind == "categorical" else np.array(places, dtype=float)
        # A family may draw numbers between a discrete column's values.
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, candidates)
        sums, sizes = (
            np.array([np.bincount(each, weights, len(places)) for each in nearest]) for weights in (residual, None)
        )
        means = sums / np.maximum(sizes, 1)
    lower, upper = np.quantile(means[1:], [level / 2, 1 - level / 2], axis=0)
    return Relation(column.kind, places, means[0], lower, upper)
