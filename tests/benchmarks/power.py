"""Power of `omnibus` beside the named statistics, and how much its p-value depends on the seed."""

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_diabetes

import mscrt_core as mscrt
from mscrt_core.testing import DESIGNS
from tests.benchmarks.applications import TARGETS
from tests.benchmarks.curves import PAPER, power_pvalue
from tests.benchmarks.harness import LEVEL, table
from tests.support import DATA, load

LARGEST_LOSS, MEAN_GAIN = 0.10, 0.20
RIVALS = {design: list(statistics) for design, statistics in PAPER.items()} | {
    "random-signs": ["lm-l1-r-ssr", "glm-l1-r-sst", "glm-l1-d"],
    "one-active": ["lm-l1-r-ssr", "glm-l1-r-sst", "maxcor"],
    "interaction": ["lm-ssr", "rf-d", "rf-rr"],
    "strong-nuisance": ["lm-l1-r-ssr", "glm-l1-r-sst", "glm-l1-d"],
    "rare-binary": ["glm-dev", "glm-l1-d", "lm-sst"],
    "counts": ["glm-dev", "glm-l1-d", "lm-sst"],
    "large-n": ["lm-sst", "lm-ssr"],
}


def rejections(run, design, statistic):
    return (run.repeat(power_pvalue, design, float(DESIGNS[design]), statistic)[0] <= LEVEL).astype(float)


def seeded_pvalue(seed, name):
    if name == "diabetes":
        return mscrt.crt(*load_diabetes(return_X_y=True, as_frame=True), "s6", rng=seed).pvalue
    return mscrt.crt(load(name), "DIA", TARGETS["industrial"], graph=load("stocks_graph"), rng=seed).pvalue


def _seed_spread(run, name):
    pvalues, _ = run.repeat(seeded_pvalue, name, count=40)
    mean = pvalues.mean()
    return f"{mean:.3f}", pvalues.std(ddof=1) / np.sqrt(mean * (1 - mean) / 999)


def verdict(met):
    return "met" if met else "MISSED"


def _picture(powers):
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax, (ours, best) = figure.subplots(), np.transpose(list(powers.values()))
    ax.hlines(list(powers), best, ours, color="lightgrey", zorder=0)
    ax.scatter(best, list(powers), color="#5b7fa6", label="the best named statistic for the design")
    ax.scatter(ours, list(powers), color="#c0392b", label="omnibus, the default")
    ax.set(xlim=(0, 1.02), xlabel="power at level 0.05")
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def main(run):
    rows, powers = [], {}
    for design, strength in DESIGNS.items():
        ours = rejections(run, design, "omnibus")
        rivals = {name: rejections(run, design, name) for name in RIVALS[design]}
        best = max(rivals.values(), key=np.mean)
        powers[design], gain = (ours.mean(), best.mean()), ours - best
        named = ", ".join(f"`{name}` {rejected.mean():.2f}" for name, rejected in rivals.items())
        difference = f"{gain.mean():+.3f} ({gain.std() / np.sqrt(len(gain)):.3f})"
        rows.append([design, f"{strength:g}", named, ours.mean(), difference, verdict(gain.mean() >= -LARGEST_LOSS)])
    header = ["design", "θ", "named statistics", "`omnibus`", "less the best (s.e.)", f"within {LARGEST_LOSS:.2f}"]
    table(f"Power at level {LEVEL}, with 99 copies, on {len(ours)} data sets a design", header, rows)
    run.save(_picture(powers), "power.png")
    mean, winners = np.mean([powers[design] for design in PAPER], axis=0)
    print(
        f"\nOver the paper's eight designs, `omnibus` has mean power {mean:.3f} and the best named statistics "
        f"{winners:.3f}. A gain of {MEAN_GAIN:.2f}: {verdict(mean - winners >= MEAN_GAIN)}."
    )
    trees = ["rf-rr", "xgb-rr", "rf-d", "xgb-d"]
    rows = [
        [design, *(run.rate(power_pvalue, design, float(DESIGNS[design]), name, count=100) for name in trees)]
        for design in ("nonlinear-low", "interaction")
    ]
    table("Forests and XGBoost, on 100 data sets", ["design", *(f"`{name}`" for name in trees)], rows)
    rows = [[name, *_seed_spread(run, name)] for name in ("diabetes", "stocks") if name == "diabetes" or DATA.exists()]
    table(
        "`omnibus` over 40 seeds, with 999 copies", ["data", "mean p", "standard deviation / Monte Carlo error"], rows
    )
