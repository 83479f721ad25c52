"""The shared likelihoods and solver, against statsmodels and closed forms."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, softmax

from mscrt_plugins._fitting.least_squares import LeastSquares, evidence
from mscrt_plugins._fitting.likelihoods import Cox, Gaussian, Logistic, NegativeBinomial
from mscrt_plugins._fitting.solver import maximize, maximize_multinomial

ROWS = 400


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def design(rng):
    return sm.add_constant(rng.normal(size=(ROWS, 3)))


@pytest.mark.parametrize("kind", ["gaussian", "logistic", "poisson", "negative binomial"])
def test_a_fit_with_an_offset_and_weights_equals_that_of_statsmodels(design, rng, kind):
    offset, weights = rng.normal(size=ROWS) / 2, rng.integers(1, 4, ROWS).astype(float)
    link = design @ [0.3, 0.5, -0.5, 0] + offset
    counts = rng.poisson(np.exp(link) * rng.gamma(2, 0.5, ROWS)).astype(float)
    likelihood, family = {
        "gaussian": (Gaussian(link + rng.normal(size=ROWS), weights=weights), sm.families.Gaussian()),
        "logistic": (Logistic(1.0 * (rng.random(ROWS) < expit(link)), weights=weights), sm.families.Binomial()),
        "poisson": (NegativeBinomial(counts, weights=weights), sm.families.Poisson()),
        "negative binomial": (NegativeBinomial(counts, 0.5, weights=weights), sm.families.NegativeBinomial(alpha=0.5)),
    }[kind]
    ours = maximize(likelihood, design, offset=offset)
    theirs = sm.GLM(likelihood.values, design, family, offset=offset, freq_weights=weights).fit(scale=1.0, tol=1e-12)
    assert ours.coefficients == pytest.approx(theirs.params, abs=1e-6)
    assert np.linalg.inv(ours.information) == pytest.approx(theirs.cov_params(), abs=1e-7)


def test_a_prior_gives_the_ridge_estimate(design, rng):
    y = rng.normal(size=ROWS)
    expected = np.linalg.solve(design.T @ design + 50 * np.eye(4), design.T @ y)
    assert maximize(Gaussian(y), design, precision=50.0).coefficients == pytest.approx(expected)


def test_separated_classes_and_collinear_terms_give_a_finite_fit(design):
    fit = maximize(Logistic(1.0 * (design[:, 1] > 0)), np.hstack([design, design]))
    assert np.isfinite(fit.link).all()
    assert np.array_equal(fit.link > 0, design[:, 1] > 0)


def test_the_dispersion_of_counts_is_estimated(rng):
    """Its standard error is 0.015, so the bound is passed with a chance below 1e-4."""
    design = sm.add_constant(rng.normal(size=10_000))
    counts = rng.poisson(np.exp(design @ [1, 0.5]) * rng.gamma(2, 0.5, len(design))).astype(float)
    assert maximize(NegativeBinomial(counts), design, overdispersed=True).likelihood.dispersion == pytest.approx(
        0.5, abs=0.06
    )


@pytest.fixture
def tied(design, rng):
    event, censoring = np.ceil(3 * rng.exponential([np.exp(-design[:, 1]), np.full(ROWS, 2)]))
    return np.minimum(event, censoring), 1.0 * (event <= censoring)


def test_cox_with_ties_and_an_offset_equals_efrons_of_statsmodels(design, tied, rng):
    offset = rng.normal(size=ROWS) / 2
    ours = maximize(Cox(*tied), design[:, 1:], offset=offset)
    theirs = sm.PHReg(tied[0], design[:, 1:], tied[1], offset=offset, ties="efron").fit()
    assert ours.coefficients == pytest.approx(theirs.params, abs=1e-6)
    assert np.linalg.inv(ours.information) == pytest.approx(theirs.cov_params(), abs=1e-7)
    assert ours.scores.sum() == pytest.approx(0, abs=1e-9)


def test_the_derivatives_of_a_weighted_cox_likelihood_are_its_slopes(design, tied, rng):
    cox, terms = Cox(*tied, weights=rng.uniform(0.5, 2, ROWS)), design[:, 1:]
    link = terms @ [0.5, 0.2, -0.1]
    here = cox.derivatives(link)
    moved = [(cox.derivatives(link + 1e-5 * each), cox.derivatives(link - 1e-5 * each)) for each in terms.T]
    assert [(up.value - down.value) / 2e-5 for up, down in moved] == pytest.approx(here.scores @ terms, abs=1e-5)
    curvature = np.array([(down.scores - up.scores) @ terms / 2e-5 for up, down in moved])
    assert cox.information(terms, link, here.variances) == pytest.approx(curvature, abs=1e-5)


def test_a_censored_row_of_weight_two_counts_twice(design, tied):
    times, events = tied
    rows = np.append(np.arange(ROWS), np.flatnonzero(events == 0))
    weighted = maximize(Cox(times, events, weights=2 - events), design[:, 1:])
    assert weighted.coefficients == pytest.approx(
        maximize(Cox(times[rows], events[rows]), design[rows, 1:]).coefficients
    )


def test_a_multinomial_fit_equals_that_of_statsmodels(design, rng):
    codes = (design[:, 1:] + rng.gumbel(size=(ROWS, 3))).argmax(axis=1)
    _, logits = maximize_multinomial(design[:, 1:], codes, np.eye(3), np.full((3, 3), 1e8), tolerance=1e-6, steps=500)
    assert softmax(logits, axis=1) == pytest.approx(sm.MNLogit(codes, design).fit(disp=0).predict(), abs=1e-4)


def test_least_squares_grows_to_the_weighted_fit_and_its_evidence_is_the_f_tests(design, rng):
    weights, y = rng.uniform(0.5, 2, ROWS), design[:, 1] / 5 + rng.normal(size=ROWS)
    start = LeastSquares.of(y[:, None], weights)
    fit, theirs = start.adding(design[:, 1:3]).adding(design), sm.WLS(y, design, weights).fit()
    assert fit.residual[:, 0] / fit.roots[:, 0] == pytest.approx(theirs.resid)
    assert evidence(start.deviance(start.squares - fit.squares, 3), 3) == pytest.approx(
        -np.log(theirs.f_pvalue), rel=0.01
    )
    assert evidence(5000.0, 1) == pytest.approx(-np.log(2) - stats.norm.logsf(5000**0.5), rel=0.01)
