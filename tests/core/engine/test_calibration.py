"""The rank of the data is uniform under the null. Each test has the false-alarm rate tests.support.FALSE_ALARM."""

import numpy as np
import pytest
from attrs import evolve

import mscrt_core as mscrt
from mscrt_core._engine import chain
from mscrt_core._engine import target as engine
from tests.support import holds_level, is_uniform


def chain_data(rng, rows, columns, correlation=0.7):
    values = rng.normal(size=(rows, columns))
    for j in range(1, columns):
        values[:, j] = correlation * values[:, j - 1] + np.sqrt(1 - correlation**2) * values[:, j]
    return values


def null_results(count, rows=30, columns=6, extra=0, correlation=0.7, target=(1, 2), **options):
    """y depends, far from linearly, on the columns beside the target."""
    options = {"statistic": "maxcor", "copies": 19} | options
    for seed in range(count):
        rng = np.random.default_rng([7, seed])
        values = chain_data(rng, rows + extra, columns, correlation)
        X = values[:rows]
        y = 2 * X[:, 0] + np.abs(X[:, -1]) + X[:, max(target) + 1] ** 3 + 0.3 * rng.normal(size=rows)
        yield mscrt.crt(X, y, target, unlabeled=values[rows:] if extra else None, rng=seed, **options)


SETTINGS = {
    "mvn": {},
    "mvn with a target wider than the residual space": {
        "family": "mvn",
        "rows": 8,
        "columns": 9,
        "target": (1, 2, 3, 4, 5),
    },
    "mvn on the graph's boundary": {"family": "mvn", "columns": 50, "graph": mscrt.band_graph(50, 1)},
    "curved basis": {"rows": 100, "columns": 4},
    "graph": {"graph": mscrt.band_graph(6, 1)},
    "graph with p > n": {"columns": 50, "graph": mscrt.band_graph(50, 1), "statistic": "lm-l1-r-ssr"},
    "supergraph": {"graph": mscrt.band_graph(6, 3), "sweeps": 1},
    "early stop": {"graph": mscrt.band_graph(6, 1), "early_stop": 3},
    "unlabeled rows with p > n": {"rows": 15, "columns": 20, "extra": 20},
    "unlabeled rows and a graph": {"extra": 20, "graph": mscrt.band_graph(6, 1)},
    "a left-out neighbour": {"graph": mscrt.band_graph(6, 1), "given": [0, 3, 5], "target": (2,)},
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.slow
def test_the_rank_is_uniform(setting):
    results = list(null_results(1000, **SETTINGS[setting]))
    assert is_uniform([result.randomized_pvalue for result in results])
    assert holds_level([result.pvalue for result in results])


@pytest.mark.slow
def test_the_calibration_test_fails_when_the_graph_lacks_true_edges():
    results = null_results(200, graph=[(0, None), (1, 2), (3, 4), (4, 5)])
    assert not is_uniform([result.randomized_pvalue for result in results])


@pytest.mark.slow
def test_the_calibration_test_fails_without_the_hub(monkeypatch):
    """Copies that start from the data surround it, so the data look too typical of them."""

    def pvalues():
        options = {"columns": 12, "target": range(1, 10), "correlation": 0.99, "graph": mscrt.band_graph(12, 1)}
        results = null_results(150, family="gaussian", sweeps=1, statistic=lambda x, _, y: x[0].sum(), **options)
        return [result.randomized_pvalue for result in results]

    def from_the_data(family, covariates, sweeps, rng):
        return evolve(chain.start_chain(family, covariates, sweeps, rng), hub=covariates.target)

    assert is_uniform(pvalues())
    monkeypatch.setattr(engine, "start_chain", from_the_data)
    assert not is_uniform(pvalues())
