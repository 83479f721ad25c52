"""The regressions behind explain's intervals, against statsmodels and closed forms."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalPoisson

import mscrt_core as mscrt
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.conditional import ConditionalLogistic, conditional_likelihood
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.solver import maximize
from mscrt_plugins._fitting.wald import sandwich


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def estimate(x, z, response, labels=None):
    columns = x[:, None]
    rows = Rows.of(None if labels is None else Structure(labels), columns)
    adjustment = Adjustment.of(columns, mscrt.Columns(z), response, rows)
    return adjustment.estimate(columns, [np.ones((1, 1))])[0]


@pytest.mark.parametrize("kind", ["binary", "count", "survival"])
def test_a_conditional_likelihood_equals_that_of_statsmodels(rng, kind):
    labels = np.repeat(np.arange(20), rng.integers(1, 9, 20))
    X = rng.normal(size=(len(labels), 2))
    link = X @ [0.8, -0.5] + rng.normal(size=20)[labels]
    if kind == "binary":
        response = mscrt.Response(1.0 * (rng.random(len(X)) < expit(link)), kind)
        model = ConditionalLogit
    elif kind == "count":
        response, model = mscrt.Response(1.0 * rng.poisson(np.exp(link)), kind), ConditionalPoisson
    else:
        events = 1.0 * (rng.random(len(X)) < 0.8)
        response = mscrt.Response(np.ceil(5 * rng.exponential(np.exp(-link))), kind, event=events)
    if kind == "survival":
        fit = sm.PHReg(response.values, X, events, strata=labels, ties="efron").fit()
    else:
        with pytest.warns(UserWarning, match="Dropped"):
            fit = model(response.values, X, groups=labels).fit(method="newton")
    found = maximize(conditional_likelihood(response, labels), X)
    assert found.coefficients == pytest.approx(fit.params, rel=1e-4)
    assert np.linalg.inv(found.information) == pytest.approx(fit.cov_params(), rel=1e-3)


@pytest.mark.parametrize("rows", [6, 40, 3000])
def test_the_conditional_law_of_a_two_by_two_table_is_hypergeometric_at_any_size(rows):
    exposed, events = np.arange(rows) < rows // 2, np.arange(rows) % 3 == 0
    law = stats.nchypergeom_fisher(rows, exposed.sum(), events.sum(), 2.5)
    likelihood, link = ConditionalLogistic(1.0 * events, np.zeros(rows, dtype=int)), np.log(2.5) * exposed
    _, scores, variances = likelihood.derivatives(link)
    assert (events - scores) @ exposed == pytest.approx(law.mean(), rel=1e-7)
    assert likelihood.information(1.0 * exposed[:, None], link, variances)[0, 0] == pytest.approx(law.var(), rel=1e-5)


def test_the_sandwich_of_a_difference_in_means_is_welchs(rng):
    first, second = rng.normal(size=5), 3 * rng.normal(size=40)
    group = np.repeat([0, 1], [5, 40])
    influence = np.where(group, 1 / 40, -1 / 5)[:, None]
    residuals = np.concatenate([first - first.mean(), second - second.mean()])[:, None]
    found = sandwich(influence * residuals, influence, np.eye(2)[group] / np.sqrt([5, 40]), 1.0)
    assert found.matrix[0, 0] == pytest.approx(first.var(ddof=1) / 5 + second.var(ddof=1) / 40)
    assert found.freedom == pytest.approx((1 / 5 + 1 / 40) ** 2 / (1 / 25 / 4 + 1 / 1600 / 39))


def test_a_trial_of_equal_clusters_gets_the_t_interval_of_their_means(rng):
    labels, arm = np.repeat(np.arange(12), 10), np.arange(12) % 2
    y = 0.5 * arm[labels] + 2 * rng.normal(size=12)[labels] + rng.normal(size=120)
    means = y.reshape(12, 10).mean(axis=1)
    expected = stats.ttest_ind(means[arm == 1], means[arm == 0]).confidence_interval()
    found = estimate(1.0 * arm[labels], np.empty((120, 0)), mscrt.Response(y), labels)
    assert found.interval(0.05)[1:] == pytest.approx(expected, abs=0.01 * np.ptp(expected))


@pytest.mark.parametrize(("clusters", "bounded"), [(2, False), (3, True)])
def test_two_clusters_cannot_bound_a_difference_between_them(rng, clusters, bounded):
    labels = np.repeat(np.arange(clusters), 30)
    found = estimate(
        1.0 * (labels == 0), np.empty((len(labels), 0)), mscrt.Response(rng.normal(size=len(labels))), labels
    )
    assert np.isfinite(found.interval(0.05)[1]) == bounded


@pytest.mark.parametrize("kind", ["binary", "survival"])
@pytest.mark.parametrize("within", [True, False])
def test_a_given_column_that_separates_does_no_harm(rng, kind, within):
    """Its rows then tell nothing, so the estimate is near that of the other rows."""
    labels = np.repeat(np.arange(100), 4)
    x = rng.normal(size=400) if within else rng.normal(size=100)[labels]
    link, rare = 0.5 * x + rng.normal(size=100)[labels], np.arange(400) % 37 == 0
    if kind == "binary":
        response = mscrt.Response(1.0 * (rare | (rng.random(400) < expit(link))), kind)
    else:
        response = mscrt.Response(np.where(rare, 1e-9, rng.exponential(np.exp(-link))), kind, event=np.ones(400))
    found = estimate(x, 1.0 * rare[:, None], response, labels)
    rest = estimate(x[~rare], np.empty((400 - rare.sum(), 0)), response._take_rows(~rare), labels[~rare])
    assert found.interval(0.05) == pytest.approx(rest.interval(0.05), abs=0.04)


@pytest.mark.parametrize("within", [True, False])
def test_a_curved_confounder_is_adjusted_for_in_clusters(rng, within):
    """Four standard errors are passed with a chance below 1e-4. A straight line would give 0.67."""
    labels = np.repeat(np.arange(150), 3)
    z, own = rng.normal(size=(2, 450)) if within else rng.normal(size=(2, 150))[:, labels]
    y = z**2 + rng.normal(size=150)[labels] + rng.normal(size=450)
    found = estimate(z**2 + own, z[:, None], mscrt.Response(y), labels)
    assert abs(found.values[0]) < 4 * np.sqrt(found.covariance[0, 0]) < 0.55
