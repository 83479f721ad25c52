"""Imputation in dependent rows: its size, and how much of the power that dropping rows loses it wins back."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.benchmarks.harness import data_rng, decide, table
from tests.benchmarks.traps import persistent

# Each has the clusters, the rows of each, whether they are series, and what is unlike the first design.
DESIGNS = {
    "80 people with 5 visits": (80, 5, False, ""),
    "1 to 9 visits": (80, 0, False, ""),
    "gaps that follow the response": (80, 5, False, "response"),
    "a binary response": (80, 5, False, "binary"),
    "a curved confounder": (80, 5, False, "curve"),
    "a target and a confounder of the people": (160, 3, False, "traits"),
    "a panel of 40 by 10": (40, 10, True, ""),
    "one series": (1, 400, True, ""),
}


def draw(rng, name, effect):
    """Three confounders each lack a fifth of their values. The people's own levels confound too, unless compared."""
    people, visits, serial, twist = DESIGNS[name]
    person = np.repeat(np.arange(people), visits or rng.integers(1, 10, people))
    rows = len(person)

    def noise():
        return persistent(rng, people, visits, 0.6).ravel() if serial else rng.normal(size=rows)

    def level():
        return rng.normal(size=people)[person]

    unseen = level() * (twist != "traits")
    z = np.column_stack([0.7 * unseen + level() + noise() for _ in range(3)])
    z[:, 0] = level() if twist == "traits" else z[:, 0]
    shared = 0.7 * z.sum(axis=1) + 0.3 * (twist == "curve") * z[:, 0] ** 2
    own = level() if twist == "traits" else noise()
    x = z[:, 0] + own if twist == "traits" else shared + unseen + level() + own
    y = shared + unseen + level() + noise() + effect * own
    chance = 0.4 * expit(2 * (y - y.mean()) / y.std())[:, None] if twist == "response" else 0.2
    gaps = rng.random(z.shape) < chance
    gaps[:, 0] = (rng.random(people) < 0.3)[person] if twist == "traits" else gaps[:, 0]
    frame = pd.DataFrame(z).add_prefix("z").assign(x=x, y=1 * (y > 0) if twist == "binary" else y)
    options = {"clusters": person} if people > 1 else {}
    options |= {"time": np.tile(np.arange(visits), people)} if serial else {}
    return frame, frame.mask(np.pad(gaps, [(0, 0), (0, 2)])), options


def pvalue(seed, name, missing, effect=0.0):
    whole, gappy, options = draw(data_rng(seed, name), name, effect)
    return decide(whole if missing == "raise" else gappy, "y", "x", seed, missing=missing, **options).pvalue


def main(run):
    rows = []
    for name, (*_, twist) in DESIGNS.items():
        effect = {"binary": 0.6, "traits": 0.35}.get(twist, 0.2)
        whole, drop, impute = (run.rate(pvalue, name, each, effect, count=60) for each in ("raise", "drop", "impute"))
        size = run.rate(pvalue, name, "impute", count=150)
        rows.append([name, f"{size:.3f}", whole, drop, impute, (impute - drop) / max(whole - drop, 0.01)])
    table("Imputation in dependent rows", ["design", "size", "no gaps", "`drop`", "`impute`", "won back"], rows)
