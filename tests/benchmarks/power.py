"""Power of `omnibus` beside the paper's statistics: python -m tests.benchmarks.power [--quick]"""

import argparse
from pathlib import Path

import numpy as np

from mscrt_core.testing import DESIGNS, simulate
from tests.benchmarks.curves import PAPER
from tests.benchmarks.harness import LEVEL, Run, data_rng, decide, table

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


def power_pvalue(seed, design, strength, statistic):
    """The copies come from the paper's own family, which knows that the columns are linear in each other."""
    data = simulate(design, strength=strength, rng=data_rng(seed, design))
    return decide(data.X, data.y, data.target, seed, graph=data.graph, family="gaussian", statistic=statistic).pvalue


def rejections(run, design, statistic):
    return (run.repeat(power_pvalue, design, float(DESIGNS[design]), statistic)[0] <= LEVEL).astype(float)


def verdict(met):
    return "met" if met else "MISSED"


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
    mean, winners = np.mean([powers[design] for design in PAPER], axis=0)
    print(
        f"\nOver the paper's eight designs, `omnibus` has mean power {mean:.3f} and the best named statistics "
        f"{winners:.3f}. A gain of {MEAN_GAIN:.2f}: {verdict(mean - winners >= MEAN_GAIN)}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only check that the benchmark runs")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="a folder that keeps finished cells")
    main(Run(**vars(parser.parse_args())))
