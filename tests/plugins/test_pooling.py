"""The rules that pool completed tables, against statsmodels and against their own null law."""

import numpy as np
import pytest
from scipy import stats

from mscrt_core.engine import pool_estimates, pool_pvalues
from tests.support import holds_level


def test_rubins_rules_agree_with_statsmodels():
    from statsmodels.api import OLS
    from statsmodels.imputation.bayes_mi import MI

    rng, fits = np.random.default_rng(0), []

    class Imputer:
        def update(self):
            self.data = np.column_stack([np.arange(30) + rng.normal(size=30), np.ones(30)])

    pooled = MI(Imputer(), OLS, lambda data: data.T, nrep=7, burn=0, skip=0).fit(fits.append)
    estimate, error, _ = pool_estimates([each.params[0] for each in fits], [each.bse[0] for each in fits])
    assert (estimate, error) == pytest.approx((pooled.params[0], pooled.bse[0]))


def test_the_degrees_of_freedom_are_barnard_and_rubins():
    # W = 0.04 and (1 + 1/m) B = 0.04 / 3, so a quarter of the information is missing.
    assert pool_estimates([0.9, 1, 1.1], [0.2] * 3)[2] == pytest.approx(2 / 0.25**2)
    assert pool_estimates([0.9, 1, 1.1], [0.2] * 3, 20)[2] == pytest.approx(1 / (1 / 32 + 1 / (21 / 23 * 20 * 0.75)))


def test_tables_that_agree_change_nothing_and_one_without_a_bound_leaves_none():
    assert pool_estimates([2.0] * 4, [0.5] * 4, 30) == (2.0, 0.5, 30)
    assert pool_estimates([2.0, 1.0], [0.5, np.inf])[1] == np.inf
    assert [pool_pvalues([each] * 5, 3) for each in (1e-200, 0.03, 1.0)] == [1e-200, 0.03, 1.0]


@pytest.mark.parametrize("degrees", [1, 4])
def test_pooled_pvalues_hold_the_level_where_their_median_does_not(degrees):
    """Scores of proper imputations: their mean has the variance 1 + B, and each lies around it with the variance B."""
    rng, between = np.random.default_rng(degrees), 0.5
    scores = np.sqrt(1 + between) * rng.normal(size=(2000, 1, degrees))
    scores = scores + np.sqrt(between) * rng.normal(size=(2000, 10, degrees))
    pvalues = stats.chi2.sf(np.square(scores).sum(axis=2), degrees)
    pooled = np.array([pool_pvalues(each, degrees) for each in pvalues])
    assert holds_level(pooled, slack=0.01)
    assert np.mean(pooled <= 0.05) > 0.025
    assert not holds_level(np.median(pvalues, axis=1), slack=0.01)
