"""A response's fit in the form that a scan needs: small enough to keep thousands, and with the law of its errors."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.typing import NDArray

from mscrt_core import Columns, Response, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.adjusting import predictions
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import Fit, fit
from mscrt_plugins._fitting.least_squares import MOST_LEVERAGE, LeastSquares, whitening
from mscrt_plugins._fitting.likelihoods import Gaussian, Logistic, NegativeBinomial
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.scaling import standardized, within_fences
from mscrt_plugins._fitting.search import level_beside_another_fit
from mscrt_plugins._fitting.solver import Estimate
from mscrt_plugins._fitting.within import Groups, maximize_within
from mscrt_plugins._fitting.working import chances_of_events, regress
from mscrt_plugins.screening._law import Law
from mscrt_plugins.screening._spread import fitted_variances, spread_terms, winsorized
from mscrt_plugins.screening._terms import ROWS_PER_TERM

KINDS: tuple[Any, ...] = ("continuous", "binary", "count", "ordinal", "survival")
SCANNED: tuple[Any, ...] = (*KINDS, "rate", "late-entry")
# With fewer clusters than this, their means have no law to speak of.
_FEWEST_CLUSTERS = 20
FEWEST_FREE = 3


@frozen(eq=False, slots=False)
class NullModel:
    """The `residual` (n,) is the likelihood's score, whose slope in the link is minus the `weights`.

    It is orthogonal to the design: the `linear` terms, which all responses share, the `curved` ones, in single
    precision to save memory, and an intercept for each of the `groups`. `mixing` makes the design orthonormal under the
    weights. `free` is 1 less each row's leverage, and `variances` are those of the errors that the residuals estimate.
    `means` are the fitted ones, and the response's neighbouring values differ by `step` in the residual. Grades
    and times have no such step, and for `means` only numbers that sort the rows by the law of their errors.
    """

    kind: Any
    values: Floats
    means: Floats
    step: float
    residual: Floats
    weights: Floats
    variances: Floats
    linear: Floats
    curved: NDArray[np.float32]
    groups: Groups | None
    mixing: Any = None
    free: Any = None

    @classmethod
    def of(cls, found: Fit, groups: Groups | None, spread: Floats) -> "NullModel":
        """On the terms that have been `found`. The variances also follow the terms `spread` (n, m)."""
        dictionary = found.dictionary
        response = found.column
        values = found.column.values
        linear = dictionary.design
        root = np.sqrt(len(values))
        design = np.hstack(
            [linear, root * LeastSquares.of(linear[:, :1]).along(linear[:, 1:] / root).beyond(found.nonlinear)]
        )
        estimate, step = _regression(found, design, groups)
        likelihood = estimate.likelihood
        link = estimate.link
        means = likelihood.mean(link) if isinstance(likelihood, Logistic | NegativeBinomial) else link
        curved = design[:, linear.shape[1] :].astype(np.float32)
        weights = estimate.variances
        model = cls(response.kind, values, means, step, estimate.scores, weights, weights, linear, curved, groups)
        if response.event is not None:
            chances = chances_of_events(response, design)
            model = evolve(model, values=estimate.scores, means=chances, variances=chances)
        model = model.settled()
        if response.kind not in ("continuous", "count") or not model.residual.any():
            return model
        squares = np.square(model.errors) / model.variances.clip(1e-300)
        # A standardized square has the variance 2 + 1 / μ for a Poisson count of mean μ.
        precision = model.free * weights / (weights + 0.5)
        terms = spread_terms(dictionary, design, squares, precision, curved=response.kind == "continuous")
        shares = fitted_variances(squares, precision, np.hstack([terms, spread]), groups)
        return evolve(model, variances=_rescaled(model.weights * shares, model.residual, model.free))

    def on(self, kept: NDArray[np.bool_]) -> "NullModel":
        """The fit of some of the rows, by one step of Newton's method from this one."""
        names = ("values", "means", "residual", "weights", "variances", "linear", "curved")
        rows = np.flatnonzero(kept)
        parts = {name: getattr(self, name)[rows] for name in names}
        return evolve(self, groups=self.groups and self.groups.among(kept), **parts).settled()

    def settled(self) -> "NullModel":
        """With all that follows from the `weights` and the design computed anew."""
        weights = self.weights
        design = self.design
        mixing = whitening((design * weights) @ design.T / weights.sum()).T / np.sqrt(weights.sum())
        basis = mixing @ design
        residual = self.residual
        leverage = weights * np.einsum("ij,ij->j", basis, basis)
        if groups := self.groups:
            shares = weights / groups.repeated(groups.sums(weights)).clip(1e-300)
            residual = residual - shares * groups.repeated(groups.sums(residual))
            leverage += shares
        residual = residual - weights * (basis @ residual @ basis)
        # What is left of a response that the given columns determine is rounding noise, and no evidence.
        residual = residual * (residual.std() > COLLINEAR)
        free = (1 - leverage).clip(0)
        variances = _rescaled(self.variances, residual, free)
        return evolve(self, residual=residual, variances=variances, mixing=mixing, free=free)

    @property
    def design(self) -> Floats:
        """(d, n), less the groups' means."""
        design = np.vstack([self.linear.T, self.curved.T]) if self.curved.size else self.linear.T
        return self.groups.centred(design, self.weights) if self.groups else design

    @property
    def errors(self) -> Floats:
        """(n,): the residuals, scaled up to the size of the errors."""
        return self.residual / np.sqrt(np.maximum(self.free, 1 - MOST_LEVERAGE))

    @property
    def informative(self) -> bool:
        """Whether the design has left enough of the response to test."""
        return bool(self.residual.any() and self.free.sum() >= FEWEST_FREE)

    @property
    def outcome(self) -> tuple[Floats, float]:
        """What an effect is estimated from, at most 1 in size, and its unit. A slope has no outlier pulled in."""
        outcome = self.values - self.values.mean() if self.kind == "continuous" else self.residual
        unit = float(np.abs(outcome).max()) or 1.0
        return outcome / unit, unit

    @cached_property
    def law(self) -> Law:
        """That of the errors."""
        continuous = self.kind == "continuous"
        variances = self.variances * (self.free > COLLINEAR)
        order = variances / variances.mean() if continuous else self.means
        steps = self.means / max(self.step, COLLINEAR) if continuous else self.means
        return Law.of(self.values, self.errors, variances, order, self.step, float(steps.var()), continuous)

    def adjusted(self, targets: Any) -> Any:
        """Map (t, n) to what weighted least squares on the design leaves, in the same precision."""
        basis = (self.mixing @ self.design).astype(targets.dtype)
        weights = self.weights.astype(targets.dtype)
        if self.groups:
            targets = self.groups.centred(targets, weights)
        fitted = targets @ (basis * weights).T @ basis
        return np.subtract(targets, fitted, out=fitted)

    def effect(self, target: Floats) -> float:
        """`one_step` for a target (n,). It is NaN if the design determines that."""
        adjusted = self.adjusted(target[None])
        moves = np.linalg.norm(adjusted) > COLLINEAR * np.linalg.norm(target)
        return float(self.one_step(adjusted, np.square(adjusted))[0]) if moves else np.nan

    def one_step(self, adjusted: Any, squares: Any) -> Floats:
        """(t,): the effects of `adjusted` targets, whose `squares` these are. Only a slope's is exact.

        It is β = U / I, one step of Newton's method from no effect. For a count, U = I (exp(c β) - 1) / c is solved,
        with c = Σ w x³ / I. That is exact for a rare indicator, and half a count then stands for none.
        """
        weights = self.weights.astype(adjusted.dtype)
        outcome, unit = self.outcome
        information = (squares @ weights).astype(float).clip(1e-300)
        steps = adjusted @ outcome.astype(adjusted.dtype) * unit / information
        if self.kind != "count":
            return steps
        skew = (squares * adjusted) @ weights / information
        skew = np.where(np.abs(skew * steps) > 1e-9, skew, 1e-9 / np.abs(steps).clip(1e-100))
        return np.log(np.maximum(1 + skew * steps, 0.5 / np.maximum(information / skew**2, 1))) / skew


def _rescaled(variances: Floats, residual: Floats, free: Floats) -> Floats:
    return variances * (residual @ residual) / max(float(variances @ free), 1e-300)


def _regression(found: Fit, design: Floats, groups: Groups | None) -> tuple[Estimate, float]:
    """The fit on `design`, with wild values pulled in, and the step between the response's values in its scores."""
    response = found.column
    estimate = found.estimate
    if response.kind == "continuous":
        values = standardized(within_fences(response.values))
        estimate = maximize_within(Gaussian(values), design, groups, tolerance=0.01)
        return evolve(estimate, scores=winsorized(estimate.scores)), float(
            np.diff(np.unique(values)).min(initial=np.ptp(values))
        )
    if estimate is None or groups or found.kinds:
        estimate = regress(response, design, groups)
    if not isinstance(likelihood := estimate.likelihood, NegativeBinomial):
        return estimate, float(response.kind == "binary")
    weights = estimate.variances
    return estimate, float(np.average(weights / likelihood.mean(estimate.link), weights=weights))


@frozen(eq=False)
class Modeller:
    """Makes a `NullModel` of the rows, net of any `clusters`, or else one of the clusters' means, `between` them."""

    clusters: Groups | None = None
    between: bool = False

    @classmethod
    def of(cls, structure: Structure | None, target: Floats | None = None) -> "Modeller":
        """For a target (n, t) like this one, or for one that varies within clusters."""
        if structure is None or structure.kind != "clusters":
            return cls()
        between = target is not None and not structure.varies_within(target).any()
        return cls(Groups(structure.starts, structure.sizes), between)

    def serves(self, given: Columns) -> bool:
        """Whether there are rows enough, or clusters."""
        needed = ROWS_PER_TERM * max(rank_bound(given), 1)
        if self.clusters is None:
            return given.rows >= needed
        count = len(self.clusters.sizes)
        return (count if self.between else given.rows - count) >= max(needed, _FEWEST_CLUSTERS)

    def rows(self, values: Any) -> Any:
        """Map (..., n) to the rows of the fit."""
        return self.clusters.sums(values) / self.clusters.sizes if self.clusters and self.between else values

    def given(self, given: Columns) -> Columns:
        """Between clusters: their means, and 1 / size, which the variance of a mean follows."""
        if not (self.clusters and self.between):
            return given
        return Columns(np.vstack([self.rows(given.matrix.T), 1 / self.clusters.sizes]).T)

    def fit(self, given: Columns, response: Response, terms: Floats, learner: Any = None) -> Fit:
        """The response's own, with the `terms` (n, d) that the targets follow."""
        if self.between:
            plain = response.form in ("continuous", "binary", "count")
            values = (
                response.values if plain else Modeller().fit(given, response, given.values[:, :0]).weighted_residual
            )
            given = self.given(given)
            response = Response(self.rows(values.ravel()))
        rows = self.compared(response)
        terms = terms if learner is None else np.hstack([terms, predictions(learner, given, rows, response)])
        return fit(
            response, Dictionary.of(given), rows, terms=terms, level=level_beside_another_fit(given.rows), robust=False
        )

    def compared(self, response: Response) -> Rows:
        if self.clusters is None or self.between:
            return Rows.of(None, response.matrix, response)
        return Rows(
            Structure(self.clusters.repeated(np.arange(len(self.clusters.sizes)))),
            (True,) * bool(self.clusters.sizes.max() > 1),
        )

    def model(self, found: Fit, spread: Floats) -> NullModel:
        return NullModel.of(found, None if self.between else self.clusters, spread)
