"""The target's residuals, which every check of a test starts from."""

import numpy as np
from attrs import frozen

from mscrt_core import Layout, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, span, unit_length

TOO_SMALL = "so the p-value may be too small"


@frozen(eq=False)
class TargetResiduals:
    """`observed` (n, w) is x - E[x̃], the target less the mean of its copies, and `spare` (copies, n, w) is x̃ - E[x̃].

    Each feature is scaled to a mean square of 1 in the data. `mean` (n, w) is E[x̃] at unit length, `names` are those
    of the features' columns, and `values` (n, w) is x itself.
    """

    observed: Floats
    spare: Floats
    mean: Floats
    names: list[object]
    values: Floats

    @classmethod
    def of(cls, layout: Layout, observed: Floats, spare: Floats) -> "TargetResiduals":
        data = one_hot(observed, layout.target)
        copies = one_hot(spare, layout.target)
        mean = copies.mean(axis=0)
        size = np.sqrt(np.square(data - mean).mean(axis=0))
        moving = np.flatnonzero(size > COLLINEAR * data.std(axis=0) + 1e-12 * np.abs(data).max(axis=0))
        names = [column.name for column in layout.target for _ in range(column.width)]
        own, copies = ((each - mean)[..., moving] / size[moving] for each in (data, copies))
        return cls(own, copies, unit_length(mean[:, moving]), [names[j] for j in moving], data[:, moving])


def less_slopes(values: Floats, terms: Floats) -> Floats:
    """The residuals of `values` (n, ...) on an intercept and the `terms` (n, d)."""
    basis = span(terms)
    return values - basis @ (basis.T @ values)
