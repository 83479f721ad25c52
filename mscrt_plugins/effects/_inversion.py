"""The interval for a slope: every b for which the test does not reject that y - b x is independent of x.

The score is the t statistic of a candidate's slope on the residual of y - b x. Residuals come from linear fits that
were made without y, and the fit is chosen anew for each b, from y - b x alone. So at the true slope nothing but the
score sees x, and the test is exact. As the residuals are linear in b, a few sums for each copy serve every b.
"""

from collections.abc import Iterable

import numpy as np
from attrs import frozen

from mscrt_core import Columns
from mscrt_core.arrays import Floats
from mscrt_core.engine import Chosen
from mscrt_core.hookspecs import ResponseModel

# A fit that leaves fewer degrees of freedom than this share of the rows cannot be judged by its residuals.
_LEAST_FREEDOM = 0.1
# The pooled variance counts as so many rows beside the sandwich, which is too noisy where few rows carry the score.
_POOLED_ROWS = 5
# Slopes are tried at so many standard errors from the estimate. One that is accepted at the last has no bound.
_STEPS = np.concatenate([np.arange(0, 5, 0.25), 5 * 1.2 ** np.arange(12), 50 * 10.0 ** np.arange(5)])
_BISECTIONS = 12
_TIE = 1e-8


@frozen(eq=False)
class Residuals:
    """Of some vectors under each of k fits: `values` (k, vectors, n), and the degrees of `freedom` (k,) left."""

    values: Floats
    freedom: Floats

    @classmethod
    def of(cls, vectors: Floats, given: Columns, model: Chosen[ResponseModel]) -> "Residuals":
        """`vectors` (m, n) are never shown to the model."""
        vectors = vectors - vectors.mean(axis=1, keepdims=True)
        values = []
        freedom = []
        with model.running():
            for basis, shares in model.plugin.smoothers(given):
                values.append(vectors - (shares[:, None] * (vectors @ basis)) @ basis.T)
                freedom.append(given.rows - shares.sum(axis=1))
            found = cls(np.concatenate(values), np.concatenate(freedom))
        usable = found.freedom >= _LEAST_FREEDOM * given.rows
        if not usable.any() or not np.isfinite(found.values).all():
            raise model.fault("must offer smoothers that are finite, and one that leaves most degrees of freedom.")
        return cls(found.values[usable], found.freedom[usable])

    def best(self, squares: Floats) -> int:
        """The fit that generalized cross-validation prefers: that of the least `squares` / freedom²."""
        return int(np.argmin(squares / self.freedom**2))


@frozen(eq=False)
class SlopeTest:
    """With e = y - b x and r a candidate's redrawn part, `sums` (k, 9, 1 + copies) holds what `scores` needs.

    The data come first. For each fit, y is stored less its `pivots` times x, so that the sums do not cancel.
    """

    residuals: Residuals
    pivots: Floats
    gram: Floats
    sums: Floats

    @classmethod
    def of(cls, residuals: Residuals, observed: Floats, copies: Iterable[Floats]) -> "SlopeTest":
        """`residuals` are those of y and x. `observed` (n,) and each block of `copies` are less the copies' mean."""
        y, x = residuals.values.transpose(1, 0, 2)
        pivots = _divide(y @ observed, x @ observed)
        y = y - pivots[:, None] * x
        first = np.stack([y, x], axis=1)
        second = np.stack([y * y, y * x, x * x], axis=1)

        def sums(r: Floats) -> Floats:
            r = r - r.mean(axis=1, keepdims=True)
            squares = r * r
            sizes = np.broadcast_to([squares.sum(axis=1), np.vecdot(squares, squares)], (len(y), 2, len(r)))
            return np.concatenate([first @ r.T, first @ (squares * r).T, second @ squares.T, sizes], axis=1)

        found = np.concatenate([sums(observed[None]), *map(sums, copies)], axis=2)
        return cls(residuals, pivots, second.sum(axis=2).T, found)

    def scores(self, slope: float) -> Floats:
        """(1 + copies,): T = Σ r e / √V, where V = w Σ r² ẽ² + (1 - w) Σ r² Σ ẽ² / n.

        ẽ is e less its slope on r. The sandwich variance has the weight w = m / (m + 5), with m = (Σ r²)² / Σ r⁴ the
        effective number of rows, and the pooled variance has the rest.
        """
        shifts = slope - self.pivots
        squares = self.gram[0] - 2 * shifts * self.gram[1] + shifts**2 * self.gram[2]
        fit = self.residuals.best(squares)
        ry, rx, r3y, r3x, r2yy, r2yx, r2xx, r2, r4 = self.sums[fit]
        shift = shifts[fit]
        product = ry - shift * rx
        own = _divide(product, r2)
        sandwich = r2yy - 2 * shift * r2yx + shift**2 * r2xx - 2 * own * (r3y - shift * r3x) + own**2 * r4
        pooled = r2 * (squares[fit] - own * product) / self.residuals.values.shape[2]
        weight = _divide(r2**2, r2**2 + _POOLED_ROWS * r4)
        variance = weight * sandwich + (1 - weight) * pooled
        # Where a candidate fits e perfectly, the variance is rounding error.
        return _divide(product, np.sqrt(np.maximum(variance, 1e-12 * product**2)))

    def pvalue(self, slope: float) -> float:
        """Two-sided, with equal tails: 2 min(#{T_m ≥ T}, #{T_m ≤ T}) / (1 + copies), counting the data."""
        scores = self.scores(slope)
        slack = _TIE * (1 + abs(scores[0]))
        return 2 * int(min((scores >= scores[0] - slack).sum(), (scores <= scores[0] + slack).sum())) / len(scores)

    def interval(self, level: float) -> tuple[float, float, float]:
        """The estimate, and the least and the greatest slope that is accepted; both NaN if none is."""
        fit = self.residuals.best(self.gram[0])
        ry, rx = self.sums[fit, :2]
        gap = rx[0] - rx[1:].mean()
        if not abs(gap) > _TIE * np.abs(rx).max():
            return np.nan, -np.inf, np.inf
        # At the estimate, the data's product with the residual is the copies' mean one.
        estimate = float(self.pivots[fit] + (ry[0] - ry[1:].mean()) / gap)
        error = np.sqrt(self.gram[0, fit] / self.residuals.freedom[fit] * self.sums[fit, 7, 0]) / abs(gap)
        steps = np.concatenate([-_STEPS[:0:-1], _STEPS])
        slopes = estimate + max(error, _TIE * abs(estimate), np.finfo(float).tiny) * steps
        accepted = np.flatnonzero([self.pvalue(slope) > level for slope in slopes])
        if not len(accepted):
            return estimate, np.nan, np.nan
        low = accepted[0]
        high = accepted[-1]
        lower = self._edge(slopes[low], slopes[low - 1], level) if low else -np.inf
        upper = self._edge(slopes[high], slopes[high + 1], level) if high + 1 < len(slopes) else np.inf
        return estimate, lower, upper

    def _edge(self, inside: float, outside: float, level: float) -> float:
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.pvalue(middle) > level else (inside, middle)
        return float(outside)


def _divide(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)
