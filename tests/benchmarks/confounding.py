"""True nulls that a shrunk, selected or smooth fit of both sides would reject, and the power beside them."""

import numpy as np
import pandas as pd

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table


def sites(rng, rows=400, count=80):
    site = rng.integers(count, size=rows)
    return pd.DataFrame({"site": pd.Categorical(site)}), rng.normal(size=count)[site]


def columns(rng, rows, width, causes):
    z, weights = rng.normal(size=(rows, width)), rng.normal(size=causes)
    return pd.DataFrame(z).add_prefix("z"), 1.5 * z[:, :causes] @ weights / np.linalg.norm(weights)


def rule(rng, rows, depth):
    """Each node cuts a random column of five near its median, and each leaf has a random mean."""
    z, means = rng.normal(size=(rows, 5)), np.empty(rows)

    def divide(members, levels):
        if not levels:
            means[members] = rng.normal()
            return
        values = z[members, rng.integers(5)]
        low = values <= np.quantile(values, rng.uniform(0.3, 0.7))
        divide(members[low], levels - 1)
        divide(members[~low], levels - 1)

    divide(np.arange(rows), depth)
    return pd.DataFrame(z).add_prefix("z"), means / means.std()


def shape(rng, function, rows=400, width=5):
    z = rng.normal(size=(rows, width))
    return pd.DataFrame(z).add_prefix("z"), function(z) / function(z).std()


# Each has what makes the given columns and the shared part, and the kinds of the target and of the response.
DESIGNS = {
    "80 sites, a binary target": (sites, "binary", "continuous"),
    "80 sites, a binary target and response": (sites, "binary", "binary"),
    "80 sites, four levels and a count": (sites, "levels", "count"),
    "60 columns in 300 rows, a binary target": (lambda rng: columns(rng, 300, 60, 60), "binary", "continuous"),
    "the same, a survival time": (lambda rng: columns(rng, 300, 60, 60), "binary", "survival"),
    "30 causes among 125 columns, 150 rows": (lambda rng: columns(rng, 150, 125, 30), "continuous", "continuous"),
    "10 causes among 300 columns, 150 rows": (lambda rng: columns(rng, 150, 300, 10), "continuous", "continuous"),
    "a rule of 8 leaves": (lambda rng: rule(rng, 400, 3), "continuous", "continuous"),
    "the same, four levels and a count": (lambda rng: rule(rng, 400, 3), "levels", "count"),
    "the same, a binary target and a time": (lambda rng: rule(rng, 400, 3), "binary", "survival"),
    "16 leaves": (lambda rng: rule(rng, 400, 4), "continuous", "continuous"),
    "16 leaves, 5,000 rows": (lambda rng: rule(rng, 5000, 4), "continuous", "continuous"),
    "32 leaves, 2,000 rows": (lambda rng: rule(rng, 2000, 5), "continuous", "continuous"),
    "64 leaves, 2,000 rows": (lambda rng: rule(rng, 2000, 6), "continuous", "continuous"),
    "the largest of three columns": (lambda rng: shape(rng, lambda z: z[:, :3].max(1)), "continuous", "continuous"),
    "a sawtooth of ten jumps": (lambda rng: shape(rng, lambda z: 2 * z[:, 0] % 1), "continuous", "continuous"),
    "a diagonal wave": (lambda rng: shape(rng, lambda z: np.sin(2 * z[:, :2].sum(1))), "continuous", "continuous"),
}


def draw(rng, name, effect=0.0):
    """The table with its target x, and the response. The `effect` is on the target's own noise, times √n."""
    make, target, kind = DESIGNS[name]
    frame, shared = make(rng)
    own, noise = rng.normal(size=(2, len(frame)))
    x, link = shared + own, shared - shared.mean() + effect * own / np.sqrt(len(frame))
    times, ends = rng.exponential(np.exp(-link)), rng.exponential(2, len(frame))
    targets = {"continuous": x, "binary": 1 * (x > 0), "levels": pd.Categorical(np.digitize(x, [-1, 0, 1]))}
    responses = {
        "continuous": link + noise,
        "binary": 1 * (link + noise > 0),
        "count": mscrt.response(rng.poisson(np.exp(0.7 * link.clip(-3, 3))), "count"),
        "survival": mscrt.survival(np.minimum(times, ends), times <= ends),
    }
    return frame.assign(x=targets[target]), responses[kind]


def pvalue(seed, name, effect=0.0):
    return decide(*draw(data_rng(seed, name), name, effect), "x", seed).pvalue


def main(run):
    rows = []
    for name in DESIGNS:
        size = run.rate(pvalue, name, count=100 if ",000 rows" in name else 400)
        rows.append([name, f"{size:.3f}", f"{run.rate(pvalue, name, 5.0, count=100):.2f}"])
    table(f"Rates of p ≤ {LEVEL}", ["both sides follow", "size", "power"], rows)
