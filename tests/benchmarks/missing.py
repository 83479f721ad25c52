"""Tests of tables with gaps: size, power against dropping the rows, and cost."""

import time

import numpy as np

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table
from tests.gaps import gappy

RUNS = 200
SIZES = [
    ("linear", "at random", "continuous"),
    ("square", "by the response", "continuous"),
    ("arm", "by the target", "binary"),
    ("sine", "by the target", "survival"),
    ("categorical", "by the response", "count"),
    ("product", "at random", "ordinal"),
    ("skewed", "by the response", "continuous"),
]
POWERS = [("linear", "at random", 0.16), ("square", "by the response", 0.16), ("one confounder", "at random", 0.16)]


def null_pvalue(seed, shape, mechanism, kind):
    data = gappy(data_rng(seed, shape + mechanism + kind), shape, mechanism, kind=kind)
    return decide(data.X, data.y, "x", seed, missing="impute").pvalue


def three_pvalues(seed, shape, mechanism, effect):
    """With no gaps, in the complete rows, and imputed."""
    data = gappy(data_rng(seed, shape + mechanism), shape, mechanism, effect=effect)
    tables = (data.whole, "raise"), (data.X, "drop"), (data.X, "impute")
    return [decide(X, data.y, "x", seed, missing=missing).pvalue for X, missing in tables]


def cost_ratio(seed, shape, kind, rows):
    """The CPU time of the default test with imputation, over that with no gaps."""
    data, spent = gappy(data_rng(seed, "cost"), shape, kind=kind, rows=rows), []
    for X in (data.whole, data.X):
        start = time.process_time()
        mscrt.crt(X, data.y, "x", missing="impute", rng=seed)
        spent.append(time.process_time() - start)
    return spent[1] / spent[0]


def sizes(run, cases=SIZES, count=RUNS):
    rows = [[*case, f"{run.rate(null_pvalue, *case, count=count):.3f}", run.count(count)] for case in cases]
    table("Size with imputation", ["confounders", "gaps", "response", "size", "data sets"], rows)


def powers(run, cases=POWERS, count=RUNS):
    rows = []
    for case in cases:
        whole, dropped, imputed = (run.repeat(three_pvalues, *case, count=count)[0] <= LEVEL).mean(axis=0)
        rows.append([*case[:2], whole, dropped, imputed, (imputed - dropped) / max(whole - dropped, 1e-9)])
    table("Power", ["confounders", "gaps", "no gaps", "drop", "impute", "share won back"], rows)


def costs(run, count=5):
    cases = [("linear", "continuous", 400), ("square", "ordinal", 400), ("categorical", "survival", 400)]
    cases += [] if run.quick else [("square", "continuous", 10_000)]
    rows = [[*case, float(np.median(run.repeat(cost_ratio, *case, count=count)[0]))] for case in cases]
    table("Cost, in tests of the table with no gaps", ["confounders", "response", "rows", "ratio"], rows)


def main(run):
    few = slice(1 if run.quick else None)
    sizes(run, SIZES[few])
    powers(run, POWERS[few])
    costs(run, 1 if run.quick else 5)
