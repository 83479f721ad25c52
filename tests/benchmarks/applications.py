"""The paper's stock example, and its breast cancer workflow on the table gse7390."""

from functools import cache

import numpy as np
from sklearn.linear_model import LassoCV

import mscrt_core as mscrt
from tests.benchmarks.harness import data_rng, decide, table
from tests.support import DATA, load

TARGETS = {"industrial": ["CAT", "DOW", "HON", "MMM", "PG"], "large": ["AMGN", "CRM", "MSFT", "UNH"]}
STATISTICS = ("lm-l1-r-ssr", "rf-rr", "omnibus")
NOISE = 0.1


@cache
def stocks():
    frame = load("stocks")
    return frame.drop(columns="DIA"), frame["DIA"], load("stocks_graph")


def stock_pvalue(seed, target, statistic):
    X, y, graph = stocks()
    return mscrt.crt(X, y, TARGETS[target], graph=graph, statistic=statistic, rng=seed).pvalue


@cache
def _null_model(target):
    X, y, _ = stocks()
    given = X.drop(columns=TARGETS[target])
    model = LassoCV(cv=10).fit(given, y)
    return model, np.std(y - model.predict(given))


def simulated_returns(seed, target, statistic):
    """Returns that follow the graph, and a fund that follows a lasso fit on the given stocks alone."""
    (X, _, graph), rng = stocks(), data_rng(seed, "returns")
    # The hub and the spoke make 20 sweeps together.
    copy = mscrt.sample_copies(X, X.columns, graph=graph, family="gaussian", copies=1, sweeps=10, rng=rng)[0]
    X = X.assign(**dict(zip(X.columns, copy.T, strict=True)))
    model, spread = _null_model(target)
    y = model.predict(X.drop(columns=TARGETS[target])) + spread * rng.standard_normal(len(X))
    return decide(X, y, TARGETS[target], seed, graph=graph, statistic=statistic).pvalue


def noisy_fund(seed, target, statistic):
    X, y, graph = stocks()
    y = y + NOISE * data_rng(seed, "noise").standard_normal(len(y))
    return decide(X, y, TARGETS[target], seed, graph=graph, statistic=statistic).pvalue


def _stock_rows(run):
    for target in TARGETS:
        for statistic in STATISTICS:
            pvalues, _ = run.repeat(stock_pvalue, target, statistic, count=20)
            spread = f"{np.median(pvalues):.3f} ({pvalues.min():.3f} to {pvalues.max():.3f})"
            noisy = run.rate(noisy_fund, target, statistic) if target == "large" else ""
            size = f"{run.rate(simulated_returns, target, statistic):.3f}"
            yield [", ".join(TARGETS[target]), f"`{statistic}`", spread, size, noisy]


def _cancer_rows(run):
    frame, outcome, copies = load("gse7390"), ["t.tdm", "e.tdm"], 19 if run.quick else 999
    genes = [column for column in frame if column.startswith("X")]
    for label, data in (("as recorded", frame), ("rank-normal", mscrt.normalize(frame, exclude=outcome))):
        result = mscrt.crt(data, mscrt.survival(*outcome), genes, copies=copies, rng=0)
        yield [f"76 genes given age, size, grade and ER, {label}", f"{result.pvalue:.3f}", len(result.warnings)]
    half = len(data) // 2
    graph = mscrt.learn_graph(data[genes].iloc[::2])
    result = mscrt.goodness_of_fit(data[genes].iloc[1::2], graph, copies=copies, rng=0)
    yield [f"fit of a gene graph learned from {half} other rows", f"{result.pvalue:.3f}", len(result.warnings)]


def main(run):
    if not DATA.exists():
        print("\nThe applications are skipped: their data are not distributed with the project.")
        return
    header = ["target", "statistic", "p-value: median (range) of 20 seeds", "size", f"rejects at σ = {NOISE}"]
    table("The fund DIA", header, _stock_rows(run))
    table("Time to metastasis", ["test", "p-value", "warnings"], _cancer_rows(run))
