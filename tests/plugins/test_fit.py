"""The one fit, its score and its trees, against statsmodels, scikit-learn and plain least squares."""

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.metrics import adjusted_rand_score
from sklearn.tree import DecisionTreeRegressor

import mscrt_core as mscrt
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting._kernels import SMALLEST_LEAF
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import fit
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.score import score, squared_scores
from mscrt_plugins._fitting.trees import Tree, indicators

ROWS = 300
NO_SEARCH = {"level": 1e-200, "robust": False}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def response_of(kind, link, rng):
    times, grades = rng.exponential(np.exp(-link)), np.digitize(link + rng.logistic(size=len(link)), [-1, 1]) * 1.0
    return {
        "continuous": mscrt.Response(link + rng.normal(size=len(link))),
        "binary": mscrt.Response(1.0 * (grades > 0), "binary"),
        "ordinal": mscrt.Response(grades, "ordinal"),
        "multiclass": mscrt.Response(grades, "multiclass", levels=(0, 1, 2)),
        "count": mscrt.Response(1.0 * rng.poisson(np.exp(link)), "count"),
        "survival": mscrt.Response(times.clip(max=2), "survival", event=1.0 * (times < 2)),
    }[kind]


def fitted(response, z, rows=None, **options):
    return fit(response, Dictionary.of(mscrt.Columns(z)), rows or Rows(), **options)


@pytest.mark.parametrize("kind", ["continuous", "binary", "ordinal", "multiclass", "count", "survival"])
@pytest.mark.parametrize("width", [5, 120, 270])
def test_no_linear_term_has_a_score(rng, kind, width):
    z = rng.normal(size=(ROWS, width))
    found = fitted(response_of(kind, z.sum(axis=1) / np.sqrt(width), rng), z)
    assert found.residual.size
    assert np.abs(z.T @ found.weighted_residual).max() < 1e-5


@pytest.mark.parametrize(("width", "shrunk"), [(95, False), (140, False), (144, True), (200, True)])
def test_linear_terms_are_shrunk_only_where_they_leave_no_rows(rng, width, shrunk):
    found = fitted(mscrt.Response(rng.normal(size=150)), rng.normal(size=(150, width)))
    assert bool(found.searched) == shrunk


@pytest.mark.parametrize(("units", "errors"), [(1e12, "nonrobust"), (1e-12, "HC2")])
def test_the_scores_variance_runs_from_the_models_to_the_sandwich(rng, units, errors):
    z, x = rng.normal(size=(ROWS, 4)), rng.normal(size=ROWS)
    y = z[:, 0] + x * rng.normal(size=ROWS)
    found = fitted(mscrt.Response(y), z, **NO_SEARCH)
    null, own = (sm.OLS(each, sm.add_constant(z)).fit() for each in (y, x))
    squares = null.resid**2 / (1 - null.get_influence().hat_matrix_diag) if errors == "HC2" else null.scale
    expected = (own.resid @ null.resid) ** 2 / np.sum(own.resid**2 * squares)
    assert squared_scores(found, found.adjust(x[None]), None, units)[0] == pytest.approx(expected, rel=0.01)


def test_the_score_of_a_binary_response_is_raos(rng):
    z, x = rng.normal(size=(3000, 3)), rng.normal(size=3000)
    response = response_of("binary", z[:, 0] / 2 + x / 8, rng)
    found = fitted(response, z, **NO_SEARCH)
    theirs = sm.GLM(response.values, sm.add_constant(z), sm.families.Binomial()).fit().score_test(exog_extra=x[:, None])
    assert squared_scores(found, found.adjust(x[None]), None, 1e12)[0] == pytest.approx(theirs[0], rel=0.03)


def test_products_that_are_never_formed_score_as_those_that_are(rng):
    z, features, multipliers = rng.normal(size=(ROWS, 2)), rng.normal(size=(3, 2, ROWS)), rng.normal(size=(4, ROWS))
    found = fitted(mscrt.Response(rng.normal(size=ROWS)), z, **NO_SEARCH)
    formed = squared_scores(found, features[:, :, None] * multipliers)
    assert squared_scores(found, features, multipliers) == pytest.approx(formed, rel=0.05)


def test_the_score_of_a_trait_of_clusters_is_standard():
    """Its variance has a standard error of 0.1, so the bound fails by chance 1 time in 1,000. Unclustered, it is 5."""
    labels, scores = np.arange(ROWS) // 10, []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x, shared = rng.normal(size=(2, 30))[:, labels]
        rows = Rows.of(Structure(labels), x[:, None])
        found = fitted(mscrt.Response(shared + rng.normal(size=ROWS)), rng.normal(size=(ROWS, 1)), rows, **NO_SEARCH)
        value, variance = score(found, found.adjust(x[None]))
        scores.append(value.item() / np.sqrt(variance.item()))
    assert np.var(scores) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("outputs", [1, 3])
@pytest.mark.parametrize("penalty", [4.0, 12.0])
def test_a_pruned_tree_is_scikit_learns(rng, outputs, penalty):
    z, weights = rng.normal(size=(ROWS, 4)), rng.uniform(0.5, 2, ROWS)
    y = 2.0 * (z[:, :1] * z[:, 1:2] > 0.3) + z[:, 2:3] + rng.normal(size=(ROWS, outputs))
    roots = np.sqrt(weights)[:, None]
    ours = Tree.of(Dictionary.of(mscrt.Columns(z)), np.arange(4), roots * y, roots, 1e-9).pruned(penalty)
    alpha = penalty / weights.sum() / outputs
    theirs = DecisionTreeRegressor(min_samples_leaf=SMALLEST_LEAF, ccp_alpha=alpha).fit(z, y, weights)
    assert ours.max() > 5
    # Two columns may cut a few rows alike, and then part of a tree differs.
    assert adjusted_rand_score(ours, theirs.apply(z)) > 0.97


def test_the_best_tree_has_at_most_the_leaves_asked_for(rng):
    z = rng.normal(size=(ROWS, 3))
    tree = Tree.of(Dictionary.of(mscrt.Columns(z)), np.arange(3), z[:, :1] ** 3, np.ones((ROWS, 1)), 1e-9)
    assert [tree.best(count, 1e-9).max() + 1 for count in (1, 2, 7)] == [1, 2, 7]


def test_sparse_leaves_are_fitted_as_their_indicators_would_be(rng):
    z, values = rng.normal(size=(ROWS, 3)), rng.normal(size=(2, ROWS))
    found = fitted(response_of("binary", z[:, 0], rng), z, **NO_SEARCH)
    first = rng.integers(20, size=ROWS)
    trees = [first, first // 2, rng.integers(15, size=ROWS)]
    sparse, dense = found.adding_trees(trees), found.adding(np.hstack([indicators(each) for each in trees]))
    assert sparse.freedom == dense.freedom == ROWS - 4 - 19 - 14
    assert sparse.adjust(values) == pytest.approx(dense.adjust(values))
    assert sparse.residual == pytest.approx(dense.residual)
