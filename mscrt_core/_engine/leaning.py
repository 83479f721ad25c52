"""Whether the target and the response lean the same way on some functions of the given columns."""

import numpy as np
from attrs import frozen

from mscrt_core._contract.arrays import Floats

# The chance that each kind of check fires where the model is right. Needing both factors makes it less in practice.
FALSE_ALARM = 0.02
# A shift of the score by fewer standard deviations leaves a test at level 0.05 with a size below 0.07.
_LARGE_SHIFT = 0.4
# A row that holds nearly all the information on a term counts as leaving this share of its error in its residual.
_LEAST_FREE = 0.05
# A smaller eigenvalue of a correlation matrix is rounding error.
_NO_AXIS = 1e-12


@frozen(eq=False)
class Leaning:
    """The unmatched features (n, w), and the response's leftover (n, k) with columns of unit length.

    A true effect of a feature also makes the response lean wherever the feature does. So the response is judged
    by what the feature leaves of it, and only a lean that adds to their correlation `slopes` (w, k) counts.
    """

    features: Floats
    left: Floats
    slopes: Floats

    @classmethod
    def of(cls, features: Floats, left: Floats) -> "Leaning":
        features = features / np.sqrt(len(features))
        return cls(features, left, features.T @ left)

    def can_matter(self, own: Floats, theirs: Floats, gram: Floats) -> bool:
        """Whether some terms could shift the score enough, alone or together. On a tall table they seldom can.

        `own` (d, w) and `theirs` (d, k) are their products with the features and the response.
        """
        strength, axes = np.linalg.eigh(gram)
        kept = strength > _NO_AXIS
        one, other = (axes[:, kept].T @ each / np.sqrt(strength[kept, None]) for each in (own, theirs))
        together = one.T @ other - np.vecdot(one.T, one.T)[:, None] * self.slopes
        alone = own[..., None] * (theirs[:, None] - own[..., None] * self.slopes)
        shifts = np.concatenate([alone, together[None]]) * np.sign(self.slopes) * np.sqrt(len(self.left))
        return bool(shifts.max() > _LARGE_SHIFT)

    def on_one(self, terms: Floats, searches: int = 1) -> tuple[int, int] | None:
        """The feature and the term, among `terms` (n, d) of unit length, of the clearest shared lean."""
        own = terms.T @ self.features
        theirs = (terms.T @ self.left)[:, None] - own[..., None] * self.slopes
        variances = _sandwich(terms, np.hstack([self.features, self.left]))
        noise = self._noise(variances[:, : own.shape[1], None]), self._noise(variances[:, None, own.shape[1] :])
        return self._clearest(
            own[..., None] * theirs, np.abs(theirs) * noise[0], np.abs(own[..., None]) * noise[1], searches
        )

    def on_all(self, basis: Floats, searches: int) -> tuple[int, int] | None:
        """The feature that leans on the orthonormal `basis` (n, d) as a whole as the response does."""
        own, theirs = basis @ (basis.T @ self.features), basis @ (basis.T @ self.left)
        shared = own.T @ theirs - np.vecdot(own.T, own.T)[:, None] * self.slopes
        free = np.maximum(1 - np.vecdot(basis, basis), _LEAST_FREE)[:, None]
        errors = (self.features - own) ** 2 / free, (self.left - theirs) ** 2 / free
        spreads = (
            self._noise(errors[0].T @ theirs**2, np.vecdot(theirs.T, theirs.T)),
            self._noise((own**2).T @ errors[1], np.vecdot(own.T, own.T)[:, None]),
        )
        return self._clearest(shared[None], spreads[0][None], spreads[1][None], searches)

    def _noise(self, sandwich: Floats, length: Floats | float = 1.0) -> Floats:
        # The larger of the two variances: rows that are noisy in both are no evidence of a lean.
        return np.sqrt(np.maximum(sandwich, length / len(self.left)))

    def _clearest(self, shared: Floats, one: Floats, other: Floats, searches: int) -> tuple[int, int] | None:
        """`shared` (d, w, k) has the standard error `one` if the target does not lean, and `other` if y does not."""
        from scipy.special import ndtri

        shared = shared * np.sign(self.slopes)
        scores = np.where(
            shared * np.sqrt(len(self.left)) > _LARGE_SHIFT, shared / np.maximum(one, other).clip(1e-300), 0
        )
        if scores.max(initial=0) <= -ndtri(FALSE_ALARM / searches / max(scores.size, 1)):
            return None
        term, feature, _ = np.unravel_index(scores.argmax(), scores.shape)
        return int(feature), int(term)


def _sandwich(terms: Floats, values: Floats) -> Floats:
    """The HC3 variance (d, k) of the slope of each column of `values` (n, k) on each of the `terms` (n, d) alone."""
    squares, slopes = np.square(terms), terms.T @ values
    weights = squares / np.square(np.maximum(1 - squares, _LEAST_FREE))
    cross, fourth = (weights * terms).T @ values, np.vecdot(weights.T, squares.T)[:, None]
    return weights.T @ values**2 - 2 * slopes * cross + slopes**2 * fourth
