"""What scores the data and the copies, and what it is shown. In an exact test, none of it leads to the target."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from attrs import evolve, field, frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Column, Columns
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.layout import Layout, Neighbours
from mscrt_core._contract.model import ResponseFit
from mscrt_core._contract.response import Response
from mscrt_core._contract.summaries import Summaries, Summarize, summarizing

_Fitted = TypeVar("_Fitted")

Scorer = Callable[[Floats], Floats]
"""Maps candidates (batch, n, t) to scores (batch,), larger meaning more evidence; pure in each candidate."""


class Statistic(Protocol):
    """A measure of evidence. It is prepared without the observed target, and so cannot favour it.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> class Covariance:
        ...     def prepare(self, context, rng):
        ...         y = context.response.values - context.response.values.mean()
        ...         return lambda candidates: abs(y @ candidates).sum(axis=1)
        >>> mscrt.crt(data.X, data.y, data.target, statistic=Covariance(), rng=0).pvalue < 0.05
        True
    """

    def prepare(self, context: "Context", rng: Generator) -> Scorer:
        """Do all work that the candidates share, and draw every random number that scoring needs.

        Args:
            context: the response, the given columns, and spare copies.
            rng: the only source of random numbers.

        Returns:
            A function from candidates (batch, n, t) to scores (batch,), larger meaning more evidence.
        """


Relevance = Callable[[Columns, Response], Floats]
_Draw = Callable[[int, Generator], Floats]
_Delegate = Callable[[str | Statistic, Layout, Columns, Response, _Draw, Generator], Scorer]


@frozen(eq=False)
class Context:
    """What a statistic sees: the response, the given columns, and spare copies of the target.

    Attributes:
        layout: the kinds, shapes and neighbours, and the kind of the response.
        given: the given columns, with their values in the rows that have a response.
    """

    layout: Layout
    given: Columns
    _response: Response | None = field(repr=False)
    _draw: _Draw = field(repr=False)
    _shared: Any = field(repr=False)
    _delegate: _Delegate | None = field(default=None, repr=False)
    _summarize: Callable[[int, Generator], Summarize] | None = field(default=None, repr=False)
    _fit: Callable[[], ResponseFit | None] | None = field(default=None, repr=False)

    @property
    def response(self) -> Response:
        """The response. A goodness-of-fit test has none, and raises AttributeError."""
        if self._response is None:
            raise AttributeError("A goodness-of-fit test has no response.")
        return self._response

    @property
    def fit(self) -> ResponseFit | None:
        """The response's fit on the given columns, which the whole test shares. It is made on first use.

        It is None where no model of the response is loaded, and in a context that a statistic has delegated.
        """
        return self._fit() if self._fit else None

    def pilots(self, count: int, rng: Generator) -> Floats:
        """Draw spare copies, to tune, centre or scale a statistic with.

        Given the hub, they are independent of the observed target and distributed like it.

        Args:
            count: how many.
            rng: the generator that `prepare` was given.

        Returns:
            (count, n, t).
        """
        return self._draw(count, rng)

    def pilot_summaries(self, directions: Floats, count: int, rng: Generator) -> Summaries:
        """Summarize spare copies. Where the family can draw summaries, this costs far less than `pilots`.

        Args:
            directions: (n, k).
            count: how many.
            rng: the generator that `prepare` was given.

        Returns:
            Their projections (count, k, t) and products (count, t, t).
        """
        short = self._summarize(count, rng) if self._summarize else summarizing(self._draw(count, rng))
        return short(directions)

    def fit_given(
        self, fit: Callable[[Columns, Response, Generator], _Fitted], *, limit: int, relevance: Relevance | None = None
    ) -> _Fitted:
        """Fit the response on the given columns, sharing the work between the groups of a selection.

        Groups share one result wherever their columns are the same and their `fit` objects are equal.

        Args:
            fit: a hashable function (columns, response, rng).
            limit: of more given columns than this, `fit` gets only so many, the most relevant.
            relevance: a function (columns, response) that scores each column by itself. Default: its R² with y.

        Returns:
            What `fit` returns. It must not be modified.
        """
        return self._shared.fit(fit, self.given, limit, relevance)

    def delegate(
        self,
        statistic: str | Statistic,
        rng: Generator,
        *,
        response: Response | None = None,
        given: Columns | None = None,
        features: Callable[[Floats], Floats] | None = None,
    ) -> Scorer:
        """Prepare another statistic on the same target.

        Args:
            statistic: a registered name, or an object.
            rng: the generator that `prepare` was given.
            response: one to use in place of this context's, such as residuals.
            given: columns to use in place of this context's.
            features: maps candidates (batch, n, t) to numbers (batch, m, w) in m independent rows, which are then
                those of `response` and `given`. The other statistic takes these for its target.

        Returns:
            Its scorer. With `features`, it scores what that function returns.
        """
        if self._delegate is None:
            raise InputError("A context that was built by hand cannot delegate. Run the statistic through crt.")
        response = self.response if response is None else response
        layout = evolve(self.layout, response=response.form, large_sample=False)
        if given is not None:
            near = tuple(evolve(near, given=np.arange(len(given))) for near in layout.neighbours)
            layout = evolve(layout, given=given.columns, neighbours=near)
        given = self.given if given is None else given
        if features is None:
            return self._delegate(statistic, layout, given, response, self._draw, rng)
        _, rows, width = features(self._draw(1, rng)).shape
        if not rows == given.rows == len(response.values):
            raise ValueError(f"features gives {rows} rows, and the response and the given columns must have as many")
        layout = _of_features(layout, rows, width)
        return self._delegate(statistic, layout, given, response, lambda *how: features(self._draw(*how)), rng)


def _of_features(layout: Layout, rows: int, width: int) -> Layout:
    positions = np.arange(width)
    given = np.arange(len(layout.given))
    return evolve(
        layout,
        rows=rows,
        target=tuple(map(Column, range(width))),
        neighbours=tuple(Neighbours(np.delete(positions, j), given) for j in positions),
        has_graph=False,
        movable=tuple(range(width)),
        structure=None,
        derived=True,
    )
