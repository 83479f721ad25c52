"""Terms of the given columns, and the choice among them."""

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import COLLINEAR, Floats, Ints, span, unit_length
from mscrt_plugins._fitting.terms import curved_terms

# A selection stops at one term for so many rows, and at so many terms, which bounds its time.
_ROWS_PER_TERM, _MOST_CHOSEN = 5, 100
# A term is taken for a combination of those in the fit when so little of its squared length is left.
_SPENT = 1e-8


def standardized(values: Floats) -> Floats:
    return unit_length(values) * np.sqrt(len(values))


def curves(given: Columns) -> Floats:
    """(n, k) standardized terms beyond the linear ones, to select from."""
    term_sets = dict(curved_terms(given))
    if "squares" not in term_sets:
        # Too many to fit at once, but a selection can still take the few that matter.
        term_sets["squares"] = given.matrix**2
    return standardized(np.hstack(list(term_sets.values())))


def select_forward(held: Floats, terms: Floats, outcome: Floats, weights: Floats | None = None) -> Ints:
    """Positions of the `terms` (n, d) that join a fit of `outcome` (n,) on an intercept and `held` (n, m).

    Terms are added one at a time, while the extended BIC of Chen and Chen (2008) falls.
    """
    rows = len(outcome)
    roots = np.ones((rows, 1)) if weights is None else np.sqrt(weights / weights.mean())[:, None]
    basis = np.linalg.qr(roots * span(held))[0]
    left, residual = roots * terms, roots[:, 0] * outcome
    floor, lengths = COLLINEAR**2 * residual @ residual, np.vecdot(left.T, left.T)
    left -= basis @ (basis.T @ left)
    residual = residual - basis @ (basis.T @ residual)
    freedom, penalty = rows - basis.shape[1], np.log(rows) + 2 * np.log(max(terms.shape[1], 1))
    chosen: list[int] = []
    while len(chosen) < min(terms.shape[1], freedom // _ROWS_PER_TERM, _MOST_CHOSEN) and residual @ residual > floor:
        squares = np.vecdot(left.T, left.T)
        explained = (residual @ left) ** 2 / np.where(squares > _SPENT * lengths, squares, np.inf)
        # Rounding lets terms that fit equally well tie in any units.
        shares = (explained / (residual @ residual)).round(9)
        best = int(shares.argmax())
        if shares[best] <= -np.expm1(-penalty / (freedom - len(chosen))):
            break
        direction = left[:, best] / np.sqrt(squares[best])
        residual -= direction * (direction @ residual)
        left -= np.outer(direction, direction @ left)
        chosen.append(best)
    return np.array(chosen, dtype=np.intp)
