"""Responses that depend on the given columns as the real one does, and on nothing else.

The real response may hold an effect of the target. A fit that followed its noise would pass that effect on to the
simulated ones, so a term is taken only on clear evidence, and a forest only by its out-of-bag predictions.
"""

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats, span
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.learner import CLEAR
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence
from mscrt_plugins._fitting.likelihoods import LINK_REACH, Cox, NegativeBinomial, likelihood_of
from mscrt_plugins._fitting.regression import regress
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.search import search
from mscrt_plugins._fitting.solver import Estimate
from mscrt_plugins._fitting.working import rough_outcome

# The columns that were not selected one by one can all be taken if each has so many rows.
_ROWS_PER_COLUMN = 2
_TREES, _LEAF, _MOST_TREE_ROWS = 100, 5, 2000
# The forest's predictions are taken if they follow the residuals by this many standard errors.
_FOREST_EVIDENCE = 3.5
# A fitted spread is at least this share of the mean one, as residuals are divided by it.
_LEAST_SPREAD = 0.15
# Nine in ten Gaussian errors lie within 1.645 standard deviations. Unlike the variance, this bears heavy tails.
_BULK, _BULK_SIZE = 0.9, 1.645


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
    link: Floats
    dispersion: float

    def draw(self, shift: Floats, rng: Generator) -> Response:
        rate, excess = np.exp(np.clip(self.link + shift, -LINK_REACH, LINK_REACH)), self.dispersion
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
        links = np.clip(self.links[0] + shift, -LINK_REACH, LINK_REACH), self.links[1]
        event, censoring = (
            np.searchsorted(hazard, rng.exponential(np.exp(-link)))
            for hazard, link in zip(self.hazards, links, strict=True)
        )
        last = np.minimum(censoring, len(self.distinct) - 1)
        return Response(self.distinct[np.minimum(event, last)], "survival", event=(event <= last).astype(float))


def simulator(given: Columns, response: Response, rng: Generator) -> Numbers | Events | Times:
    if response.kind == "continuous":
        return _numbers(given, response.values, rng)
    fitted, words = _fit_link(given, response, rng)
    noise = float(fitted.variances.mean() ** -0.5)
    if response.event is None:
        dispersion = fitted.likelihood.dispersion if isinstance(fitted.likelihood, NegativeBinomial) else 0.0
        law = "logistic" if response.kind == "binary" else "negative binomial" if dispersion else "Poisson"
        return Events(f"a {law} regression on {words}", noise, response, fitted.link, dispersion)
    censored = 1 - response.event
    leaving = np.zeros(given.rows)
    if np.ptp((reverse := evolve(response, event=censored)).matrix) > 0:
        leaving = _fit_link(given, reverse, rng)[0].link
    events = Cox(response.values, response.event)
    hazards = events.cumulative_hazard(fitted.link), Cox(response.values, censored).cumulative_hazard(leaving)
    words = f"a Cox regression on {words}, and another for the censoring"
    return Times(words, noise, events.times, (fitted.link, leaving), hazards)


def _numbers(given: Columns, values: Floats, rng: Generator) -> Numbers:
    dictionary = Dictionary.of(given)
    fit = _clear_terms(dictionary, values[:, None])
    chosen = fit.basis.shape[1] - 1
    forest = _forest(given, fit.residual[:, 0], rng)
    residual = fit.adding(forest).residual[:, 0]
    # The root of an error's size is nearly Gaussian, as the selection assumes.
    root, mean = np.sqrt(np.abs(residual)), values - residual
    drivers = np.column_stack([given.matrix, standardized(mean)])
    drivers = np.hstack([drivers, np.abs(drivers)])
    sizes = LeastSquares.of(root[:, None])
    followed, sizes = sizes.select(drivers, sizes.bic(drivers.shape[1]))
    spread = np.maximum(root - sizes.residual[:, 0], 0) ** 2
    spread = np.maximum(spread / spread.mean(), _LEAST_SPREAD) if spread.any() else np.ones(len(values))
    residual = residual * np.sqrt(len(values) / max(fit.freedom, 1))
    errors = residual / spread
    noise = np.quantile(np.abs(errors), _BULK) / _BULK_SIZE / np.sqrt(np.mean(spread**-2))
    words = f"a regression on {_words(chosen, forest)}, plus its own residuals in a new order"
    words += " and with a spread that follows those columns" * bool(followed.size)
    return Numbers(words, float(max(noise, COLLINEAR * values.std())), mean, spread, errors - errors.mean())


def _fit_link(given: Columns, response: Response, rng: Generator) -> tuple[Estimate, str]:
    dictionary, likelihood, root = Dictionary.of(given), likelihood_of(response), np.sqrt(given.rows)
    fit = regress(dictionary, likelihood, root * _clear_linear(dictionary, rough_outcome(response)).basis, level=CLEAR)
    chosen = fit.design.shape[1] - 1
    if (forest := _forest(given, fit.estimate.scores, rng)).size:
        fit = regress(dictionary, likelihood, root * span(np.hstack([fit.design, forest])), level=CLEAR)
    return fit.estimate, _words(chosen, forest)


def _clear_linear(dictionary: Dictionary, outcome: Floats) -> LeastSquares:
    """The fit on the linear terms that stand out, and on all where they matter together though none does alone."""
    linear, fit = dictionary.linear, LeastSquares.of(outcome)
    fit = fit.select(linear, fit.bic(linear.shape[1]))[1]
    if _ROWS_PER_COLUMN * linear.shape[1] > fit.rows or fit.exact:
        return fit
    whole = fit.adding(linear)
    added = fit.freedom - whole.freedom
    return whole if evidence(fit.deviance(fit.squares - whole.squares, added), added) > -np.log(CLEAR) else fit


def _clear_terms(dictionary: Dictionary, outcome: Floats) -> LeastSquares:
    return search(dictionary, _clear_linear(dictionary, outcome), CLEAR).fit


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


def _words(count: int, forest: Floats) -> str:
    return f"{count or 'no'} term{'s' * (count != 1)} of the given columns" + " and a random forest" * bool(forest.size)
