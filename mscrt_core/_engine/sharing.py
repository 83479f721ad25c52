"""Fits of the response on the given columns, shared between the groups of a selection.

A shared fit is a function of y, the seed, and columns that lie outside every group that receives it. Which
columns those are is decided by each column's own relation to y, among that group's given columns alone. So a
group gets exactly what it would have computed by itself, and the cache changes no number.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, span, unit_length
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.response import Response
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
        self._relevance: Floats | None = None
        self._fits: dict[tuple[object, bytes], Any] = {}
        self._completed: dict[int, SharedFits] = {}

    @classmethod
    def of(cls, study: Study, options: Options, response: Response | None = None, number: int = 0) -> "SharedFits":
        """For the study's response or, where it has none, for this other `response`, the `number`-th of many."""
        seed = int(options.stream(SHARED, number).integers(2**63))
        same_given = study.given is not None or response is not None
        return cls(study.labelled_table, response or study.response, seed, same_given=same_given)

    def _of_completed(self, number: int, table: Columns) -> "SharedFits":
        """Those of the completed `table` with this `number`, where these are of the first."""
        if number and number not in self._completed:
            self._completed[number] = SharedFits(table, self.response, self._seed, same_given=self._same_given)
        return self._completed[number] if number else self

    def fit(self, fit: Callable[[Columns, Response, Generator], _Fitted], given: Columns, limit: int) -> _Fitted:
        """Serves `Context.fit_given`."""
        if self.response is None:
            raise AttributeError("A goodness-of-fit test has no response to fit.")
        if len(given) <= limit and not self._same_given:
            return fit(given, self.response, np.random.default_rng(self._seed))
        screened = given
        if len(given) > limit:
            if self._relevance is None:
                self._relevance = _relevance(self._table, self.response)
            relevance = self._relevance[given._positions]
            screened = given.take(np.flatnonzero(relevance >= np.partition(relevance, -limit)[-limit]))
        key = (fit, screened._positions.tobytes())
        # Threads may race to compute one fit. They get equal results, so no lock is needed.
        fitted = self._fits.get(key)
        if fitted is None:
            fitted = fit(screened, self.response, np.random.default_rng(self._seed))
        recent = [(other, value) for other, value in list(self._fits.items()) if other != key]
        self._fits = dict([*recent[1 - _FITS_KEPT :], (key, fitted)])
        return fitted


def _relevance(table: Columns, response: Response) -> Floats:
    """Rank the columns by R²(x, y) or, if larger, by a sign of a bend, a product or any fine curve.

    Those are half of R²(x², y), a third of R²(|x|, |y|), and a third of the squared correlation of y between rows
    that are neighbours in x. A factor goes by the best of its levels.
    """
    directions = span(response.matrix)[:, 1:]
    sizes = unit_length(np.abs(directions).round(12))
    scores = np.zeros(table._positions.max() + 1)
    step = max(1, 2**20 // max(directions.size, table.rows))
    for start in range(0, len(table), step):
        part = table.take(np.arange(start, min(start + step, len(table))))
        linear, curved = (np.square(unit_length(part.matrix**power).T @ directions).sum(1) for power in (1, 2))
        starts = np.cumsum([0] + [column.width for column in part])[:-1]
        product = np.square(unit_length(np.abs(part.matrix).round(9)).T @ sizes).sum(1)
        ordered = directions[np.argsort(part.matrix.T.round(9), axis=1, kind="stable")]
        fine = np.square(np.einsum("jik,jik->jk", ordered[:, 1:], ordered[:, :-1])).sum(1)
        scores[part._positions] = np.maximum.reduceat(np.max([linear, curved / 2, product / 3, fine / 3], 0), starts)
    # Rounding lets equal columns tie in any units, and ranks then break ties by position.
    return np.argsort(np.argsort(scores.round(9), kind="stable")).astype(float)
