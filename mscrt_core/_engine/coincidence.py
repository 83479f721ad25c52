"""How small a far tail may be, given that a few rows could make the score by chance.

Copies miss what happens less than once in their number, such as a carrier that meets the response's outlier. Copies
from a wrong model may never show it. So the k rows with the largest products |x_i e_i| of the target's and the
response's residuals are redrawn, and the data are scored again. The tail is at least

    P(k or more such products in a shuffle of the rows) × P(a copy reaches the score that is left).
"""

import numpy as np

from mscrt_core._contract.arrays import Floats, unit_length
from mscrt_core._engine.chain import repeat
from mscrt_core._engine.scoring import CheckedScorer
from mscrt_core._results.tails import fitted_tails

_ROWS_REDRAWN = np.array([1, 2, 3, 4, 6, 8, 12, 16])


def by_coincidence(scorer: CheckedScorer, observed: Floats, spare: Floats, scores: Floats) -> float:
    """The largest of those bounds, for the target `observed` (n, t), a `spare` copy of it, and the copies' `scores`."""
    from scipy.special import pdtrc

    if scorer.response is None:
        return 0.0
    residuals = scorer.response.matrix if scorer.leftover is None else scorer.leftover
    x, e = (np.linalg.norm(unit_length(each), axis=1) for each in (observed, residuals))
    counts = _ROWS_REDRAWN[len(x) > 2 * _ROWS_REDRAWN]
    order = np.argsort(-x * e, kind="stable")
    candidates = repeat(observed, len(counts))
    for candidate, count in zip(candidates, counts, strict=True):
        candidate[order[:count]] = spare[order[:count]]
    left = scorer(candidates) if len(counts) else np.zeros(0)
    chances = (1 + (scores >= left[:, None]).sum(axis=1)) / (len(scores) + 1)
    beyond = left > scores.max()
    fitted = fitted_tails(left[beyond], scores) if np.isfinite(left).all() else None
    chances[beyond] = 0 if fitted is None else fitted
    ordered = np.sort(e)
    products = (x * e)[order[counts - 1], None] * (1 - 1e-9)
    expected = (len(e) - np.searchsorted(ordered, products / x.clip(1e-300))).mean(axis=1)
    return float((pdtrc(counts - 1, expected) * chances).max(initial=0))
