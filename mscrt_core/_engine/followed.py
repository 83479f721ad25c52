"""The terms that the response follows, on their way from its model to the family that `auto` takes."""

from typing import Any

import numpy as np
from attrs import define, field, frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns, read_only
from mscrt_core._contract.response import Response
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._registry import capabilities
from mscrt_core._registry.chosen import Chosen

# With a graph, or of more given columns than rows, the model is shown so many: those most related to the response.
_GIVEN_LIMIT = 256


@frozen
class _Fit:
    """Equal for one model, so that the groups of a selection share the fit."""

    name: str
    unseen: float
    model: Chosen[Any] = field(eq=False)

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Floats:
        return capabilities.followed_terms(self.model, given, response, self.unseen)


@define(eq=False)
class FollowedTerms:
    """Serves `Covariates`. `given` has the labelled rows, which are the first of all `rows`."""

    model: Chosen[Any]
    fits: SharedFits
    given: Columns
    rows: int
    has_graph: bool
    _terms: Floats | None = field(default=None, init=False)

    def columns(self) -> Ints:
        assert self.fits.response is not None
        return capabilities.followed_columns(self.model, self.given, self.fits.response)

    def terms(self) -> Floats:
        if self._terms is None:
            self._terms = self._fit()
        return self._terms

    def _fit(self) -> Floats:
        rows = self.given.rows
        limit = _GIVEN_LIMIT if self.has_graph or len(self.given) > rows else max(_GIVEN_LIMIT, rows)
        # Rounded to a power of 2, so that groups of different sizes share one fit.
        unseen = 2.0 ** round(np.log2(max(len(self.given) / limit, 1)))
        terms = self.fits.fit(_Fit(self.model.name, unseen, self.model), self.given, limit)
        if terms.size and len(terms) < self.rows:
            # Only the labelled rows are scored, so the terms need hold only there, with an intercept of their own.
            terms = np.pad(np.column_stack([terms, np.ones(len(terms))]), [(0, self.rows - len(terms)), (0, 0)])
        return read_only(terms if terms.size else np.empty((self.rows, 0)))
