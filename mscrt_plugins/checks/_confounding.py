"""Whether some functions of the given columns confound the target and the response.

If the residuals r of the target and e of the response both correlate with a term h, all of unit length, the score
√n rᵀe is biased by √n (hᵀr)(hᵀe). That product is tested by joint significance: both factors must be clear.
"""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats

# The chance that each kind of check fires where the model is right. Needing both factors makes it less in practice.
FALSE_ALARM = 0.02
# A shift of the score by fewer standard deviations leaves a test at level 0.05 with a size below 0.07.
_LARGE_SHIFT = 0.4
# A row that holds nearly all the information on a term counts as leaving this share of its error in its residual.
_LEAST_FREE = 0.05


@frozen(eq=False)
class Confounding:
    """The residuals of the target's `features` (n, w) and of the response (n, k), with columns of unit length.

    A true effect also makes the response follow whatever the feature follows. So e is replaced by e - (rᵀe) r, and
    only a bias that adds to the correlation rᵀe, in `slopes` (w, k), counts.
    """

    features: Floats
    residuals: Floats
    slopes: Floats

    @classmethod
    def of(cls, features: Floats, residuals: Floats) -> "Confounding":
        features = features / np.sqrt(len(features))
        return cls(features, residuals, features.T @ residuals)

    def on_one(self, terms: Floats) -> tuple[int, int] | None:
        """The feature and the term, among `terms` (n, d) of unit length, that confound most clearly."""
        own = terms.T @ self.features
        theirs = (terms.T @ self.residuals)[:, None] - own[..., None] * self.slopes
        variances = _sandwich(terms, np.hstack([self.features, self.residuals]))
        noise = self._noise(variances[:, : own.shape[1], None]), self._noise(variances[:, None, own.shape[1] :])
        return self._clearest(own[..., None] * theirs, np.abs(theirs) * noise[0], np.abs(own[..., None]) * noise[1])

    def on_all(self, basis: Floats) -> tuple[int, int] | None:
        """The feature that the orthonormal `basis` H (n, d) confounds as a whole, by the bias √n rᵀHHᵀe."""
        own = basis @ (basis.T @ self.features)
        theirs = basis @ (basis.T @ self.residuals)
        shared = own.T @ theirs - np.vecdot(own.T, own.T)[:, None] * self.slopes
        free = np.maximum(1 - np.vecdot(basis, basis), _LEAST_FREE)[:, None]
        errors = (self.features - own) ** 2 / free, (self.residuals - theirs) ** 2 / free
        spreads = (
            self._noise(errors[0].T @ theirs**2, np.vecdot(theirs.T, theirs.T)),
            self._noise((own**2).T @ errors[1], np.vecdot(own.T, own.T)[:, None]),
        )
        return self._clearest(shared[None], spreads[0][None], spreads[1][None])

    def _noise(self, sandwich: Floats, length: Floats | float = 1.0) -> Floats:
        # The larger of the two variances: rows that are noisy in both are no evidence of confounding.
        return np.sqrt(np.maximum(sandwich, length / len(self.residuals)))

    def _clearest(self, shared: Floats, one: Floats, other: Floats) -> tuple[int, int] | None:
        """`shared` (d, w, k) has the standard error `one` if hᵀr is 0, and `other` if hᵀe is."""
        from scipy.special import ndtri

        shared = shared * np.sign(self.slopes)
        scores = np.where(
            shared * np.sqrt(len(self.residuals)) > _LARGE_SHIFT, shared / np.maximum(one, other).clip(1e-300), 0
        )
        if scores.max(initial=0) <= -ndtri(FALSE_ALARM / max(scores.size, 1)):
            return None
        term, feature, _ = np.unravel_index(scores.argmax(), scores.shape)
        return int(feature), int(term)


def _sandwich(terms: Floats, values: Floats) -> Floats:
    """The HC3 variance (d, k) of the slope of each column of `values` (n, k) on each of the `terms` (n, d) alone.

    It is Σ h_i² (v_i - b h_i)² / (1 - h_i²)², for a term h of unit length and its slope b.
    """
    squares = np.square(terms)
    slopes = terms.T @ values
    weights = squares / np.square(np.maximum(1 - squares, _LEAST_FREE))
    cross = (weights * terms).T @ values
    fourth = np.vecdot(weights.T, squares.T)[:, None]
    return weights.T @ values**2 - 2 * slopes * cross + slopes**2 * fourth
