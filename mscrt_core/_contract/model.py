"""The fits of the response that `explain` and `calibrate` ask a plugin for. No p-value rests on them."""

from collections.abc import Callable, Iterable
from typing import Protocol

from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.response import Response


class Simulator(Protocol):
    """Draws responses that depend on the given columns as the real one does. It keeps no state between calls."""

    @property
    def description(self) -> str:
        """The fitted model, as a phrase that results quote."""

    @property
    def noise(self) -> float:
        """The standard error with which one row measures a `shift`. It sets the smallest effect that is planted."""

    def draw(self, shift: Floats, rng: Generator) -> Response:
        """Draw a response of the same kind.

        Args:
            shift: (n,) to add to each row's mean, or to its log odds, log rate or log hazard.
            rng: the only source of random numbers.

        Returns:
            A value for each row.
        """


class ResponseModel(Protocol):
    """Fits a continuous, binary, count or survival response. The registered one of highest priority is used.

    One that also fits grades, rates or start times lists each `Response.form` that it takes in `responses`. It is
    shown no other. Effects in dependent rows, in imputed tables and with `by` come from the built-in regression.
    """

    def smoothers(self, given: Columns) -> Iterable[tuple[Floats, Floats]]:
        """Offer linear fits on the given columns. They are made without the response, which keeps intervals exact.

        Args:
            given: all columns but the one whose slope is wanted.

        Returns:
            Pairs of an orthonormal basis (n, r) and shares (k, r) from 0 to 1. Each row of shares is one fit of
            any vector v: `basis @ (shares * (basis.T @ v))`.
        """

    def log_ratio(self, column: Floats, given: Columns, response: Response) -> tuple[float, float]:
        """Estimate a log odds, rate or hazard ratio.

        Args:
            column: (n,), for one unit of which the ratio is wanted.
            given: the columns to adjust for.
            response: a binary, count or survival one, or another that the model lists.

        Returns:
            The estimate and its standard error, which is infinite where the data do not bound the ratio.
        """

    def predictor(self, target: Columns, given: Columns, outcome: Floats, folds: Ints) -> Callable[[Floats], Floats]:
        """Learn to predict from all columns, for each fold of the rows from the other folds alone.

        Args:
            target: the observed target.
            given: the other columns.
            outcome: (n,) numbers.
            folds: (n,) labels 0, 1, ...

        Returns:
            A function from candidates for the target (batch, n, t) to predictions (batch, n).
        """

    def simulator(self, given: Columns, response: Response, rng: Generator) -> Simulator:
        """Fit the law of the response on the given columns, without the target.

        Args:
            given: the columns that the test conditions on.
            response: the real one.
            rng: the only source of random numbers.

        Returns:
            What draws responses from that law.
        """
