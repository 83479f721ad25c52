"""The residuals in which the checks look for dependence between rows.

A score's variance grows by the sum, over all pairs of rows, of the product of their correlations in the target and in
the response. So dependence in one alone does no harm, and a repair needs both.
"""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import Response
from mscrt_core.arrays import Floats, unit_length
from mscrt_plugins.checks._residuals import TargetResiduals, less_slopes

FALSE_ALARM = 0.02
"""The chance that independent rows show the weaker of the two signs. The stronger must do so among all tries."""
LARGE_EXCESS = 0.15
"""A score whose variance is larger by this share has size 0.07."""
# The pairs of a feature and a response that weigh most in the p-value are checked.
_MOST_PAIRS = 3
# Values are cut at so many standard deviations, or two outliers that meet by chance would pass for dependence.
_REACH = 2.5
_FEWEST_ROWS = 20
_ROWS_PER_TERM = 10
_DEGREE = 4


@frozen(eq=False)
class Pairs:
    """Residuals `x` and `y` (n, pairs) of unit length, and the `names` of the target's columns.

    `target` (n, pairs) and `response` (n, k) are the columns themselves. A false alarm has so many `tries`.
    """

    x: Floats
    y: Floats
    names: list[object]
    target: Floats
    response: Floats
    tries: int

    @classmethod
    def of(cls, target: TargetResiduals, response: Response, residuals: Floats, labels: int) -> "Pairs | None":
        """`residuals` (n, k) are what the statistic reads of the response. So many `labels` will be tried."""
        if not target.names or len(residuals) < _FEWEST_ROWS or not (residuals := unit_length(residuals)).any():
            return None
        features = unit_length(target.observed)
        slopes = features.T @ residuals
        own, theirs = np.unravel_index(np.argsort(-np.abs(slopes), axis=None)[:_MOST_PAIRS], slopes.shape)
        names = [target.names[j] for j in own]
        values = np.column_stack([response.values, response.matrix])
        x = features[:, own]
        effects = _effect_terms(target)
        y = np.column_stack([_less_beside(residuals[:, k], x[:, j], effects) for j, k in enumerate(theirs)])
        return cls(x, y, names, target.values[:, own], values, len(own) * (1 + labels))


def _effect_terms(target: TargetResiduals) -> Floats:
    """(n, d): the shapes that a true effect may have. In a regular design it would pass for dependence."""
    ranks = unit_length(
        np.column_stack([np.unique(each, return_inverse=True)[1] for each in target.values.T]).astype(float)
    )
    powers = [ranks**degree for degree in range(2, _DEGREE + 1)]
    return np.hstack([target.observed, *powers])[:, : len(ranks) // _ROWS_PER_TERM]


def _less_beside(values: Floats, own: Floats, terms: Floats) -> Floats:
    """The `values` (n,) at unit length, less what the `terms` (n, d) add to their fit on `own` (n,)."""
    return unit_length(less_slopes(values, np.column_stack([own, terms])) + own * (own @ values))


def winsorized(target: Floats, response: Floats) -> Floats:
    """Both (n, pairs) side by side, with outliers pulled in, at unit length."""
    reach = _REACH / np.sqrt(len(target))
    return unit_length(unit_length(np.hstack([target, response]).round(12)).clip(-reach, reach))


def is_clear(chances: Floats, tries: int) -> NDArray[np.bool_]:
    """Whether the target and the response, along the first axis, both show dependence."""
    return (chances.max(axis=0) < FALSE_ALARM) & (chances.min(axis=0) < FALSE_ALARM / tries)
