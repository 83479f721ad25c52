"""The search for the curves, products and steps that an outcome follows."""

import gc
import weakref

import numpy as np
import pytest
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import fit
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.search import search

ROWS = 400


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def found_in(given, y):
    dictionary = Dictionary.of(given if isinstance(given, mscrt.Columns) else mscrt.Columns(given))
    return search(dictionary, LeastSquares.of(y[:, None]).adding(dictionary.linear))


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
def test_what_is_left_of_a_shape_shifts_a_score_by_little(rng, shape, width):
    """A linear fit leaves a shift above 10. The trees on both sides take what is left here."""
    z = rng.normal(size=(ROWS, width))
    truth = SHAPES[shape](z)
    assert bias(truth, found_in(z, truth + rng.normal(size=ROWS)).fit.residual) < 1.5


@pytest.mark.parametrize(("rows", "width"), [(200, 120), (500, 290), (500, 310), (40_000, 4)])
def test_a_product_and_a_curve_are_found_on_both_sides_of_each_bound(rng, rows, width):
    """The scan takes 300 columns, and long runs of rows."""
    z = rng.normal(size=(rows, width))
    truth = 2 * z[:, -1] * z[:, -2] + 2 * np.cos(3 * z[:, 0])
    assert {"products", "curves"} <= set(found_in(z, truth + rng.normal(size=rows)).kinds)


@pytest.mark.parametrize("frequency", [6, 7, 8, 9])
def test_a_wave_is_found_though_coarse_splines_show_nothing_of_it(frequency):
    """The first cosines of the rank follow it in the bulk of the column, long before a spline does."""
    for seed in range(10):
        z, noise = np.random.default_rng(seed).normal(size=(2, ROWS))
        assert "curves" in found_in(z[:, None], np.sin(frequency * z) + noise).kinds


def test_the_weight_of_a_censored_time_is_its_chance_of_an_event(rng):
    """One that took the row's own time would follow a target that the censoring follows."""
    z, x = rng.normal(size=(2, 2000))
    event, censoring = rng.exponential(np.exp(-z)), rng.exponential(np.exp(-1.5 * x))
    response = mscrt.Response(np.minimum(event, censoring), "survival", event=1.0 * (event <= censoring))
    weights = fit(response, Dictionary.of(mscrt.Columns(z[:, None])), Rows()).weights
    assert abs(np.corrcoef(weights, x)[0, 1]) < 0.1
    assert np.corrcoef(weights, z)[0, 1] > 0.9


def test_resolution_is_earned(rng):
    z, noise = rng.normal(size=(2000, 1)), rng.normal(size=2000)
    widths = [found_in(z, np.cos(frequency * z[:, 0]) + noise).terms.shape[1] for frequency in (1, 5, 20)]
    assert widths[0] < widths[1] < widths[2] > 40 > 2 * widths[0]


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
    response = {
        "binary": mscrt.Response(1.0 * (rng.random(len(z)) < expit(truth)), "binary"),
        "count": mscrt.Response(1.0 * rng.poisson(np.exp(truth)), "count"),
        "survival": mscrt.Response(np.minimum(times, 2), "survival", event=1.0 * (times < 2)),
    }[kind]
    assert bias(truth, fit(response, Dictionary.of(mscrt.Columns(z)), Rows()).weighted_residual) < 1


def test_a_dictionary_is_kept_with_its_columns_and_dies_with_them(rng):
    z = rng.normal(size=(100, 2))
    given = mscrt.Columns(z)
    dictionary = weakref.ref(Dictionary.of(given))
    assert Dictionary.of(given) is dictionary()
    assert Dictionary.of(mscrt.Columns(z + np.eye(100, 2))) is not dictionary()
    del given
    gc.collect()
    assert dictionary() is None
