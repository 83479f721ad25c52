"""From scores to p-values: plain, randomized, and stopped early (Besag and Clifford 1991)."""

import numpy as np
from attrs import frozen

from mscrt_core._contract.arrays import Floats


@frozen
class Threshold:
    """The observed score, and the distance within which another score ties with it."""

    observed: float
    rounding: float = 0.0

    @property
    def _slack(self) -> float:
        return self.rounding + 1e-10 * abs(self.observed) if np.isfinite(self.observed) else 0.0

    def reached(self, scores: Floats) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
        """Positions of the scores that tie with the observed one or exceed it."""
        return np.flatnonzero(scores >= self.observed - self._slack)

    def exceeded(self, scores: Floats) -> int:
        return int((scores > self.observed + self._slack).sum())


@frozen
class PValues:
    plain: float
    randomized: float
    reached: int
    copies: int
    stopped_early: bool


def pvalues(threshold: Threshold, scores: Floats, early_stop: int | None, uniform: float) -> PValues:
    """`scores` are those of the copies in the order drawn; `uniform` lies in (0, 1] and breaks ties."""
    reached = threshold.reached(scores)
    if early_stop is not None and len(reached) >= early_stop:
        used = int(reached[early_stop - 1]) + 1
        # Without ties, P(p <= h / l) is h / l, so spreading p down to the next possible value makes it uniform.
        high, low = early_stop / used, early_stop / (used + 1)
        return PValues(high, low + uniform * (high - low), early_stop, used, stopped_early=True)
    above, total = threshold.exceeded(scores), len(scores) + 1
    randomized = (above + uniform * (len(reached) - above + 1)) / total
    return PValues((len(reached) + 1) / total, randomized, len(reached), len(scores), stopped_early=False)
