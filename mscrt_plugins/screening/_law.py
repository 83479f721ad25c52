"""The law of a score U = Σ x_i e_i, where the errors e_i are drawn from the response's own (Bi et al. 2020).

That law holds whatever the response has of skewness, zeros and outliers. Rows are drawn within a few strata of like
mean or spread. A row whose variance is c times its stratum's has its error scaled by √c if the response is continuous,
and otherwise counts as c rows, as it would for a Poisson count.

Both x and e are binned, each bin keeping its mean and variance, so that the saddlepoint's cost is free of the rows.
"""

from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.screening._saddlepoint import Sums

_MOST_STRATA = 6
_ROWS_PER_STRATUM = 200
_BINS = 32
# A row carries the target if its value is at least this share of the largest. The rows without it have small values of
# the other sign, where the second share is needed.
_CARRIER = 0.05
_OPPOSITE_CARRIER = 0.3
# Noise of σ steps leaves exp(-2 π² σ²) of a lattice's ripple. What is half blurred averages out, so the cube is taken.
_FADING = 6 * np.pi**2


@frozen(eq=False)
class Law:
    """Row i lies in the stratum `strata[i]`, and counts as `counts[i]` of its rows, each times `scales[i]`.

    The errors of each stratum are a mixture, with `means`, `variances` and log chances `logs` (bins, strata). `ends`
    (2, strata) are the log shares of the response's least and greatest value. Its values lie `step` apart in the units
    of the errors, and its fitted mean has the variance `jitter` in units of that step.
    """

    strata: Any
    counts: Floats
    scales: Any
    means: Floats
    variances: Floats
    logs: Floats
    ends: Floats
    step: float
    jitter: float

    @classmethod
    def of(
        cls, values: Floats, errors: Floats, variances: Floats, order: Floats, step: float, jitter: float, scaled: bool
    ) -> "Law":
        """The strata are runs in the `order` (n,) with equal sums of the errors' `variances`."""
        _, ranks = np.unique(order.round(9), return_inverse=True)
        shares = np.bincount(ranks, variances) / variances.sum()
        wanted = np.clip(len(errors) // _ROWS_PER_STRATUM, 1, _MOST_STRATA)
        strata = np.unique(((np.cumsum(shares) - shares / 2) * wanted).astype(int), return_inverse=True)[1][ranks]
        sizes = np.bincount(strata)
        counts = variances / (np.bincount(strata, variances) / sizes).clip(1e-300)[strata]
        scales, counts = (np.sqrt(counts), 1.0 * (counts > 0)) if scaled else (1.0, counts)
        errors = errors / np.where(counts > 0, scales, 1)
        centred = errors - (np.bincount(strata, errors) / sizes)[strata]
        rows, _, means, spreads = (each[0].T for each in _binned(centred[None], strata, np.ones(len(errors))))
        filled = np.argsort(rows == 0, axis=0, kind="stable")[: np.count_nonzero(rows, axis=0).max()]
        rows, means, spreads = (np.take_along_axis(each, filled, axis=0) for each in (rows, means, spreads))
        ends = np.array([np.bincount(strata, values == end) for end in (values.min(), values.max())])
        logs, ends = (np.log(each / sizes, out=np.full(each.shape, -1e6), where=each > 0) for each in (rows, ends))
        return cls(strata.astype(np.uint8), counts, scales, means, spreads, logs, ends, step, jitter)

    @property
    def row_variances(self) -> Floats:
        return self._moments[0].take(self.strata) * self.counts * np.square(self.scales)

    @property
    def cumulants(self) -> Floats:
        """(3, n): each row's second, third and fourth."""
        second, third, fourth = self._moments
        third, fourth = (each.take(self.strata) * self.counts for each in (third, fourth - 3 * second**2))
        squares = np.square(self.scales)
        return np.array([self.row_variances, third * squares * self.scales, fourth * np.square(squares)])

    @property
    def most_skewed(self) -> tuple[float, float]:
        """The largest skewness and excess kurtosis of any row."""
        second, third, fourth = self._moments
        second = second.clip(1e-50)
        fewest = self.counts.min(where=self.counts > 0, initial=1)
        return float(np.abs(third / second**1.5).max() / fewest**0.5), float(
            np.abs(fourth / second**2 - 3).max() / fewest
        )

    @property
    def noise(self) -> float:
        """(kurtosis - skewness² - 1) / 2, at most 1: it is 1 for Gaussian errors, and 0 for binary ones."""
        second, third, fourth = self._moments
        second = second.clip(1e-50)
        return float(np.clip(np.mean(fourth / second**2 - third**2 / second**3 - 1) / 2, 0, 1))

    @property
    def _moments(self) -> Floats:
        """(3, strata): the second, third and fourth."""
        means = self.means
        variances = self.variances
        powers = (
            means**2 + variances,
            means**3 + 3 * means * variances,
            means**4 + (6 * means**2 + 3 * variances) * variances,
        )
        return (np.exp(self.logs) * powers).sum(axis=1)

    def pvalues(self, targets: Any, scores: Floats) -> Floats:
        """Two-sided, for the `scores` (t,) of the `targets` (t, n), which are net of the given columns.

        A tail is doubled only if the other side can be as unlikely (Blaker 2000). It cannot where, say, it is common
        for no carrier to be a case. Each side's p-value then stops at the chance that all carriers lie at its end.
        """
        targets = targets * np.where(scores < 0, -1, 1).astype(targets.dtype)[:, None]
        rows, counts, means, variances = _binned(
            targets * np.asarray(self.scales, targets.dtype), self.strata, self.counts
        )
        owners, strata, _ = cells = np.nonzero(counts)
        own = means[cells]
        spread = variances[cells]
        errors = self.means[:, strata]
        noise = self.variances[:, strata]
        mixed = np.square(own) * noise + spread * (np.square(errors) + noise)
        # A row that counts as less than one is drawn with that chance, and is 0 otherwise.
        drawn = np.minimum(counts[cells] / rows[cells], 1)
        zeros = np.zeros(len(own))
        logs = np.vstack([self.logs[:, strata] + np.log(drawn), np.log((1 - drawn).clip(1e-300))])
        sums = Sums(np.vstack([own * errors, zeros]), np.vstack([mixed, zeros]), logs, counts[cells] / drawn, owners)
        tails = sums.upper_tails(np.abs(scores), self._spans(counts, means, variances, np.abs(scores)))
        flat = means.reshape(len(means), -1)
        relative = own / np.take_along_axis(flat, np.abs(flat).argmax(axis=1)[:, None], axis=1)[owners, 0]
        carriers = (relative >= _CARRIER) | (relative <= -_OPPOSITE_CARRIER)
        near, far = (np.exp(sums.total(carriers * drawn * self.ends[1 * side, strata])) for side in (own > 0, own < 0))
        tails = np.maximum(tails, near)
        return np.minimum(tails * (1 + (tails >= far)), 1)

    def _spans(self, counts: Floats, means: Floats, variances: Floats, scores: Floats) -> Floats | float:
        """The span h of the lattice on which each score lies, which fades as noise blurs it.

        The target's step is the distance between its two commonest values. The noise comes from values that lie off
        that grid, in the rows with an event, and from the fitted means of the carriers.
        """
        if not self.step:
            return 0.0
        rows = counts.sum(axis=1)
        values = (counts * means).sum(axis=1) / rows.clip(1e-300)
        distances = values - np.take_along_axis(values, rows.argmax(axis=1)[:, None], axis=1)
        apart = np.abs(distances) > 2 * np.ptp(values, axis=1, keepdims=True) / _BINS
        step = np.abs(np.take_along_axis(distances, (rows * apart).argmax(axis=1)[:, None], axis=1)).clip(1e-30)
        carriers = (rows * apart).sum(axis=1)
        steps = distances / step
        off = rows * np.square(steps - steps.round()) + (counts * variances).sum(axis=1) / step**2
        span = step[:, 0] * self.step
        events = carriers * self.row_variances.mean() / self.step**2 + scores / span
        blur = events * (off * apart).sum(axis=1) / carriers.clip(1e-300) + carriers * self.jitter
        return span * np.exp(-_FADING * blur) * (carriers > 0)


def _binned(values: Any, strata: Ints, counts: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The rows, counts, means and variances (t, strata, bins) of `values` (t, n). The bins widen in the tails."""
    places = np.arcsinh(values / np.abs(values).mean(axis=1, keepdims=True).clip(1e-30))
    shape = len(values), int(strata.max()) + 1, _BINS
    found = np.empty((4, len(values), shape[1] * _BINS))
    offsets = _BINS * strata.astype(np.intp)
    low = places.min(axis=1, keepdims=True)
    scale = (_BINS - 0.01) / (places.max(axis=1, keepdims=True) - low).clip(1e-30)
    for j, own in enumerate(values):
        cells = ((places[j] - low[j]) * scale[j]).astype(np.intp) + offsets
        weighted = counts * own
        found[:, j] = [np.bincount(cells, each, found.shape[2]) for each in (None, counts, weighted, weighted * own)]
    rows, totals, sums, squares = found.reshape(4, *shape)
    means = sums / totals.clip(1e-300)
    return rows, totals, means, (squares / totals.clip(1e-300) - np.square(means)).clip(0)
