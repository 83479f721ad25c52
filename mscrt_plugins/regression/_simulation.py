"""Responses that depend on the given columns as the real one does, and on nothing else.

The real response may hold an effect of the target. A fit that followed its noise would pass that effect on to the
simulated ones, so a term is taken only on clear evidence, and a forest only by its out-of-bag predictions.
"""

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats, span
from mscrt_plugins.regression._likelihood import Fit, cumulative_hazard, fit, rough_outcome, with_needed
from mscrt_plugins.regression._terms import curves, select_forward, standardized

# The columns that were not selected one by one are all taken if their F-test reaches this level.
_DENSE_LEVEL, _ROWS_PER_COLUMN = 0.01, 5
_TREES, _LEAF, _MOST_TREE_ROWS = 100, 5, 2000
# The forest's predictions are taken if they follow the residuals by this many standard errors.
_FOREST_EVIDENCE = 3.5
# A fitted spread is at least this share of the mean one, as residuals are divided by it.
_LEAST_SPREAD = 0.15
# Nine in ten Gaussian errors lie within 1.645 standard deviations. Unlike the variance, this bears heavy tails.
_BULK, _BULK_SIZE = 0.9, 1.645
_LINK_REACH = 30.0


@frozen(eq=False)
class Numbers:
    description: str
    noise: float
    mean: Floats
    spread: Floats
    errors: Floats

    def draw(self, shift: Floats, rng: Generator) -> Response:
        return Response(self.mean + shift + self.spread * rng.permutation(self.errors))


@frozen(eq=False)
class Events:
    """A binary or count response."""

    description: str
    noise: float
    real: Response
    fitted: Fit

    def draw(self, shift: Floats, rng: Generator) -> Response:
        rate, excess = np.exp(np.clip(self.fitted.link + shift, -_LINK_REACH, _LINK_REACH)), self.fitted.excess
        if self.real.kind == "binary":
            return evolve(self.real, values=(rng.random(len(rate)) < rate / (1 + rate)).astype(float))
        rate = rate * rng.gamma(1 / excess, excess, len(rate)) if excess else rate
        return evolve(self.real, values=rng.poisson(rate).astype(float))


@frozen(eq=False)
class Times:
    """Events and censoring each follow a Cox model, on the `distinct` times that were recorded."""

    description: str
    noise: float
    distinct: Floats
    links: tuple[Floats, Floats]
    hazards: tuple[Floats, Floats]

    def draw(self, shift: Floats, rng: Generator) -> Response:
        links = np.clip(self.links[0] + shift, -_LINK_REACH, _LINK_REACH), self.links[1]
        event, censoring = (
            np.searchsorted(hazard, rng.exponential(np.exp(-link)))
            for hazard, link in zip(self.hazards, links, strict=True)
        )
        last = np.minimum(censoring, len(self.distinct) - 1)
        return Response(self.distinct[np.minimum(event, last)], "survival", event=(event <= last).astype(float))


def simulator(given: Columns, response: Response, rng: Generator) -> Numbers | Events | Times:
    terms = np.hstack([given.matrix, curves(given)])
    if response.kind == "continuous":
        return _numbers(given, terms, response.values, rng)
    fitted, words = _fit_link(given, terms, response, rng)
    noise = float(fitted.weights.mean() ** -0.5)
    if response.event is None:
        law = "logistic" if response.kind == "binary" else "negative binomial" if fitted.excess else "Poisson"
        return Events(f"a {law} regression on {words}", noise, response, fitted)
    censored = 1 - response.event
    leaving = np.zeros(given.rows)
    if np.ptp((reverse := evolve(response, event=censored)).matrix) > 0:
        leaving = _fit_link(given, terms, reverse, rng)[0].link
    distinct, hazard = cumulative_hazard(response.values, response.event, fitted.link)
    hazards = hazard, cumulative_hazard(response.values, censored, leaving)[1]
    words = f"a Cox regression on {words}, and another for the censoring"
    return Times(words, noise, distinct, (fitted.link, leaving), hazards)


def _numbers(given: Columns, terms: Floats, values: Floats, rng: Generator) -> Numbers:
    chosen = _clear_terms(given, terms, values)
    forest = _forest(given, _residual(chosen, values), rng)
    residual = _residual(np.hstack([chosen, forest]), values)
    # The root of an error's size is nearly Gaussian, as the selection assumes.
    root, mean = np.sqrt(np.abs(residual)), values - residual
    drivers = np.column_stack([given.matrix, standardized(mean)])
    drivers = np.hstack([drivers, np.abs(drivers)])
    drivers = drivers[:, select_forward(drivers[:, :0], drivers, root)]
    spread = np.maximum(root - _residual(drivers, root), 0) ** 2
    spread = np.maximum(spread / spread.mean(), _LEAST_SPREAD) if spread.any() else np.ones(len(values))
    residual *= np.sqrt(len(values) / max(len(values) - 1 - chosen.shape[1], 1))
    errors = residual / spread
    noise = np.quantile(np.abs(errors), _BULK) / _BULK_SIZE / np.sqrt(np.mean(spread**-2))
    words = f"a regression on {_words(chosen, forest)}, plus its own residuals in a new order"
    words += " and with a spread that follows those columns" * bool(drivers.size)
    return Numbers(words, float(max(noise, COLLINEAR * values.std())), mean, spread, errors - errors.mean())


def _fit_link(given: Columns, terms: Floats, response: Response, rng: Generator) -> tuple[Fit, str]:
    def fitted(design: Floats) -> Fit:
        return fit(span(design)[:, 1:] * np.sqrt(given.rows), response)

    chosen = with_needed(_clear_terms(given, given.matrix, rough_outcome(response)), terms, response)
    found = fitted(chosen)
    forest = _forest(given, found.scores, rng)
    return fitted(np.hstack([chosen, forest])) if forest.size else found, _words(chosen, forest)


def _clear_terms(given: Columns, terms: Floats, outcome: Floats) -> Floats:
    """The terms that stand out, and all linear ones where they matter together though none does alone."""
    from scipy.special import fdtrc

    chosen = terms[:, select_forward(terms[:, :0], terms, outcome)]
    if _ROWS_PER_COLUMN * given.matrix.shape[1] > given.rows:
        return chosen
    basis = span(np.hstack([chosen, given.matrix]))
    added, freedom = basis.shape[1] - 1 - chosen.shape[1], given.rows - basis.shape[1]
    before, after = (np.square(_residual(each, outcome)).sum() for each in (chosen, basis[:, 1:]))
    dense = added and after and fdtrc(added, freedom, (before / after - 1) * freedom / added) < _DENSE_LEVEL
    return basis[:, 1:] * np.sqrt(given.rows) if dense else chosen


def _forest(given: Columns, residual: Floats, rng: Generator) -> Floats:
    """(n, 1) out-of-bag predictions of what the terms missed, such as steps; (n, 0) if they predict nothing."""
    from sklearn.ensemble import RandomForestRegressor

    if not len(given) or given.rows < 4 * _LEAF or not residual.any():
        return np.empty((given.rows, 0))
    forest = RandomForestRegressor(
        _TREES, min_samples_leaf=_LEAF, max_features=0.5, max_samples=min(given.rows, _MOST_TREE_ROWS),
        oob_score=True, random_state=int(rng.integers(2**32)),
    )  # fmt: skip
    predicted = standardized(forest.fit(given.matrix, standardized(residual)).oob_prediction_)
    products = predicted * residual
    clear = products.sum() > _FOREST_EVIDENCE * np.linalg.norm(products)
    return predicted[:, None] if clear else np.empty((given.rows, 0))


def _residual(terms: Floats, outcome: Floats) -> Floats:
    basis = span(terms)
    return outcome - basis @ (basis.T @ outcome)


def _words(chosen: Floats, forest: Floats) -> str:
    count = chosen.shape[1]
    return f"{count or 'no'} term{'s' * (count != 1)} of the given columns" + " and a random forest" * bool(forest.size)
