"""`auto` takes the strongest validity whose copies move, with the built-in families."""

import numpy as np
import pandas as pd
import pytest

import mscrt_core as mscrt
from tests.benchmarks import hiv
from tests.support import data_path, holds_level, is_uniform, load


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.lognormal(size=(120, 150))).add_prefix("x")
    return numbers.join(pd.DataFrame(rng.integers(2, size=(120, 12))).add_prefix("b"))


WIDE, FLAGS = [f"x{k}" for k in range(149)], [f"b{k}" for k in range(1, 12)]


@pytest.mark.parametrize(
    ("target", "given", "family", "validity"),
    [
        (WIDE, [], "discrete", "model-free"),
        (["x0", "b0"], ["b1", "b2"], "discrete", "model-free"),
        (["x0"], ["x1"], "mvn", "model"),
        (["x0"], FLAGS, "mvn", "model"),
        (WIDE, ["x149"], "mvn", "model"),
        (["b0"], FLAGS, "logistic", "approximate"),
        (["x0", "b0"], ["x1"], "logistic", "approximate"),
    ],
)
def test_the_validity_and_its_reason(table, target, given, family, validity):
    result = mscrt.crt(table, np.arange(120.0) % 7 - 3, target, given=given, statistic="maxcor", copies=19, rng=0)
    # Among 149 lognormal columns, a check refutes the Gaussian model.
    assert (result.family, result.validity) == (family, "approximate" if result.warnings else validity)
    assert result.mobility > 0.5
    assert ("too few rows agree" in " ".join(result.notes)) == (given is FLAGS)


def test_the_model_free_validity_needs_no_law_of_the_target():
    def pvalue(seed):
        rng = np.random.default_rng(seed)
        site = rng.integers(3, size=40)
        x, y = site**2 + rng.standard_cauchy((2, 40)) * 10.0**site
        return mscrt.crt(np.c_[x, site], y, 0, statistic="maxcor", copies=19, rng=seed).randomized_pvalue

    assert is_uniform([pvalue(seed) for seed in range(200)])


def test_a_refusal_says_what_would_help(table):
    with pytest.raises(mscrt.InputError, match="No family fits.*graph.*unlabeled=.*given="):
        mscrt.crt(table[:15], "x149", "x0")


@pytest.mark.parametrize(
    ("draw", "counts"),
    [
        (lambda rng: rng.poisson(2, 100), True),
        (lambda rng: rng.negative_binomial(1, 0.05, 100), True),
        (lambda rng: rng.integers(20, 80, 100), False),
        (lambda rng: rng.binomial(4, 0.7, 100) + 1, False),
        (lambda rng: rng.exponential(size=100), False),
    ],
)
def test_only_auto_recognises_a_count_response(abc, draw, counts):
    X, y = abc[["a", "b"]], draw(np.random.default_rng(0))
    result = mscrt.crt(X, y, "a", copies=1)
    assert result.response_kind == ("count" if counts else "continuous")
    assert any("count" in note for note in result.notes) == counts
    assert mscrt.crt(X, y, "a", statistic="omnibus", copies=1).response_kind == "continuous"
    assert mscrt.crt(X, mscrt.response(y, kind="continuous"), "a", copies=1).response_kind == "continuous"


@pytest.mark.parametrize("position", ["P30", "P90"])
def test_the_best_known_positions_of_resistance_are_found(position):
    X, y, positions = hiv.study("NFV")
    result = mscrt.crt(X, y, positions[position], copies=199, rng=0)
    assert (result.pvalue, result.validity) == (0.005, "approximate")


@pytest.mark.slow
def test_gene_sets_wider_than_the_rows_hold_the_level_when_the_class_is_shuffled():
    sets = load("leukemia_sets").groupby("group")["column"].agg(list)
    X = pd.read_csv(data_path("leukemia_sets").with_name("leukemia.csv.gz"))
    y, rng = X.pop("class").to_numpy(), np.random.default_rng(0)
    options = {"given": [], "copies": 19}
    results = [mscrt.crt(X[genes], rng.permutation(y), genes, rng=rng, **options) for genes in [*sets] * 6]
    assert {result.validity for result in results} == {"model-free"}
    assert holds_level([result.pvalue for result in results])
