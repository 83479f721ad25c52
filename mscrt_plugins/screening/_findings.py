"""What a screen has found so far, pair by pair."""

from typing import Any

import numpy as np

from mscrt_core import rank_bound
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._records import Drawn
from mscrt_plugins.screening._rows import absorbed


class Findings:
    """Arrays with an item for each pair, and the `draws` behind them.

    `pvalues` are never extrapolated, and `tails` are NaN where there is none. An `examined` pair has its `warnings`,
    and a `full` estimate with its interval.
    """

    def __init__(self, pairs: Pairs, copies: int) -> None:
        count = len(pairs.numbers)
        study = pairs.study
        responses = pairs.of_responses
        self.pvalues, self.randomized = np.ones((2, count))
        self.tails, self.estimates = np.full((2, count), np.nan)
        self.full = np.full((count, 3), np.nan)
        self.scanned, self.drawn, self.examined, self._beyond = np.zeros((4, count), dtype=bool)
        self.copies = np.zeros(count, dtype=np.intp)
        self.rows = responses.rows(study.order)[pairs.numbers[:, 1]]
        self.draws: list[Drawn] = []
        self.warnings: dict[int, list[str]] = {}
        self.repairs: dict[int, list[str]] = {}
        self._smallest_rank = 1 / (copies + 1)
        self._fewest_rows = min(study.labelled, 3 + rank_bound(absorbed(study).table))

    @property
    def frozen(self) -> Any:
        """The pairs whose target the scan found to be determined by the given columns."""
        return self.scanned & ~self.drawn & (self.pvalues == 1) & np.isnan(self.estimates)

    @property
    def starved(self) -> Any:
        """The pairs that have lost so many rows that the given columns would fit them exactly."""
        return self.rows < self._fewest_rows

    @property
    def contradicted(self) -> Any:
        """The pairs whose copies did not bear out the scan's tail."""
        repaired = np.isin(np.arange(len(self.drawn)), list(self.repairs))
        return self._beyond & self.drawn & np.isnan(self.tails) & ~repaired

    def add_scan(self, at: Ints, found: Floats) -> None:
        """`found` is that of `Models.scan`."""
        kept = ~np.isnan(found[0]) & ~self.drawn[at]
        at = at[kept]
        (pvalues, estimates, rows) = found[:, kept]
        self.pvalues[at] = self.randomized[at] = np.maximum(pvalues, self._smallest_rank)
        self.tails[at] = pvalues
        self.estimates[at] = estimates
        self.rows[at] = rows
        self.scanned[at] = True
        self._beyond[at] = pvalues < self._smallest_rank

    def add_draws(self, drawn: Drawn) -> None:
        """A pair that is drawn again, to be examined, keeps its first p-values, unless it is repaired."""
        at = np.array(drawn.pairs)
        new = ~self.drawn[at] | np.isin(at, [pair for pair, _ in drawn.repairs])
        self.repairs |= dict(drawn.repairs)
        for name in ("pvalues", "randomized", "tails", "estimates", "rows", "copies"):
            if (values := getattr(drawn, name)) is not None:
                getattr(self, name)[at[new]] = np.array(values)[new]
        self.scanned[at[new]] = drawn.scanned
        self.drawn[at] = True
        for pair, estimates, warnings in drawn.examined:
            self.full[pair] = estimates
            self.warnings[pair] = warnings
            self.examined[pair] = True
        self.draws.append(drawn)
