"""Each warning of the model checks fires where the test goes wrong, and its remedy works on the same input."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mscrt_core as mscrt
from tests.benchmarks import cases
from tests.support import fails_level, hold_level_together, is_rare

CHAIN = [("x", "a"), ("a", "b")]


def missing_edge(rng, discrete=False):
    a, b, x, y = rng.normal(size=(4, 200))
    X = pd.DataFrame({"x": x + b, "a": a, "b": b})
    return X > 0 if discrete else X, (b > 0) + y / 2, "x"


def shared_square(rng):
    z, x, y = rng.normal(size=(3, 150))
    return pd.DataFrame({"z": z, "x": x + z**2}), y + z**2, "x"


def interacting_neighbours(rng):
    a, b = rng.choice([-1, 1], size=(2, 200))
    return pd.DataFrame({"a": a, "b": b, "x": rng.random(200) < expit(a * b)}), a * b + rng.normal(size=200), "x"


def bumps(rng):
    z, (x, y) = rng.uniform(-1, 1, (2, 300)), rng.normal(size=(2, 300))
    shared = 2 * np.sin(5 * z[0]) * np.sin(5 * z[1])
    return pd.DataFrame({"a": z[0], "b": z[1], "x": shared + x}), shared + y, "x"


# The input, the options that go wrong, words of the warning, and the options that it advises.
TRAPS = {
    "edge": (
        missing_edge,
        {"graph": CHAIN, "family": "gaussian", "statistic": "maxcor"},
        "Add that edge",
        {"graph": [*CHAIN, ("x", "b")]},
    ),
    "discrete edge": (
        lambda rng: missing_edge(rng, discrete=True),
        {"graph": CHAIN, "family": "discrete", "statistic": "maxcor"},
        "Add that edge",
        {"graph": [*CHAIN, ("x", "b")]},
    ),
    "curve": (shared_square, {"family": "mvn", "statistic": "lm-ssr"}, "follow curves", {"statistic": "auto"}),
    "ising": (interacting_neighbours, {"family": "ising", "statistic": "maxcor"}, "products", {"statistic": "auto"}),
    "fine": (bumps, {"family": "mvn", "statistic": "lm-ssr"}, "'omnibus-strict'", {"statistic": "omnibus-strict"}),
    "spread": (
        cases.shared_spread,
        {"statistic": "lm-ssr"},
        "largest variance in the same rows",
        {"statistic": "auto"},
    ),
    "censoring": (
        lambda rng: cases.censoring(rng, related=1.0),
        {"statistic": "max-partial-cor"},
        "Censoring follows",
        {"statistic": "auto"},
    ),
}


def results(draw, count, **options):
    tables = (draw(np.random.default_rng([1, seed])) for seed in range(count))
    return [mscrt.crt(*table, copies=19, rng=seed, **options) for seed, table in enumerate(tables)]


@pytest.mark.parametrize("trap", TRAPS)
@pytest.mark.slow
def test_a_trap_gets_its_warning(trap):
    draw, options, words, _ = TRAPS[trap]
    wrong = results(draw, 20, **options)
    assert fails_level([result.pvalue for result in wrong])
    assert np.mean([any(words in each and "too small" in each for each in r.warnings) for r in wrong]) >= 0.7


@pytest.mark.slow
def test_the_remedies_work():
    count = -(-700 // len(TRAPS))
    mended = {trap: results(draw, count, **options | remedy) for trap, (draw, options, _, remedy) in TRAPS.items()}
    assert hold_level_together({trap: [each.pvalue for each in found] for trap, found in mended.items()}, slack=0.02)
    for trap, found in mended.items():
        # The bumps are a surface, of which any small p-value is told that the rows may not resolve it.
        left = [
            [each for each in result.warnings if trap != "fine" or "too few to fit" not in each] for result in found
        ]
        assert np.mean([bool(each) for each in left]) <= 0.15, trap


def test_a_misfit_that_the_response_does_not_share_is_only_a_note():
    def draw(rng):
        X, _, target = shared_square(rng)
        return X, X.z + rng.normal(size=len(X)), target

    found = results(draw, 40, family="mvn", statistic="lm-ssr")
    assert all("departs from the Gaussian model" in result.notes[-1] for result in found)
    assert is_rare([bool(result.warnings) for result in found])


def test_a_true_effect_raises_no_warning():
    def draw(rng):
        z, x, y = rng.normal(size=(3, 150))
        return np.c_[z + x, z], x + z**2 + y, 0

    assert is_rare([bool(result.warnings) for result in results(draw, 40)])


@pytest.mark.parametrize("leaves", [lambda X: X.x <= 1, lambda X: X.x + X.z <= 1])
def test_unlabeled_rows_that_differ_are_left_out_and_others_are_not(leaves):
    def warned(seed, leaves):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.normal(size=(400, 2)), columns=["x", "z"])
        labelled = X[~leaves(X)]
        y = labelled.z + rng.normal(size=len(labelled))
        result = mscrt.crt(labelled, y, "x", unlabeled=X[leaves(X)], statistic="maxcor", copies=1, rng=0)
        return any("unlabeled rows differ" in repair for repair in result.repairs)

    assert all(warned(seed, leaves) for seed in range(10))
    assert is_rare([warned(seed, lambda X: X.index >= 80) for seed in range(30)], 0.01)


@pytest.mark.slow
def test_the_default_holds_its_level_on_awkward_inputs():
    pvalues = {name: [result.pvalue for result in results(draw, 80)] for name, draw in cases.NULLS.items()}
    assert hold_level_together(pvalues, slack=0.02)
