"""Learning a graph of mixed columns, as a Gaussian graph of normal scores and indicators of levels."""

from collections.abc import Sequence

import numpy as np

from mscrt_core import Columns, Registry
from mscrt_core.arrays import Ints
from mscrt_core.hookspecs import Lookup


def learn_graph(
    columns: Columns, blocks: Sequence[Ints], penalty: float | None, registry: Lookup | None, progress: bool | None
) -> Ints:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ordered = np.array([column.kind != "categorical" for column in columns])
    scores = np.where(ordered, ndtri(rankdata(columns.values, axis=0) / (columns.rows + 1)), columns.values)
    lookup: Lookup = registry or Registry.default()
    gaussian = lookup.family("gaussian")
    # Another package's learner under that name need not take `progress`.
    more = {} if progress is None else {"progress": progress}
    return gaussian.learn_graph(Columns(scores, columns.columns), blocks=blocks, penalty=penalty, **more)
