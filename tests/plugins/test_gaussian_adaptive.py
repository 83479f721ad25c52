"""The basis that looks at the target, and must stay exact."""

import numpy as np
import pytest

import mscrt_core as mscrt
from tests.support import is_uniform

ADAPTIVE = mscrt.family("mvn", basis="adaptive")


def table(rng, mean, rows=120):
    z = rng.normal(size=(rows, 4))
    return np.c_[mean(z) + rng.normal(size=rows), z]


def assumption(X):
    return mscrt.crt(X, X[:, 1], 0, family=ADAPTIVE, statistic="maxcor", copies=1).assumption


@pytest.mark.parametrize("seed", range(5))
def test_a_copy_would_choose_the_same_terms_and_draw_the_same_copies(seed):
    X = table(np.random.default_rng(seed), lambda z: 0.3 * z[:, 0] * z[:, 1])
    twin = np.c_[mscrt.sample_copies(X, 0, family=ADAPTIVE, copies=1, rng=9)[0], X[:, 1:]]
    assert np.abs(twin - X).max() > 1
    assert assumption(twin) == assumption(X)
    one, other = (mscrt.sample_copies(each, 0, family=ADAPTIVE, copies=3, rng=0) for each in (X, twin))
    np.testing.assert_allclose(one, other, atol=1e-8)


def test_ranks_are_uniform_for_a_score_that_reads_a_curved_term():
    def pvalue(seed):
        X = table(np.random.default_rng(seed), lambda z: z[:, 0])
        options = {"statistic": "maxcor", "copies": 19, "rng": seed}
        return mscrt.crt(X, X[:, 1] * X[:, 2], 0, family=ADAPTIVE, **options).randomized_pvalue

    assert is_uniform([pvalue(seed) for seed in range(120)])


def test_the_assumption_names_only_the_terms_that_are_held():
    rng = np.random.default_rng(1)
    assert "products" not in assumption(table(rng, lambda z: z[:, 0]))
    assert "products" in assumption(table(rng, lambda z: 0.4 * z.sum(axis=1) ** 2))
    assert assumption(table(rng, lambda z: z[:, 0] ** 2, rows=40)).endswith("linear in the given columns.")
