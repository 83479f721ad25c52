"""Responses that depend on the given columns as the real one does, and on nothing else.

The real response may hold an effect of the target. A fit that followed its noise would pass that effect on to the
simulated ones, so a term is taken only on clear evidence.
"""

from typing import cast

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.blocks import Trial
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import fit
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.likelihoods import Cox, NegativeBinomial, likelihood_of
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.search import CLEAR
from mscrt_plugins._fitting.solver import Estimate
from mscrt_plugins._fitting.working import regress
from mscrt_plugins.regression._copula import Dependent, Independent
from mscrt_plugins.regression._draws import Counts, Grades, Hazard, Law, Numbers, Times

# A fitted spread is at least this share of the mean one, as residuals are divided by it.
_LEAST_SPREAD = 0.15
# Nine in ten Gaussian errors lie within 1.645 standard deviations. Unlike the variance, this bears heavy tails.
_BULK = 0.9
_BULK_SIZE = 1.645


@frozen(eq=False)
class Fitted:
    """A `law` on the given columns, in `words`, whose rows are drawn together by the `copula`."""

    law: Law
    words: str
    noise: float
    copula: Independent | Dependent

    @property
    def description(self) -> str:
        return self.words + self.copula.words

    def draw(self, shift: Floats, rng: Generator) -> Response:
        return self.law(shift, self.copula.uniforms(rng), rng)


def simulator(
    given: Columns,
    response: Response,
    rng: Generator,
    target: Columns | None = None,
    structure: Structure | None = None,
) -> Fitted:
    if response.subjects is not None:
        structure = Structure(response.subjects)
    if response.kind == "continuous":
        return _numbers(given, response.values, rng, structure)
    fitted, words = _fit_link(given, response)
    likelihood = fitted.likelihood
    matched = structure is not None and _is_matched(response, structure)
    law: Law
    if isinstance(likelihood, Cox):
        leaving, censoring = _censoring(given, response, target)
        law = Times(response, likelihood.times, _hazard(likelihood, fitted.link), leaving)
        words = f"a Cox regression on {words}, and another for the censoring, {censoring}"
    elif isinstance(likelihood, NegativeBinomial):
        law = Counts(response, likelihood.mean(fitted.link), likelihood.dispersion)
        words = f"a {'negative binomial' if likelihood.dispersion else 'Poisson'} regression on {words}"
    else:
        law = Grades(response, fitted.link, structure.clusters if structure and matched else np.zeros(given.rows, int))
        words = f"a {'logistic' if response.kind == 'binary' else 'proportional odds'} regression on {words}"
        words += ", within each matched set" * matched
    noise = float(fitted.variances.mean() ** -0.5)
    if structure is None or matched:
        return Fitted(law, words, noise, Independent(given.rows))

    def residual(outcome: Response) -> Floats:
        return likelihood_of(outcome).derivatives(fitted.link).scores

    copula = Dependent.of(structure, residual(response)[None], rng)
    return Fitted(law, words, noise, copula.matched(lambda each: residual(law(0 * each, each, rng)), rng))


def _is_matched(response: Response, structure: Structure) -> bool:
    """Whether every cluster has as many cases, or as many controls, which only a design brings about."""
    cases = np.bincount(structure.clusters, response.values)
    fixed = any(each.min() > 0 and not np.ptp(each) for each in (cases, structure.sizes - cases))
    return response.kind == "binary" and len(cases) > 1 and fixed


def _hazard(likelihood: Cox, link: Floats) -> Hazard:
    return Hazard(link, np.append(0, likelihood.cumulative_hazard(link)))


def _censoring(given: Columns, response: Response, target: Columns | None) -> tuple[Hazard, str]:
    """It may follow the target under the null hypothesis, which is one of the events alone."""
    reverse = evolve(response, event=1 - cast(Floats, response.event))
    link = np.zeros(given.rows)
    if np.ptp(reverse.matrix) > 0:
        columns = Columns(np.hstack([given.matrix, target.matrix])) if target else given
        link = _fit_link(columns, reverse)[0].link
    return _hazard(cast(Cox, likelihood_of(reverse)), link), "which may follow the target" if target else "likewise"


def _numbers(given: Columns, values: Floats, rng: Generator, structure: Structure | None) -> Fitted:
    design = _clear_terms(given, Response(values))
    squares = LeastSquares.of(values[:, None]).adding(design)
    residual = squares.residual[:, 0]
    # The root of an error's size is nearly Gaussian, as the selection assumes.
    root = np.sqrt(np.abs(residual))
    mean = values - residual
    drivers = np.column_stack([given.matrix, standardized(mean)])
    drivers = np.hstack([drivers, np.abs(drivers)])
    sizes = LeastSquares.of(root[:, None])
    followed, sizes = sizes.select(drivers, sizes.bic(drivers.shape[1]))
    spread = np.maximum(root - sizes.residual[:, 0], 0) ** 2
    spread = np.maximum(spread / spread.mean(), _LEAST_SPREAD) if spread.any() else np.ones(len(values))
    residual = residual * np.sqrt(len(values) / max(squares.freedom, 1))
    errors = residual / spread
    noise = np.quantile(np.abs(errors), _BULK) / _BULK_SIZE / np.sqrt(np.mean(spread**-2))
    words = f"a regression on {_words(design)}, plus its own residuals in a new order"
    words += " and with a spread that follows those columns" * bool(followed.size)
    copula = Independent(given.rows) if structure is None else Dependent.of(structure, errors[None], rng)
    law = Numbers(mean, spread, np.sort(errors - errors.mean()))
    return Fitted(law, words, float(max(noise, COLLINEAR * values.std())), copula)


def _fit_link(given: Columns, response: Response) -> tuple[Estimate, str]:
    design = _clear_terms(given, response)
    return regress(response, design), _words(design)


def _clear_terms(given: Columns, response: Response) -> Floats:
    """(n, d): the nonlinear terms, the linear ones that stand out, and all of those if they matter together."""
    dictionary = Dictionary.of(given)
    found = fit(response, dictionary, Rows(), searched=1, level=CLEAR, robust=False)
    if 2 * dictionary.linear.shape[1] <= given.rows and Trial.of(found.squares, dictionary.linear).passes(
        -np.log(CLEAR)
    ):
        found = fit(response, dictionary, Rows(), level=CLEAR, robust=False)
    return found.design


def _words(design: Floats) -> str:
    count = design.shape[1]
    return f"{count or 'no'} term{'s' * (count != 1)} of the given columns"
