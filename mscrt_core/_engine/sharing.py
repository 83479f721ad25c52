"""Fits of the response on the given columns, shared between the groups of a selection.

A shared fit is a function of y, the seed, and columns that lie outside every group that receives it. Which
columns those are is decided by each column's own relation to y, among that group's given columns alone. So a
group gets exactly what it would have computed by itself, and the cache changes no number.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, Ints, span, unit_length
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.response import Response
from mscrt_core._contract.statistic import Relevance
from mscrt_core._data.study import Study
from mscrt_core._engine.options import SHARED, Options

_Fitted = TypeVar("_Fitted")
_FITS_KEPT = 8


class SharedFits:
    """The fits of one response on the given columns, which every test of that response may reuse.

    Make one with `of`, and hand it to `run_test` or `Target.prepare`.

    Attributes:
        response (Response | None): the one that is fitted.
    """

    def __init__(self, table: Columns, response: Response | None, seed: int, *, same_given: bool = False) -> None:
        """`same_given` says that the tests have few sets of given columns, so unscreened fits recur too."""
        self.response = response
        self._table = table
        self._seed = seed
        self._same_given = same_given
        self._ranks: dict[object, Ints] = {}
        self._fits: dict[tuple[object, bytes], Any] = {}

    @classmethod
    def of(cls, study: Study, options: Options, response: Response | None = None, number: int = 0) -> "SharedFits":
        """For the study's response or, where it has none, for this other `response`, the `number`-th of many."""
        seed = int(options.stream(SHARED, number).integers(2**63))
        same_given = study.given is not None or response is not None
        return cls(study.labelled_table, response or study.response, seed, same_given=same_given)

    def on(self, table: Columns) -> "SharedFits":
        """New fits of the same response, with the same random numbers, on other values of the columns."""
        return SharedFits(table, self.response, self._seed, same_given=self._same_given)

    def fit(
        self,
        fit: Callable[[Columns, Response, Generator], _Fitted],
        given: Columns,
        limit: int,
        relevance: Relevance | None = None,
    ) -> _Fitted:
        """Serves `Context.fit_given`."""
        if self.response is None:
            raise AttributeError("A goodness-of-fit test has no response to fit.")
        if len(given) <= limit and not self._same_given:
            return fit(given, self.response, np.random.default_rng(self._seed))
        screened = given
        if len(given) > limit:
            if relevance not in self._ranks:
                scores = np.zeros(self._table._positions.max() + 1)
                scores[self._table._positions] = (relevance or _squared_correlations)(self._table, self.response)
                # Rounding lets equal columns tie in any units, and ranks then break ties by position.
                self._ranks[relevance] = np.argsort(np.argsort(scores.round(9), kind="stable"))
            ranks = self._ranks[relevance][given._positions]
            screened = given.take(np.flatnonzero(ranks >= np.partition(ranks, -limit)[-limit]))
        key = (fit, screened._positions.tobytes())
        # Threads may race to compute one fit. They get equal results, so no lock is needed.
        fitted = self._fits.get(key)
        if fitted is None:
            fitted = fit(screened, self.response, np.random.default_rng(self._seed))
        recent = [(other, value) for other, value in list(self._fits.items()) if other != key]
        self._fits = dict([*recent[1 - _FITS_KEPT :], (key, fitted)])
        return fitted


def _squared_correlations(table: Columns, response: Response) -> Floats:
    """R² with the response. A factor goes by the best of its levels."""
    by_level = np.square(unit_length(table.matrix).T @ span(response.matrix)).sum(axis=1)
    return np.maximum.reduceat(by_level, np.cumsum([0] + [column.width for column in table])[:-1])
