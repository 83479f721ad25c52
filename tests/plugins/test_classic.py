import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mscrt_core as mscrt
from tests.support import FALSE_ALARM, is_uniform

COVARIANCE = pd.DataFrame([[4, 1.2, 0], [1.2, 1, 0], [0, 0, 1]], list("abc"), list("abc"))


@pytest.mark.parametrize(
    "moments",
    [
        {"mean": [0, 5, 0], "covariance": COVARIANCE.to_numpy()},
        {"mean": pd.Series({"c": 0, "b": 5, "a": 0}), "covariance": COVARIANCE.iloc[::-1]},
    ],
)
def test_known_moments_give_the_conditional_normal(abc, moments):
    copies = mscrt.sample_copies(abc[list("abc")], "b", family=mscrt.family("classic", **moments), copies=50, rng=0)
    standard = (copies[:, :, 0] - 5 - 0.3 * abc["a"].to_numpy()) / 0.8
    assert stats.kstest(standard.ravel(), "norm").pvalue > FALSE_ALARM


@pytest.mark.slow
def test_a_known_assignment_of_treatments_is_calibrated():
    def assign(given, rng):
        return np.where(rng.logistic(size=len(given)) < given["age"] + (given["site"] == "north"), "drug", "placebo")

    pvalues = []
    for seed in range(150):
        rng = np.random.default_rng([6, seed])
        X = pd.DataFrame({"age": rng.normal(size=40), "site": rng.choice(["north", "south"], 40)})
        X["arm"], family = assign(X, rng), mscrt.family("classic", sampler=assign)
        result = mscrt.crt(X, X["age"] ** 3, "arm", family=family, statistic="maxcor", copies=4, rng=seed)
        pvalues.append(result.randomized_pvalue)
    assert result.exact
    assert is_uniform(pvalues)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the target's distribution"),
        ({"sampler": lambda given, rng: np.ones(3)}, r"shape \(3, 1\), not \(100, 1\)"),
        ({"sampler": print, "covariance": COVARIANCE}, "not both"),
        ({"covariance": np.eye(2)}, "3 columns are in use"),
        ({"covariance": COVARIANCE.iloc[:2, :2]}, "lacks the column 'c'"),
        ({"covariance": 2 - np.eye(3)}, "positive semi-definite"),
    ],
)
def test_a_bad_law_is_refused(abc, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.crt(abc, "y", "a", family=mscrt.family("classic", **options))
