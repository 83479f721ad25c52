"""What scores the data and the copies, and what it is shown. Nothing here leads to the observed target."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from attrs import evolve, field, frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.layout import Layout
from mscrt_core._contract.response import Response

_Fitted = TypeVar("_Fitted")

Scorer = Callable[[Floats], Floats]
"""Maps candidates (batch, n, t) to scores (batch,), larger meaning more evidence; pure in each candidate."""


class Statistic(Protocol):
    """A measure of evidence. It is prepared without the observed target, and so cannot favour it."""

    def prepare(self, context: "Context", rng: Generator) -> Scorer:
        """Do all work that the candidates share, and draw every random number that scoring needs."""


class _Fits(Protocol):
    def fit(self, fit: Callable[[Columns, Response, Generator], _Fitted], given: Columns, limit: int) -> _Fitted: ...


_Delegate = Callable[[str | Statistic, Layout, Columns, Response, Generator], Scorer]


@frozen(eq=False)
class Context:
    """What a statistic sees: the response, the given columns, and spare copies of the target."""

    layout: Layout
    given: Columns
    _response: Response | None = field(repr=False)
    _draw: Callable[[int, Generator], Floats] = field(repr=False)
    _shared: _Fits = field(repr=False)
    _delegate: _Delegate | None = field(default=None, repr=False)

    @property
    def response(self) -> Response:
        if self._response is None:
            raise AttributeError("A goodness-of-fit test has no response.")
        return self._response

    def pilots(self, count: int, rng: Generator) -> Floats:
        """Draw `count` spare copies (count, n, t), to tune, centre or scale a statistic with.

        Given the hub, they are independent of the observed target and distributed like it.
        """
        return self._draw(count, rng)

    def fit_given(self, fit: Callable[[Columns, Response, Generator], _Fitted], *, limit: int) -> _Fitted:
        """Return `fit(columns, response, rng)` for the given columns, or the `limit` most related to y.

        The groups of a selection share one result wherever their columns are the same and their `fit`
        objects are equal, so `fit` must be hashable and its result must not be modified.
        """
        return self._shared.fit(fit, self.given, limit)

    def delegate(
        self,
        statistic: str | Statistic,
        rng: Generator,
        *,
        response: Response | None = None,
        given: Columns | None = None,
    ) -> Scorer:
        """Prepare another statistic, by name or object, with the response or the given columns replaced."""
        if self._delegate is None:
            raise InputError("A context that was built by hand cannot delegate. Run the statistic through crt.")
        response = self.response if response is None else response
        layout = evolve(self.layout, response=response.kind)
        if given is not None:
            near = tuple(evolve(near, given=np.arange(len(given))) for near in layout.neighbours)
            layout = evolve(layout, given=given.columns, neighbours=near)
        return self._delegate(statistic, layout, self.given if given is None else given, response, rng)
