"""Inputs on which a conditional test tends to find what is not there, or to freeze. All have default options."""

import numpy as np
import pandas as pd
from scipy.special import expit

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table


def _frame(z, **target):
    return pd.DataFrame(z).add_prefix("z").assign(**target)


def products(rng, rows=200, given=12, weight=0.7, binary=False):
    """The target and y share a random weighted sum of all pairwise products."""
    z = rng.normal(size=(rows, given))
    shared = np.vecdot(z @ np.triu(rng.normal(size=(given, given)), 1), z)
    shared = weight * (shared - shared.mean()) / shared.std()
    x = shared + rng.normal(size=rows)
    return _frame(z, x=x > 0 if binary else x), shared + rng.normal(size=rows), "x"


def censoring(rng, rows=300, related=0.0):
    z, x = rng.normal(size=(2, rows))
    x = x + related * z
    event, censor = rng.exponential(np.exp(-1.5 * z)), rng.exponential(np.exp(-1.5 * x))
    return _frame(z, x=x), mscrt.survival(np.minimum(event, censor), event <= censor), "x"


def zero_inflated(rng, rows=200):
    z = rng.normal(size=rows)
    x, y = (rng.random((2, rows)) < expit(2 * z)) * rng.lognormal(z / 2, 0.7, (2, rows))
    return _frame(z, x=x), y, "x"


def lognormal_sum(rng, rows=200):
    z = rng.lognormal(size=(rows, 5))
    x, y = z.sum(axis=1) + rng.normal(size=(2, rows))
    return mscrt.normalize(_frame(z, x=x)), y, "x"


def shared_spread(rng, rows=200):
    z = rng.normal(size=rows)
    x, y = z + np.exp(z) * rng.normal(size=(2, rows))
    return _frame(z, x=x), y, "x"


def indicators(rng, effect=0.0, rows=200):
    z = rng.normal(size=rows)
    level = (np.outer(z, [0, 0.5, -0.5, 1]) + rng.gumbel(size=(rows, 4))).argmax(axis=1)
    columns = {f"is_{k}": (level == k).astype(int) for k in range(4)}
    return _frame(z, **columns), z + effect * (level == 1) + rng.normal(size=rows), list(columns)


def many_levels(rng, effect=0.0, rows=400):
    z, level = rng.normal(size=(rows, 5)), rng.integers(42, size=rows)
    y = z.sum(axis=1) + effect * rng.normal(size=42)[level] + rng.normal(size=rows)
    return _frame(z, x=pd.Categorical(level)), y, "x"


NULLS = {
    "all products of 12 columns": products,
    "the same, weaker": lambda rng: products(rng, weight=0.5),
    "the same, a binary target": lambda rng: products(rng, binary=True),
    "all products of 20 columns": lambda rng: products(rng, rows=300, given=20),
    "censoring follows the target": censoring,
    "the same, the target follows z": lambda rng: censoring(rng, related=1.0),
    "zero inflation": zero_inflated,
    "a sum of lognormals, after `normalize`": lognormal_sum,
    "a shared spread": shared_spread,
    "4 indicators of a factor": indicators,
    "42 levels": many_levels,
}
EFFECTS = {"4 indicators of a factor": 0.7, "42 levels": 0.6}


def case_outcome(seed, name, effect):
    X, y, target = NULLS[name](data_rng(seed, name), *([effect] if effect else []))
    result = decide(X, y, target, seed)
    return result.pvalue <= LEVEL, result.pvalue <= LEVEL and not result.warnings


def main(run):
    rows = []
    for name in NULLS:
        size, silent = run.repeat(case_outcome, name, 0)[0].mean(axis=0)
        power = run.repeat(case_outcome, name, EFFECTS[name], count=100)[0][:, 0].mean() if name in EFFECTS else ""
        rows.append([name, f"{size:.3f}", f"{silent:.3f}", power])
    table("Awkward inputs", ["input", "size", "with no warning", "power"], rows)
