"""How small a far tail may be, given that a few rows could make the score by chance.

Copies miss what happens less than once in their number, such as a carrier that meets the response's outlier, and
copies from a wrong model may never show it. So the k rows with the largest products |x_i e_i| of the target's and the
response's residuals take usual values: the fitted ones or, in a discrete column, a copy's. If copies then reach the
score, the tail is at least

    their share × Π_{j ≤ k} min(1, λ_j / j),

where a shuffle of the rows has on average λ_j products as large as the j-th.
"""

from typing import Any

import numpy as np

from mscrt_core.arrays import Floats, span, unit_length
from mscrt_core.engine import Target

_ROWS_REPLACED = np.array([1, 2, 3, 4, 6, 8, 12, 16])
_ROWS_PER_REPLACED = 10
# Of more given columns, the residuals would cost more than the test.
_MOST_GIVEN = 100


def by_coincidence(test: Target, scorer: Any, scores: Floats) -> float:
    """The largest of those bounds, for the `scorer` of a test and its copies' `scores`."""
    if scorer.response is None:
        return 0.0
    observed = test.observed
    given = test.given
    target = test.covariates.layout.target
    rows = len(observed)
    few = sum(column.width for column in given) <= min(_MOST_GIVEN, rows / 2)
    basis = span(given.matrix if few else observed[:, :0])
    residuals = scorer.response.matrix if scorer.leftover is None else scorer.leftover
    x, e = (np.linalg.norm(unit_length(each - basis @ (basis.T @ each)), axis=1) for each in (observed, residuals))
    counts = _ROWS_REPLACED[: max(1, int(np.searchsorted(_ROWS_REPLACED, rows / _ROWS_PER_REPLACED, side="right")))]
    order = np.argsort(-x * e, kind="stable")[: counts[-1]]
    usual = np.where(
        [column.kind == "continuous" for column in target], basis @ (basis.T @ observed), test.spare[0, :rows]
    )
    candidates = np.repeat(observed.T[None], len(counts), axis=0).mT
    for candidate, count in zip(candidates, counts, strict=True):
        candidate[order[:count]] = usual[order[:count]]
    reached = (scores >= scorer(candidates)[:, None]).mean(axis=1)
    least = (x * e)[order, None] * (1 - 1e-9) / x.clip(1e-150)
    expected = (rows - np.searchsorted(np.sort(e), least)).mean(axis=1)
    return float(np.max(reached * np.cumprod(np.minimum(expected / np.arange(1, len(order) + 1), 1))[counts - 1]))
