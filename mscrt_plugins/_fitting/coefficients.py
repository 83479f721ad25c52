"""Slopes, and log odds, rate and hazard ratios, of several columns at once, adjusted for every given column.

Selecting confounders biases a ratio when many are weak, and fitting them all freely does when events are few. So all
are fitted, under a prior where the events are too few, and each column enters as its residual on them: an error in
their coefficients then has no first-order effect on its own (Belloni, Chernozhukov and Wei 2016).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats, span
from mscrt_plugins._fitting.comparison import Comparison, group_means
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.estimating import Equations, solve, whitening_of
from mscrt_plugins._fitting.learner import CLEAR, shown_terms
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.likelihoods import event_count, likelihood_of
from mscrt_plugins._fitting.regression import regress
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.search import search, with_linear
from mscrt_plugins._fitting.shrinkage import linear_terms, shrink
from mscrt_plugins._fitting.wald import Wald
from mscrt_plugins._fitting.working import limited, rough_outcome

# With fewer events than this for each effective coefficient, maximum likelihood biases a ratio outwards.
_EVENTS_PER_TERM = 8
# Least squares has no such bias, and only needs rows to be left.
_ROWS_PER_TERM = 2


@frozen(eq=False)
class Adjustment:
    """What the effects of some `columns` (n, k) on the `response` are adjusted for.

    That is all linear terms of the `dictionary`, and `free` (n, d): those that the response or a column clearly
    follows, which are never shrunk. `variances` (n,) weigh the rows. A continuous response is in units of `unit`.
    """

    columns: Floats
    response: Response
    comparison: Comparison
    dictionary: Dictionary
    free: Floats
    variances: Floats
    unit: float

    @classmethod
    def of(
        cls, columns: Floats, given: Columns, response: Response, comparison: Comparison, beside: Floats | None = None
    ) -> "Adjustment":
        """The terms `beside` (n, m) will be fitted too, so the search for the response's curves starts from them."""
        unit = (float(response.values.std()) or 1.0) if response.kind == "continuous" else 1.0
        response = evolve(response, values=standardized(response.values)) if unit != 1 else response
        dictionary, likelihood, root = Dictionary.of(given), likelihood_of(response), np.sqrt(len(columns))
        scaled = standardized(columns)
        fitted = scaled if beside is None else np.hstack([scaled, standardized(beside)])
        rough = LeastSquares.of(rough_outcome(response)).adding(fitted)
        clear = dictionary.linear[:, rough.select(dictionary.linear, rough.bic(dictionary.linear.shape[1]))[0]]
        if comparison.structure is not None:
            free = np.hstack([clear, dictionary.tamed, comparison.trends(len(columns))])
            linear = cls(columns, response, comparison, dictionary, free, np.ones(len(columns)), unit)
            share = _events(response) / (_EVENTS_PER_TERM * len(columns))
            return linear._with_curves(scaled, None if beside is None else standardized(beside), min(share, 0.5))
        free = np.hstack([clear, shown_terms(dictionary, scaled)])
        # While all the linear terms can be fitted freely, the search for the response's curves starts from them.
        affordable = dictionary.linear[:, : 0 if _ridge(dictionary.linear, response) else None]
        first = regress(dictionary, likelihood, root * span(np.hstack([fitted, free, affordable])), level=CLEAR)
        free = np.hstack([free, first.terms])
        return cls(columns, response, comparison, dictionary, free, first.estimate.variances, unit)

    @property
    def expected(self) -> Floats:
        """(n, m): the parts of the columns that the given ones, and the clusters that are held, account for."""
        scaled = standardized(self.columns)
        own = self._residuals(scaled, self.free)
        return np.hstack([scaled - own, self.comparison.levels(own)]) if self.comparison.held else scaled - own

    def estimate(self, columns: Floats, contrasts: list[Floats], terms: Floats | None = None) -> list[Wald]:
        """Of each set of combinations (q, k) of the coefficients of `columns` (n, k), with more `terms` (n, d) held."""
        equations, units = self.solved(columns, terms)
        return equations.wald([contrast * units for contrast in contrasts])

    def test(self, columns: Floats, count: int, terms: Floats | None = None) -> float:
        """The p-value of the score test that the last `count` of the `columns` (n, k) have no effect."""
        equations, _ = self.solved(columns[:, ::-1], terms, null=count)
        return equations.wald([np.eye(count)])[0].pvalue

    def solved(self, columns: Floats, terms: Floats | None = None, null: int = 0) -> tuple[Equations, Floats]:
        """The equations, whose first k coefficients times the numbers (k,) are those for one unit of the `columns`."""
        scaled, root, comparison = standardized(columns), np.sqrt(len(columns)), self.comparison
        free = self.free if terms is None else np.hstack([self.free, terms])
        own = self._residuals(scaled, free)
        sizes = np.where(own.std(axis=0) > COLLINEAR, own.std(axis=0), np.inf)
        free = np.hstack([free, (scaled - own)[:, np.std(scaled - own, axis=0) > COLLINEAR]])
        if not comparison.conditional and (comparison.held or comparison.moments is not None):
            # With each cluster's means in the regression, only contrasts within it are left (Mundlak 1978).
            means = comparison.levels(standardized(np.hstack([scaled, free, self.dictionary.linear])))
            free = np.hstack([free, means[:, means.std(axis=0) > COLLINEAR]])
        fixed = LeastSquares.of(own).adding(free)
        rest = fixed.beyond(self.dictionary.linear)
        # Cox's model has no intercept.
        design = np.hstack([own / sizes, root * fixed.basis[:, int(self.response.event is not None) :], root * rest])
        precision = np.zeros(design.shape[1])
        if ridge := _ridge(rest, self.response):
            precision[-rest.shape[1] :] = ridge * self._information()
        units = self.unit / (sizes * np.where(np.isfinite(sizes), columns.std(axis=0), 1.0))
        # A column that the others determine is 0 in the design, and leaves any combination with it unbounded.
        units[units == 0] = units.max() or 1.0
        return solve(self.response, comparison, design, precision, null), units

    def _information(self) -> float:
        """That on a standardized term."""
        if self.comparison.structure is None:
            return float(self.variances.sum())
        likelihood = likelihood_of(self.response)
        return float(likelihood.derivatives(np.full(len(self.variances), likelihood.intercept)).variances.sum())

    def _residuals(self, columns: Floats, free: Floats) -> Floats:
        """What `free` and all linear terms leave of each column. Where those are too many, they are shrunk."""
        weights, left = self.variances + self.variances.mean() / 10, []
        for column in columns.T:
            fit = with_linear(self.dictionary, LeastSquares.of(column[:, None], weights).adding(free))
            left.append(
                (fit.residual if fit.exact else shrink(linear_terms(self.dictionary), fit).residual) / fit.roots
            )
        return np.hstack(left)

    def _with_curves(self, columns: Floats, beside: Floats | None, share: float) -> "Adjustment":
        """In dependent rows, with the terms that the columns and the response follow, in this `share` of the rows."""
        shown = evolve(self, free=np.hstack([self.free, *(self._shown(each, share) for each in columns.T)]))
        return evolve(shown, free=np.hstack([shown.free, shown._followed(columns, beside, share)]))

    def _shown(self, column: Floats, share: float) -> Floats:
        """(n, d): the curved terms that a column follows, judged by the units in which it varies."""
        if not self.comparison.constant:
            return evolve(self, response=Response(column))._followed(column[:, None][:, :0], None, share)
        labels = min(self.comparison.constant, key=np.max)
        weights = 1 / np.sqrt(np.bincount(labels))[labels, None]

        def means(terms: Floats) -> Floats:
            return weights * group_means(terms, labels)

        return self._search(means(column[:, None]), means(self.dictionary.design), means, int(labels.max()) + 1, share)

    def _followed(self, columns: Floats, beside: Floats | None, share: float) -> Floats:
        """(n, d): the curved terms that the response follows beyond `columns`, by a search on whitened rows."""
        equations = self.solved(columns if columns.size else np.zeros((len(columns), 1)), beside)[0]
        residuals, design, transform = equations.residuals[:, None].copy(), equations.design, equations.transform
        informative = np.abs(design).max(axis=1) > COLLINEAR
        rows = np.count_nonzero(informative)
        if self.response.kind != "continuous" and rows:
            # One event that was thought unlikely would be a term to itself.
            residuals[informative] = limited(residuals[informative])
        structure = self.comparison.structure
        if self.comparison.conditional:
            rows -= len(np.unique(self.comparison.held[0][informative]))
        elif structure is not None and self.response.kind in ("ordinal", "survival"):
            whiten = whitening_of(structure, residuals[:, 0], design)
            residuals, design, transform = whiten(residuals), whiten(design), partial(_in_turn, transform, whiten)
        return self._search(residuals, design, transform, int(rows), share)

    def _search(
        self, outcome: Floats, design: Floats, transform: Callable[[Floats], Floats], rows: int, share: float
    ) -> Floats:
        ones = np.ones((len(outcome), 1))
        start = LeastSquares(ones, outcome, ones[:, :0], outcome, rows)
        start = evolve(start.adding(design[:, np.abs(design).max(axis=0) > COLLINEAR]), whiten=transform)
        if start.exact or start.freedom <= start.reserve:
            return design[:, :0]
        return search(self.dictionary, start, CLEAR, share=share, index=False).terms


def _in_turn(first: Callable[[Floats], Floats], second: Callable[[Floats], Floats], values: Floats) -> Floats:
    return second(first(values))


def _events(response: Response) -> float:
    if response.kind == "continuous":
        return len(response.values) * _EVENTS_PER_TERM / _ROWS_PER_TERM
    if response.exposure is not None:
        return float(response.values.sum())
    return float(event_count(likelihood_of(response), len(response.values)))


def _ridge(terms: Floats, response: Response) -> float:
    """The precision, in units of a term's information, that leaves `terms` one effective coefficient for 8 events.

    A ridge of λ leaves each of d orthogonal terms the share 1 / (1 + λ) of one.
    """
    return max(_EVENTS_PER_TERM * terms.shape[1] / max(_events(response), 1) - 1, 0.0)
