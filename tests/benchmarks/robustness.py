"""Size with default options where the target is not Gaussian, on 1,000 data sets a cell.

Real covariates are held fixed and y is simulated from the given columns alone. The simulated targets are drawn
anew for each data set.
"""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes

from tests.benchmarks.harness import LEVEL, data_rng, decide, table
from tests.support import DATA, load

ALLOWED, ALLOWED_WARNINGS = 0.07, 0.10
HITTERS = ["CAtBat", "CHits", "CRuns"], ["AtBat", "Hits", "HmRun", "Walks", "Years", "PutOuts", "League", "Division"]
NOISE = {
    "Gaussian": lambda z, rng: rng.normal(size=z.shape),
    "skewed": lambda z, rng: rng.lognormal(sigma=0.75, size=z.shape),
    "heavy-tailed": lambda z, rng: rng.standard_t(3, size=z.shape),
    "heteroscedastic": lambda z, rng: np.exp(z / 2) * rng.normal(size=z.shape),
    "curved": lambda z, rng: z**2 + np.sin(2 * z[:, ::-1]) + rng.normal(size=z.shape),
}


@cache
def real_table(name):
    """The covariates, the target and the graph."""
    if name == "diabetes":
        return load_diabetes(as_frame=True, scaled=False).data, [f"s{k}" for k in range(1, 7)], None
    frame = load(name)
    if name == "birthwt":
        return frame[["smoke", "ht", "ui", "ftv", "ptl", "race", "age", "lwt"]], ["lwt"], None
    if name == "hitters":
        return frame[HITTERS[1] + HITTERS[0]], HITTERS[0], None
    if name == "gse7390":
        genes = [column for column in frame if column.startswith("X")][:10]
        return frame[["age", "size", "grade", "er", *genes]], genes, None
    return frame.drop(columns="DIA"), ["CAT", "DOW", "HON", "MMM", "PG"], load("stocks_graph")


def drivers(X, target):
    """The four given columns most correlated with the target, standardized: the likeliest to confound it."""
    given = pd.get_dummies(X.drop(columns=target), drop_first=True, dtype=float)
    strength = np.square(np.corrcoef(given.T, X[target].T)[: given.shape[1], -len(target) :]).sum(axis=1)
    chosen = given.to_numpy()[:, np.argsort(-strength)[:4]]
    return (chosen - chosen.mean(axis=0)) / chosen.std(axis=0)


def null_response(z, shape, rng):
    weights = rng.uniform(0.5, 1, 4) * rng.choice([-1, 1], 4)
    terms = z if shape == "linear" else np.c_[z[:, 0] ** 2, np.sin(2 * z[:, 1]), z[:, 0] * z[:, 1], np.abs(z[:, 2])]
    return terms @ weights + rng.normal(size=len(z))


def null_outcome(seed, source, shape):
    rng = data_rng(seed, source)
    if source in NOISE:
        z = rng.normal(size=(200, 4))
        X, target, graph = np.c_[z[:, :2] + NOISE[source](z[:, :2], rng), z], [0, 1], None
    else:
        X, target, graph = real_table(source)
        z = drivers(X, target)
    result = decide(X, null_response(z, shape, rng), target, seed, graph=graph)
    return result.pvalue, bool(result.warnings)


def main(run):
    real = ["diabetes"] + [
        name for name in ("birthwt", "hitters", "gse7390", "stocks") if (DATA / f"{name}.csv").exists()
    ]
    rows = []
    for source in (*real, *NOISE):
        for shape in ("linear", "curved"):
            pvalues, warned = run.repeat(null_outcome, source, shape, count=1000)[0].T
            rejected = pvalues <= LEVEL
            silent = (rejected & (warned == 0)).mean()
            met = silent <= ALLOWED and (source != "Gaussian" or warned.mean() <= ALLOWED_WARNINGS)
            rates = (f"{rate:.3f}" for rate in (rejected.mean(), silent, warned.mean()))
            rows.append([source, shape, *rates, "met" if met else "MISSED"])
    header = ["covariates", "y in the given columns", "p ≤ 0.05", "and no warning", "warned", "target"]
    table("True nulls, default options", header, rows)
