"""Size and power on both sides of the rows from which scores are drawn, and terms are searched for in a sample."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import mscrt_core as mscrt
from tests.benchmarks.confounding import rule, shape
from tests.benchmarks.harness import LEVEL, data_rng, decide, table

ROWS = (5000, 5001, 30_000)
SHARED = {
    "linear": lambda rng, rows: shape(rng, lambda z: z.sum(axis=1), rows),
    "product": lambda rng, rows: shape(rng, lambda z: z[:, 0] + z[:, 1] * z[:, 2], rows),
    "wave": lambda rng, rows: shape(rng, lambda z: np.sin(2 * z[:, :2].sum(axis=1)), rows),
    "maximum": lambda rng, rows: shape(rng, lambda z: z[:, :3].max(axis=1), rows),
    "rule": lambda rng, rows: rule(rng, rows, 4),
}
# Each maps the shared part, plus any effect, and standard normal noise to a column.
SIDES = {
    "continuous": lambda mean, noise: mean + noise,
    "floored": lambda mean, noise: np.maximum(mean + noise, 0),
    "uneven": lambda mean, noise: mean + noise * np.exp(np.tanh(mean) / 2),
    "binary": lambda mean, noise: 1 * (mean - mean.mean() + noise > 0.8),
}
# The censoring follows the target.
SURVIVAL = ("proportional hazards", "lognormal times")
PAIRS = [("continuous", "continuous"), ("continuous", "floored"), ("uneven", "uneven"), ("binary", "binary")]


def draw(rng, rows, shared, target, response, effect=0.0):
    frame, mean = SHARED[shared](rng, rows)
    own, noise = rng.normal(size=(2, rows))
    x = pd.Series(SIDES[target](mean, own), name="x")
    return frame.join(x), SIDES[response](mean + effect * own / np.sqrt(rows), noise)


def pvalue(seed, rows, target, response, effect):
    """The shared shapes take turns."""
    shared = list(SHARED)[seed % len(SHARED)]
    return decide(*draw(data_rng(seed, shared), rows, shared, target, response, effect), "x", seed).pvalue


def dependent_pvalue(seed, design):
    """6,000 rows, in which the target and the response follow a given column, and have dependence of their own."""
    rng, row = data_rng(seed, design), np.arange(6000)
    z, unit = rng.normal(size=6000), row // (200 if "30" in design else 6)
    sides = lfilter([1], [1, -0.8 * ("series" in design or "panel" in design)], rng.normal(size=(2, 6000)))
    x, y = z + sides + rng.normal(size=(2, 6000))[:, unit] * (design not in ("a series", "weights", *SURVIVAL))
    x = rng.normal(size=6000)[unit] if "trait" in design else 1 * (x > 0) if "binary" in design else x
    options = {"a series": {"time": row}, "a panel": {"clusters": unit, "time": row % 6}}.get(
        design, {"clusters": unit}
    )
    if design in SURVIVAL:
        times, ends = rng.exponential(np.exp([-z, -x / 2])) if design == SURVIVAL[0] else np.exp([y, x + 1])
        y, options = mscrt.survival(np.minimum(times, ends), times < ends), {}
    if "weights" in design:
        options = {"weights": rng.lognormal(0, 0.7, 6000), "clusters": unit if "30" in design else None}
    return decide(pd.DataFrame({"x": x, "z": z}), y, "x", seed, **options).pvalue


def main(run):
    designs = ["clusters", "binary, 30 clusters", "a trait of clusters", "a series", "a panel", *SURVIVAL, "weights"]
    sizes = [[each, f"{run.rate(dependent_pvalue, each, count=200):.3f}"] for each in [*designs, "weights, 30 units"]]
    table("Size in 6,000 rows", ["design", "size"], sizes)
    rows = []
    for pair in PAIRS:
        rates = [
            (
                run.rate(pvalue, count, *pair, 0.0, count=200 if count < 10_000 else 60),
                run.rate(pvalue, count, *pair, 4.0, count=30),
            )
            for count in ROWS
        ]
        rows.append([*pair, *(f"{size:.3f}; {power:.2f}" for size, power in rates)])
    table(f"Size and power at {LEVEL}", ["target", "response", *(f"{count:,} rows" for count in ROWS)], rows)
