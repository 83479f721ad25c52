"""From scores to p-values: plain, randomized, and stopped early (Besag and Clifford 1991)."""

import numpy as np
from attrs import frozen

from mscrt_core._contract.arrays import Floats
from mscrt_core._results.result import with_tail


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


@frozen(eq=False)
class Ranking:
    """The rank of the observed `score` among the `scores` of the copies that count, as `Result` has it."""

    pvalue: float
    randomized_pvalue: float
    score: float
    scores: Floats
    reached: int
    stopped_early: bool
    stated_tail: float | None = None

    @property
    def tail_pvalue(self) -> float:
        return with_tail(self.pvalue, None if self.reached else self.stated_tail)


def rank(threshold: Threshold, scores: Floats, early_stop: int | None, uniform: float) -> Ranking:
    """`scores` are those of the M copies in the order drawn; `uniform` U lies in (0, 1] and breaks ties.

    p = (1 + #{T_m ≥ T}) / (1 + M), and the randomized one is (#{T_m > T} + U (1 + #{T_m = T})) / (1 + M).
    If the h-th copy to reach T is the l-th, with h = `early_stop`, then p = h / l.
    """
    reached = threshold.reached(scores)
    if early_stop is not None and len(reached) >= early_stop:
        used = int(reached[early_stop - 1]) + 1
        # Without ties, P(p <= h / l) is h / l, so spreading p down to the next possible value makes it uniform.
        high = early_stop / used
        low = early_stop / (used + 1)
        return Ranking(high, low + uniform * (high - low), threshold.observed, scores[:used], early_stop, True)
    above = threshold.exceeded(scores)
    total = len(scores) + 1
    randomized = (above + uniform * (len(reached) - above + 1)) / total
    return Ranking((len(reached) + 1) / total, randomized, threshold.observed, scores, len(reached), False)
