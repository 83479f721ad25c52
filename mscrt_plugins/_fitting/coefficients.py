"""Slopes, and log odds, rate and hazard ratios, of several columns at once, adjusted for every given column.

Selecting confounders biases a ratio when many are weak, and fitting them all freely does when events are few. So all
are fitted, under a prior where the events are too few, and each column enters as its residual on them: an error in
their coefficients then has no first-order effect on its own (Belloni, Chernozhukov and Wei 2016).
"""

from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats, span
from mscrt_plugins._fitting.adjusting import predictions
from mscrt_plugins._fitting.confounding import fit_target, with_target_terms
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.estimating import Equations, solve
from mscrt_plugins._fitting.fit import ROWS_PER_TERM, Fit, fit
from mscrt_plugins._fitting.lasso import leaves_room
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.likelihoods import event_count, likelihood_of
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.search import CLEAR
from mscrt_plugins._fitting.shrinkage import Shrinkage
from mscrt_plugins._fitting.wald import Wald
from mscrt_plugins._fitting.working import rough_outcome

# With fewer events than this for each effective coefficient, maximum likelihood biases a ratio outwards.
_EVENTS_PER_TERM = 8
# Least squares has no such bias, and only needs rows to be left.
_ROWS_PER_TERM = 2


@frozen(eq=False)
class Adjustment:
    """What the effects of some `columns` (n, k) on the `response` are adjusted for.

    That is all linear terms of the `fit`, and `free` (n, d): its other terms and the linear ones that stand out, which
    are never shrunk. Other terms that are too many for the events are `shrunk` (n, s), like the linear ones. A
    continuous response is in units of `unit`. `confounders` (n, c) are the terms that either side follows, without the
    leaves that fit both too closely on purpose.
    """

    columns: Floats
    response: Response
    fit: Fit
    free: Floats
    shrunk: Floats
    unit: float
    confounders: Floats

    @classmethod
    def of(
        cls,
        columns: Floats,
        given: Columns,
        response: Response,
        rows: Rows,
        *,
        beside: Floats | None = None,
        learner: Any = None,
    ) -> "Adjustment":
        """The terms `beside` (n, m) will be fitted too, so the search for the response's curves starts from them.

        It also starts from the columns, as a term that was chosen without them would take up part of their effect.
        """
        dictionary = Dictionary.of(given)
        held = standardized(columns if beside is None else np.hstack([columns, beside]))
        predict = None if learner is None else partial(predictions, learner, given, rows)
        terms = predict(response) if predict else None
        found = fit(response, dictionary, rows, terms=terms, held=held, level=CLEAR, robust=False)
        target = fit_target(columns, dictionary, rows)
        confounders = np.hstack([dictionary.linear, rows.terms(dictionary.linear), found.nonlinear, target.nonlinear])
        found = with_target_terms(found, target, columns, predict)
        linear = dictionary.linear
        scaled = standardized(columns)
        unit = (float(response.values.std()) or 1.0) if response.kind == "continuous" else 1.0
        response = evolve(response, values=standardized(response.values)) if unit != 1 else response
        rough = LeastSquares.of(rough_outcome(response)).adding(scaled)
        clear = linear[:, rough.select(linear, rough.bic(linear.shape[1]))[0]]
        terms = found.dense(scaled)
        many = response.kind != "continuous" and ROWS_PER_TERM * terms.shape[1] > _events(response)
        free, shrunk = np.hsplit(terms, [0 if many else terms.shape[1]])
        return cls(
            columns, response, found, np.hstack([clear, found.rows.terms(linear), free]), shrunk, unit, confounders
        )

    @property
    def terms(self) -> Floats:
        """(n, d): all that is adjusted for, as orthogonal columns with a mean square of 1."""
        terms = np.hstack([self.fit.dictionary.linear, self.free, self.shrunk])
        return span(terms)[:, 1:] * np.sqrt(len(terms))

    @property
    def expected(self) -> Floats:
        """(n, m): the parts of the columns that the given ones, and the clusters that are held, account for."""
        scaled = standardized(self.columns)
        rows = self.fit.rows
        own = self._residuals(scaled, self.free)
        return np.hstack([scaled - own, own - rows.absorb(own)]) if rows.held else scaled - own

    def estimate(
        self, columns: Floats, contrasts: list[Floats], terms: Floats | None = None, *, cautious: bool = False
    ) -> list[Wald]:
        """Of each set of combinations (q, k) of the coefficients of `columns` (n, k), with more `terms` (n, d) held."""
        equations, units = self.solved(columns, terms)
        return equations.wald([contrast * units for contrast in contrasts], cautious=cautious)

    def test(self, columns: Floats, count: int, terms: Floats | None = None) -> float:
        """The p-value of the cautious score test that the last `count` of the `columns` (n, k) have no effect."""
        equations, _ = self.solved(columns[:, ::-1], terms, null=count)
        return equations.wald([np.eye(count)], cautious=True)[0].pvalue

    def solved(
        self, columns: Floats, terms: Floats | None = None, null: int = 0, prior: float = 0.0
    ) -> tuple[Equations, Floats]:
        """The equations, whose first k coefficients times the numbers (k,) are those for one unit of the `columns`.

        Those have the precision `prior`.
        """
        scaled = standardized(columns)
        root = np.sqrt(len(columns))
        rows = self.fit.rows
        linear = self.fit.dictionary.linear
        free = self.free if terms is None else np.hstack([self.free, terms])
        own = self._residuals(scaled, free)
        sizes = np.where(own.std(axis=0) > COLLINEAR, own.std(axis=0), np.inf)
        free = np.hstack([free, (scaled - own)[:, np.std(scaled - own, axis=0) > COLLINEAR]])
        absorbed = rows.conditional or (rows.by_level and self.response.kind in ("continuous", "count"))
        if rows.levels and not absorbed:
            # With each cluster's means in the regression, only contrasts within it are left (Mundlak 1978).
            means = standardized(np.hstack([scaled, free, linear]))
            means -= rows.absorb(means)
            free = np.hstack([free, means[:, means.std(axis=0) > COLLINEAR]])
        fixed = LeastSquares.of(own).adding(free)
        rest = fixed.beyond(np.hstack([linear, self.shrunk]))
        # Cox's model has no intercept.
        design = np.hstack([own / sizes, root * fixed.basis[:, int(self.response.event is not None) :], root * rest])
        precision = np.where(np.arange(design.shape[1]) < own.shape[1], prior, 0.0)
        if ridge := self._ridge(rest.shape[1]):
            estimate = self.fit.estimate
            precision[-rest.shape[1] :] = ridge * (len(own) if estimate is None else estimate.variances.sum())
        units = self.unit / (sizes * np.where(np.isfinite(sizes), columns.std(axis=0), 1.0))
        # A column that the others determine is 0 in the design, and leaves any combination with it unbounded.
        units[units == 0] = units.max() or 1.0
        return solve(self.response, rows, design, precision, null), units

    def _residuals(self, columns: Floats, free: Floats) -> Floats:
        """What `free` and all linear terms leave of each column. Where those are too many, they are shrunk."""
        linear = self.fit.dictionary.linear
        weights = self.fit.weights
        free = np.hstack([free, self.shrunk])
        if leaves_room(len(linear), linear.shape[1]):
            squares = LeastSquares.of(columns, weights).adding(np.hstack([free, linear]))
            return squares.residual / squares.roots
        left = []
        for column in columns.T:
            squares = LeastSquares.of(column[:, None], weights).adding(free)
            squares = squares.select(linear, squares.bic(linear.shape[1]))[1]
            shrink = np.asarray if squares.exact else Shrinkage.of(squares, linear, linear.shape[1])
            left.append(shrink(shrink(squares.residual.T)).T / squares.roots)
        return np.hstack(left)

    def _ridge(self, terms: int) -> float:
        """The precision, in units of a term's information, that leaves so many `terms` one coefficient for 8 events.

        A ridge of λ leaves each of d orthogonal terms the share 1 / (1 + λ) of one.
        """
        response = self.response
        rows = len(self.columns)
        if response.kind == "continuous":
            return max(_ROWS_PER_TERM * terms / rows - 1, 0.0) * bool(self.fit.searched)
        return max(_EVENTS_PER_TERM * terms / max(_events(response), 1) - 1, 0.0)


def _events(response: Response) -> float:
    if response.exposure is not None:
        return float(response.values.sum())
    return event_count(likelihood_of(response), len(response.values))
