"""Sets of terms that the response follows together, though no one of them stands out.

Shrinking such terms would leave part of their effect in the residual, and a target that follows the same terms
would take the blame for it. So a term set that the response evidently follows is fitted freely.
"""

import numpy as np
from attrs import frozen

from mscrt_core import Columns
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.terms import curved_terms

# A term set that is fitted takes many degrees of freedom, and with them part of a true effect, so the evidence must be
# clear. But many products can hide a large effect from that test, so their level rises with their number.
_CLEAR, _LENIENT, _USUAL_WIDTH = 0.002, 0.1, 25
# A curved response of which less than this share is left has so little noise that any error of its fit counts. It
# gets all the term sets.
_LITTLE_NOISE = 0.1
# A term set is fitted only if that leaves so many rows to estimate the noise from.
_FEWEST_LEFT = 25
# With fewer rows than this for each given column, no products fit and the local shapes are little more than linear.
_ROWS_PER_COLUMN = 5
# Of a term of unit length, what is shorter is rounding error in its cross-products.
_NEGLIGIBLE = 1e-9


@frozen(eq=False)
class TermSets:
    """The `linear` terms (n, s) and the `curved` sets (n, k), each with the level at which its F-test admits it."""

    linear: Floats
    curved: list[tuple[Floats, float]]

    @classmethod
    def of(cls, given: Columns, *, strict: bool) -> "TermSets":
        wide = _ROWS_PER_COLUMN * given.matrix.shape[1] > given.rows
        found = {} if wide and not strict else dict(curved_terms(given, fine=strict))
        # Squares join the products, and cubes the splines.
        unions = [("squares", "products"), ("squares", "cubes", "splines"), ("local shapes",)]
        curved = []
        for names in (names for names in unions if found.keys() & names):
            terms = np.hstack([found[name] for name in names if name in found])
            level = _products_level(terms.shape[1]) if "products" in names else _CLEAR
            curved.append((terms, 1.0 if strict else level))
        return cls(given.matrix if curved else np.empty((given.rows, 0)), curved)

    def followed(self, roots: Floats, free: Floats, residual: Floats) -> Floats:
        """Return an orthonormal basis (n, r) of the term sets that explain `residual` (n, k), beyond the basis `free`.

        The linear terms come with any term set, and are no evidence for it. `roots` (n,) weigh the rows.
        """
        found = [_beyond(self.linear * roots[:, None], free)]
        pending = [(term_set * roots[:, None], level) for term_set, level in self.curved]
        while pending:
            free = np.hstack([free, found[-1]])
            residual = residual - free @ (free.T @ residual)
            parts = [_beyond(term_set, free) for term_set, _ in pending]
            chances = [_chance(part, residual, len(free) - free.shape[1]) for part in parts]
            determined = len(found) > 1 and np.square(residual).sum() < _LITTLE_NOISE * residual.shape[1]
            doubts = np.divide(chances, [1.0 if determined else level for _, level in pending])
            if doubts.min() > 1:
                break
            found.append(parts[best := int(doubts.argmin())])
            del pending[best]
        return np.hstack(found) if len(found) > 1 else free[:, :0]


def _products_level(width: int) -> float:
    """The cube keeps the effect that a term set can hide near what one of the usual width can."""
    return float(np.clip(_CLEAR * (width / _USUAL_WIDTH) ** 3, _CLEAR, _LENIENT))


def _chance(basis: Floats, residual: Floats, freedom: int) -> float:
    """The F-test's p-value, or infinity where too few rows would be left."""
    from scipy.special import fdtrc

    width, outputs = basis.shape[1], residual.shape[1]
    if not width or freedom - width < _FEWEST_LEFT:
        return np.inf
    gain = np.square(basis.T @ residual).sum()
    ratio = gain / max(np.square(residual).sum() - gain, 1e-300) * (freedom - width) / width
    return float(fdtrc(outputs * width, outputs * (freedom - width), min(ratio, 1e100)))


def _beyond(terms: Floats, basis: Floats) -> Floats:
    """An orthonormal basis of what `basis` leaves of `terms`."""
    terms = terms / np.linalg.norm(terms, axis=0).clip(1e-300)
    terms -= basis @ (basis.T @ terms)
    strength, axes = np.linalg.eigh(terms.T @ terms)
    return terms @ (axes[:, strength > _NEGLIGIBLE] / np.sqrt(strength[strength > _NEGLIGIBLE]))
