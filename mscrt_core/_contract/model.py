"""The fits of the response that a test, `explain` and `calibrate` ask a plugin for."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

from attrs import frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.layout import Layout
from mscrt_core._contract.response import Response
from mscrt_core._contract.structure import Structure


@frozen(eq=False)
class FitRequest:
    """What a model is shown to fit the response of one test, in the rows that have a response.

    Attributes:
        layout: as a statistic sees it.
        given: the given columns.
        response: of any kind that the model takes.
        target: the observed values (n, t). Unless `reads_target`, the fit may go only by where they vary.
        fit_given: as `Context.fit_given`.
        learner: the user's scikit-learn estimator, or None.
        reads_target: whether the fit may take terms that the target follows, and so make the test approximate.
    """

    layout: Layout
    given: Columns
    response: Response
    target: Floats
    fit_given: Callable[..., Any]
    learner: Any = None
    reads_target: bool = False


class ResponseFit(Protocol):
    """The response, fitted on the given columns. A feature's score is `adjust(feature) @ residual`.

    Examples:
        >>> import numpy as np, mscrt_core as mscrt
        >>> class Products:
        ...     def prepare(self, context, rng):
        ...         fit = context.fit
        ...         return lambda candidates: np.square(fit.adjust(candidates.mT) @ fit.residual).sum(axis=(1, 2))
        >>> z, x, noise = np.random.default_rng(0).normal(size=(3, 200))
        >>> mscrt.crt({"z": z, "x": x}, z**2 + x + noise, "x", statistic=Products(), copies=99, rng=0).pvalue
        0.01
    """

    @property
    def residual(self) -> Floats:
        """(n, k), weighted and whitened so that the errors are uncorrelated and have variance 1. k may be 0."""

    @property
    def weights(self) -> Floats:
        """(n,): each row's precision, with a mean of 1."""

    @property
    def terms(self) -> Floats:
        """(n, d): the functions of the given columns, beyond the linear ones, that copies should hold."""

    @property
    def doubt(self) -> str:
        """Why the test is approximate, as a clause, if the fit has read the target and found a reason. Otherwise ""."""

    def adjust(self, values: Floats) -> Floats:
        """Take the fit's terms out of some features of the target.

        Args:
            values: (..., n).

        Returns:
            Their residuals, weighted and whitened as `residual` is.
        """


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

    def simulator(
        self, given: Columns, response: Response, rng: Generator, target: Columns, structure: Structure | None
    ) -> Simulator:
        """Fit the law of the response on the given columns, without the target.

        Args:
            given: the columns that the test conditions on.
            response: the real one.
            rng: the only source of random numbers.
            target: only for the censoring, which may depend on it.
            structure: how the rows depend on each other. A model that cannot draw such rows raises `InputError`.

        Returns:
            What draws responses from that law.
        """
