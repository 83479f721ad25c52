"""The shared likelihoods, solver and learner, against statsmodels and closed forms."""

import gc
import weakref

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, softmax

import mscrt_core as mscrt
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.learner import learn
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence
from mscrt_plugins._fitting.likelihoods import Cox, Gaussian, Logistic, NegativeBinomial
from mscrt_plugins._fitting.regression import regress
from mscrt_plugins._fitting.search import search, with_linear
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


def found_in(given, y):
    dictionary = Dictionary.of(given if isinstance(given, mscrt.Columns) else mscrt.Columns(given))
    return search(dictionary, with_linear(dictionary, LeastSquares.of(y[:, None])))


def bias(truth, residual):
    """The mean of a standard score of the residual against a target that is `truth` plus standard noise."""
    return abs(truth @ residual.ravel()) / np.linalg.norm(residual)


SHAPES = {
    "a fine curve": lambda z: 1.4 * np.sin(12 * z[:, -1]),
    "a step": lambda z: 3.0 * (z[:, -1] > 0.7),
    "a product": lambda z: z[:, -1] * z[:, -2],
    "a curve times a column": lambda z: np.sin(3 * z[:, -1]) * (1 + z[:, -2]),
    "a product of three": lambda z: z[:, -1] * z[:, -2] * z[:, 0],
    "a wave in a sum": lambda z: 1.4 * np.sin(2 * (z[:, -1] + z[:, -2])),
    "a steep tail": lambda z: np.exp(1.5 * z[:, -1]),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("width", [2, 9, 30])
def test_what_is_left_of_a_shape_shifts_a_score_by_less_than_one(rng, shape, width):
    """A linear fit leaves a shift above 10."""
    z = rng.normal(size=(ROWS, width))
    truth = SHAPES[shape](z)
    assert bias(truth, found_in(z, truth + rng.normal(size=ROWS)).fit.residual) < 1


@pytest.mark.parametrize(("rows", "width"), [(200, 120), (200, 150), (400, 290), (400, 310), (40_000, 4)])
def test_a_product_and_a_curve_are_found_on_both_sides_of_each_bound(rng, rows, width):
    """The linear terms are selected from two thirds of the rows, the scan takes 300 columns, and long runs of rows."""
    z = rng.normal(size=(rows, width))
    truth = 2 * z[:, -1] * z[:, -2] + 2 * np.cos(3 * z[:, 0])
    assert {"products", "curves"} <= set(found_in(z, truth + rng.normal(size=rows)).kinds)


@pytest.mark.parametrize("frequency", [6, 7, 8, 9])
def test_a_wave_is_found_though_coarse_splines_show_nothing_of_it(frequency):
    """The first cosines of the rank follow it in the bulk of the column, long before a spline does."""
    for seed in range(10):
        z, noise = np.random.default_rng(seed).normal(size=(2, ROWS))
        assert "curves" in found_in(z[:, None], np.sin(frequency * z) + noise).kinds


def test_a_search_that_is_repeated_keeps_what_still_explains_something(rng):
    z, noise = rng.normal(size=(ROWS, 10)), rng.normal(size=(2, ROWS))
    dictionary, truth = Dictionary.of(mscrt.Columns(z)), np.sin(5 * z[:, 0])
    earlier = found_in(z, 3 * truth + noise[0])

    def again(y):
        return search(dictionary, with_linear(dictionary, LeastSquares.of(y[:, None])), 1e-30, earlier=earlier)

    assert np.array_equal(again(truth / 2 + noise[1]).terms, earlier.terms)
    assert not again(LeastSquares.of(noise[1, :, None]).adding(earlier.terms).residual[:, 0]).kinds


def test_the_weight_of_a_censored_time_is_its_chance_of_an_event(rng):
    """One that took the row's own time would follow a target that the censoring follows."""
    z, x = rng.normal(size=(2, 2000))
    event, censoring = rng.exponential(np.exp(-z)), rng.exponential(np.exp(-1.5 * x))
    response = mscrt.Response(np.minimum(event, censoring), "survival", event=1.0 * (event <= censoring))
    weights = learn(mscrt.Columns(z[:, None]), response).weights
    assert abs(np.corrcoef(weights, x)[0, 1]) < 0.1
    assert np.corrcoef(weights, z)[0, 1] > 0.9


def test_resolution_is_earned(rng):
    z, noise = rng.normal(size=(2000, 1)), rng.normal(size=2000)
    widths = [found_in(z, np.cos(frequency * z[:, 0]) + noise).terms.shape[1] for frequency in (1, 5, 20)]
    assert widths[0] < widths[1] < widths[2] > 40 > 3 * widths[0]


def test_a_square_earns_few_terms():
    """Most of it lies in a few rows, which must not pass for a sign of fine structure. A dozen terms are ample."""
    draws = [np.random.default_rng(seed).normal(size=(2, 200)) for seed in range(20)]
    assert np.mean([found_in(z[:, None], z**2 + 2 * noise).terms.shape[1] for z, noise in draws]) < 12


def test_noise_seldom_earns_a_term():
    """The kinds' levels add up to about 0.3, and 25 or more in 40 then has a chance below 1e-4."""
    draws = (np.random.default_rng(seed).normal(size=(200, 6)) for seed in range(40))
    assert sum(bool(found_in(each[:, 1:], each[:, 0]).kinds) for each in draws) < 25


def test_the_terms_do_not_depend_on_the_columns_order_units_or_signs(rng):
    z = rng.normal(size=(ROWS, 5))
    y = np.sin(4 * z[:, 0]) + z[:, 3] * z[:, 4] + rng.normal(size=ROWS)
    other = (z * [-1e6, 1, 1e-6, -1, 3] + [0, 1e5, 0, 0, 7])[:, ::-1]
    assert found_in(other, y).fit.residual == pytest.approx(found_in(z, y).fit.residual, abs=1e-4)


@pytest.mark.parametrize("wild", [[1e8], [-999, 1e5, 1e12]])
def test_wild_values_do_not_hide_the_rest_of_their_column(rng, wild):
    z = rng.normal(size=(ROWS, 1))
    truth = z[:, 0].copy()
    z[: len(wild), 0] = wild
    assert bias(truth, found_in(z, truth + rng.normal(size=ROWS)).fit.residual) < 1


def test_a_factor_of_a_thousand_levels_is_taken_out(rng):
    codes = rng.permutation(3000) % 1000
    given = mscrt.Columns(codes[:, None] * 1.0, [mscrt.Column("site", "categorical", tuple(range(1000)))])
    residual = found_in(given, rng.normal(size=1000)[codes] + rng.normal(size=3000)).fit.residual
    assert np.abs(np.bincount(codes, residual[:, 0])).max() < 1e-6


@pytest.mark.parametrize("kind", ["binary", "count", "survival"])
def test_a_fine_curve_is_taken_out_of_the_scores_of_each_likelihood(rng, kind):
    z = rng.normal(size=(1500, 3))
    truth = 1.2 * np.sin(6 * z[:, 1])
    times = rng.exponential(np.exp(-truth))
    likelihood = {
        "binary": Logistic(1.0 * (rng.random(len(z)) < expit(truth))),
        "count": NegativeBinomial(1.0 * rng.poisson(np.exp(truth))),
        "survival": Cox(np.minimum(times, 2), 1.0 * (times < 2)),
    }[kind]
    assert bias(truth, regress(Dictionary.of(mscrt.Columns(z)), likelihood).estimate.scores) < 1


def test_a_fit_is_shared_between_equal_columns_and_dies_with_them(rng):
    z, response = rng.normal(size=(100, 2)), mscrt.Response(rng.normal(size=100))
    given = mscrt.Columns(z)
    first = learn(given, response)
    assert learn(mscrt.Columns(z.copy()), response) is first
    assert learn(mscrt.Columns(z + np.eye(100, 2)), response) is not first
    dictionary = weakref.ref(Dictionary.of(given))
    del given, response
    gc.collect()
    assert dictionary() is None
