"""The far tails of sums of independent terms, by the saddlepoint formula of Lugannani and Rice (1980)."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints

_MOST_STEPS = 80
_TOLERANCE = 1e-3
# Nearer the mean than so many standard deviations, the formula is 0 / 0 and the normal law serves.
_CENTRAL = 0.05
# The formula takes the tilted sum for normal. That fails where one term holds more than this share of its variance.
_ONE_TERM = 0.9


@frozen(eq=False)
class Sums:
    """Several sums, in m kinds of term. Kind j occurs `counts[j]` times in the sum `owners[j]`, which ascend.

    A term is a mixture of k normal laws, with the `means`, `variances` and log chances `logs` (k, m).
    """

    means: Floats
    variances: Floats
    logs: Floats
    counts: Floats
    owners: Ints

    def total(self, values: Floats) -> Floats:
        """Map a value for each kind of term to its total in each sum."""
        return np.bincount(self.owners, self.counts * values).astype(float)

    def tilted(self, tilts: Floats, kinds: Ints | slice) -> Floats:
        """(3, kinds): the cumulant generating function of one term at its sum's tilt, and its two derivatives."""
        tilt = tilts[self.owners[kinds]]
        means = self.means[:, kinds]
        variances = self.variances[:, kinds]
        shifted = means + tilt * variances
        weights = self.logs[:, kinds] + tilt / 2 * (means + shifted)
        top = weights.max(axis=0)
        weights = np.exp((weights - top).clip(-700))
        total = weights.sum(axis=0)
        slope = np.einsum("km,km->m", weights, shifted) / total
        curvature = np.einsum("km,km->m", weights, np.square(shifted - slope) + variances) / total
        return np.array([top + np.log(total), slope, curvature])

    def saddlepoints(self, levels: Floats) -> tuple[Floats, Floats]:
        """The tilts t ≥ 0 with K'(t) = level, by Newton's method within a bracket, and `tilted` there."""
        tilts = np.zeros(len(levels))
        low = np.zeros(len(levels))
        high = np.full(len(levels), np.inf)
        cumulants = self.tilted(tilts, slice(None))
        # A first step moves no term's log odds by much more than 2.
        unit = 2 / np.maximum.reduceat(np.abs(self.means).max(axis=0), self.starts).clip(1e-150)
        for _ in range(_MOST_STEPS):
            gap = levels - self.total(cumulants[1])
            curvature = self.total(cumulants[2]).clip(1e-300)
            moving = (np.abs(gap) > _TOLERANCE * np.sqrt(curvature)) & ((gap > 0) | (tilts > 0)) & (tilts < 1e3 * unit)
            if not moving.any():
                break
            low = np.where(gap > 0, tilts, low)
            high = np.where(gap > 0, high, tilts)
            steps = np.minimum(tilts + gap / curvature, 2 * tilts + unit)
            tilts = np.where(moving, np.where((low < steps) & (steps < high), steps, (low + high) / 2), tilts)
            kinds = slice(None) if moving.all() else np.flatnonzero(moving[self.owners])
            cumulants[:, kinds] = self.tilted(tilts, kinds)
        return tilts, cumulants

    @property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    def upper_tails(self, levels: Floats, spans: Floats | float = 0.0) -> Floats:
        """The chance that each sum reaches its level: Φ(-w) + φ(w) (1 / u - 1 / w), w² = 2 (t level - K), u² = t² K''.

        A sum on a lattice with the span h takes level - h / 2, and 2 sinh(t h / 2) / h for the t in u (Daniels 1987).
        Where the formula cannot be trusted, Chernoff's upper bound exp(-w² / 2) stands in.
        """
        from scipy.special import ndtr

        levels = levels - spans / 2
        tilts, cumulants = self.saddlepoints(levels)
        generating, slope, curvature = map(self.total, cumulants)
        spread = np.sqrt(curvature).clip(1e-150)
        exponent = np.maximum(tilts * levels - generating, 1e-300)
        bound = np.exp(-exponent)
        root = np.sqrt(2 * exponent)
        half = (tilts * spans / 2).clip(1e-8, 300)
        scaled = (tilts * spread * np.sinh(half) / half).clip(1e-150)
        formula = ndtr(-root) + bound / np.sqrt(2 * np.pi) * (1 / scaled - 1 / root)
        largest = np.maximum.reduceat(cumulants[2] * np.minimum(self.counts, 1), self.starts)
        trusted = (formula > 0) & (formula < bound) & (largest < _ONE_TERM * curvature)
        central = ndtr(np.where(tilts > 0, -root, (slope - levels) / spread))
        return np.where(root < _CENTRAL, central, np.where(trusted, formula, bound))


def upper_tail(values: Floats, chances: Floats, level: float) -> float:
    """The chance that one sum reaches `level`, where row i adds `values[k, i]` with the chance `chances[k, i]`."""
    if not values.any():
        return float(level <= 0)
    rows = values.shape[1]
    terms = Sums(values, np.zeros_like(values), np.log(chances.clip(1e-300)), np.ones(rows), np.zeros(rows, np.intp))
    return float(terms.upper_tails(np.array([level]))[0])
