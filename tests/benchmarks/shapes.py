"""True nulls in which the target and the response share a function of the given columns that is drawn at random."""

import numpy as np
import pandas as pd
from scipy.special import expit

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table

ROWS = 400
KINDS = ("continuous", "binary", "count", "survival", "clusters")


def shared_function(rng, z):
    """A wave, a staircase, a product or a wave times a column, in any of the columns, with variance 1."""
    first, second = z.T[rng.choice(z.shape[1], 2, replace=False)]
    cuts = rng.normal(size=rng.integers(1, 6))
    shapes = [
        np.sin(np.exp(rng.uniform(0, np.log(15))) * first + rng.uniform(0, 2 * np.pi)),
        (first[:, None] > cuts.clip(-1.5, 1.5)) @ rng.normal(size=len(cuts)),
        first * second,
        np.sin(rng.uniform(1, 3) * first) * (1 + second),
    ]
    shape = shapes[rng.integers(len(shapes))]
    return (shape - shape.mean()) / shape.std()


def draw(rng, kind):
    """The table, the response and the options. In half of the tables, a given column also sets the spread of both."""
    z = (rng.normal(size=(ROWS, rng.integers(2, 31))) + rng.uniform(0, 1) * rng.normal(size=(ROWS, 1))) / 1.15
    shared = shared_function(rng, z)
    spread = np.exp(rng.integers(2) * np.sin(2 * z[:, rng.integers(z.shape[1])]) / 2)
    x, y = shared + spread * rng.normal(size=(2, ROWS))
    options = {}
    if kind == "binary":
        y = rng.random(ROWS) < expit(shared)
    elif kind == "count":
        y = mscrt.response(rng.poisson(np.exp(shared.clip(-3, 3)) * rng.gamma(3, 1 / 3, ROWS)), "count")
    elif kind == "survival":
        event, censoring = rng.exponential(np.exp(-shared)), rng.exponential(2, ROWS)
        y = mscrt.survival(np.minimum(event, censoring), event <= censoring)
    elif kind == "clusters":
        options["clusters"] = np.arange(ROWS) // 5
        x, y = [x, y] + rng.normal(size=(2, ROWS))[:, options["clusters"]]
    return pd.DataFrame(z).add_prefix("z").assign(x=x), y, options


def pvalue(seed, kind):
    X, y, options = draw(data_rng(seed, kind), kind)
    return decide(X, y, "x", seed, **options).pvalue


def main(run):
    rows = [[kind, f"{run.rate(pvalue, kind):.3f}"] for kind in KINDS]
    table(f"A shared function drawn at random, {ROWS} rows, level {LEVEL}", ["response", "size"], rows)
