"""Speed as ratios within one run: warm, on one core unless stated. Run it while the machine is idle."""

import subprocess
import sys
from itertools import islice

import joblib
import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoCV

import mscrt_core as mscrt
from mscrt_core.testing import simulate
from tests.benchmarks import peers, selection
from tests.benchmarks.harness import Run, seconds, table
from tests.support import DATA, load

COPIES, SWEEPS = 999, 3
RNG = np.random.default_rng(0)


def stock_test():
    """The paper's stock test or, where its data are absent, a simulated one of about its size."""
    if not (DATA / "stocks.csv").exists():
        data = simulate("linear-high", rng=0)
        return data.X, data.y, data.target[:5], pd.DataFrame(data.band(10), columns=["source", "target"])
    frame = load("stocks")
    return frame.drop(columns="DIA"), frame["DIA"].to_numpy(), ["CAT", "DOW", "HON", "MMM", "PG"], load("stocks_graph")


def neighbours(X, graph):
    """For each position, the positions of its neighbours."""
    near = [[] for _ in X.columns]
    for i, j in zip(*(X.columns.get_indexer(graph[end]) for end in graph), strict=True):
        near[i].append(j), near[j].append(i)
    return near


def literal_copies(values, target, near, copies):
    """Algorithms 2 and 4 as written, with one least-squares fit for each update."""

    def walk(state, order):
        state = state.copy()
        for j in order * SWEEPS:
            design = np.column_stack([np.ones(len(state)), state[:, near[j]]])
            both = np.column_stack([state[:, j], RNG.standard_normal(len(state))])
            residual, noise = (both - design @ np.linalg.lstsq(design, both)[0]).T
            state[:, j] += noise * np.linalg.norm(residual) / np.linalg.norm(noise) - residual
        return state

    hub = walk(values, target)
    return [walk(hub, target[::-1]) for _ in range(copies)]


def samplers(run):
    X, _, target, graph = stock_test()
    ours = seconds(lambda: mscrt.sample_copies(X, target, graph=graph, rng=0), run)
    normals = seconds(lambda: RNG.standard_normal(len(X) * len(target) * SWEEPS * COPIES), run)
    yield "stock sampler", ours, "its normal variates", normals, 3
    positions, near = X.columns.get_indexer(target).tolist(), neighbours(X, graph)
    literal = seconds(lambda: literal_copies(X.to_numpy(), positions, near, COPIES), run)
    yield "stock sampler", ours, "the literal algorithm", literal, 1 / 20
    wide = RNG.standard_normal((500, 60))
    ours = seconds(lambda: mscrt.sample_copies(wide, range(10), family="mvn", rng=0), run)
    yield (
        "`mvn`, n = 500, s = 50, t = 10",
        ours,
        "its normal variates",
        seconds(lambda: RNG.standard_normal(5000 * COPIES), run),
        3,
    )
    if (DATA / "alarm.csv").exists():
        alarm, graph, copies = load("alarm"), load("alarm_graph"), 99 if run.quick else COPIES
        ours = seconds(lambda: mscrt.sample_copies(alarm, ["HR", "CO", "BP"], graph=graph, copies=copies, rng=0), run)
        values = np.zeros((3 * SWEEPS * copies, len(alarm)))
        yield (
            "`discrete`, alarm, 3 targets",
            ours,
            "`Generator.permuted`",
            seconds(lambda: RNG.permuted(values, axis=1, out=values), run),
            3,
        )


def statistics(run):
    X, y, target, graph = stock_test()

    def stock(statistic):
        return seconds(lambda: mscrt.crt(X, y, target, graph=graph, statistic=statistic, rng=0), run)

    lasso = seconds(lambda: LassoCV(cv=5).fit(X.drop(columns=target), y), run)
    yield "stock test, `lm-l1-r-ssr`", stock("lm-l1-r-ssr"), "one `LassoCV(cv=5)`", lasso, 1.5
    yield "stock test, `omnibus`", stock("omnibus"), "the same with `rf-rr`", stock("rf-rr"), 1
    ours = seconds(lambda: mscrt.crt(X[target], y, target, statistic="rf", copies=199, rng=0), run) / 200
    theirs = seconds(lambda: RandomForestRegressor(random_state=0).fit(X[target].to_numpy(), y), run)
    yield "`rf` with importance, a copy", ours, "scikit-learn's fit", theirs, 1 / 40
    design = RNG.standard_normal((200, 20))
    binary = design[:, :10].sum(axis=1) / 3 + RNG.logistic(size=200) > 0
    ours = seconds(lambda: mscrt.crt(design, binary, range(5), family="mvn", statistic="glm-dev", rng=0), run) / 1000
    ours -= seconds(lambda: mscrt.sample_copies(design, range(5), family="mvn", rng=0), run) / 1000
    theirs = seconds(lambda: sm.GLM(binary, sm.add_constant(design), sm.families.Binomial()).fit().deviance, run)
    yield "logistic `glm-dev`, a copy, less its drawing", ours, "statsmodels' `GLM` fit", theirs, 1 / 30
    values, near = X.to_numpy(), neighbours(X, graph)
    pairs = [(i, j) for i in range(len(near)) for j in range(len(near)) if j != i and j not in near[i]]

    def fit_each_pair():
        for i, j in islice(pairs, 100 if run.quick else None):
            np.linalg.lstsq(np.column_stack([np.ones(len(values)), values[:, [*near[i], j]]]), values[:, i])

    ours = seconds(lambda: mscrt.goodness_of_fit(X, graph, copies=199, rng=0), run) / 200
    yield "`f-sum`, a copy, with its drawing", ours, "a least-squares fit a pair", seconds(fit_each_pair, run), 1 / 100


def selections(run):
    X, y, groups, graph = selection.selection_data(0, 1.5)

    def select(statistic, n_jobs=1, copies="auto"):
        options = {"graph": graph, "statistic": statistic, "copies": copies, "rng": 0, "n_jobs": n_jobs}
        return seconds(lambda: mscrt.select_groups(X, y, groups, **options), run)

    ours, label = select("lm-l1-r-ssr"), "15 groups, `lm-l1-r-ssr`"
    yield label, ours, "hidimstat's D0CRT", seconds(lambda: peers.d0crt_pvalues(X.to_numpy(), y, 0), run), 1
    yield label, ours, "knockpy's group knockoffs", seconds(lambda: selection.group_knockoffs(X, y, 0), run), 1
    yield f"{label}, two threads", select("lm-l1-r-ssr", 2), "one thread", ours, 1 / 1.7
    with joblib.parallel_config(backend="loky"):
        yield f"{label}, two processes", select("lm-l1-r-ssr", 2), "one thread", ours, 1 / 1.7
    yield "15 groups, `omnibus`, two threads", select("omnibus", 2), "one thread", select("omnibus"), 1 / 1.7
    two, one = (select("rf-rr", n, 19 if run.quick else "auto") for n in (2, 1))
    yield "15 groups, `rf-rr`, two threads", two, "one thread", one, 1 / 1.7
    X, y, target, graph = stock_test()
    two, one = (
        seconds(lambda n=n: mscrt.crt(X, y, target, graph=graph, statistic="rf-rr", rng=0, n_jobs=n), run)
        for n in (2, 1)
    )
    yield "stock test, `rf-rr`, two threads", two, "one thread", one, 1 / 1.7


def tall(run):
    rows = 9000 if run.quick else 30_000
    X = RNG.standard_normal((rows, 50)) + 0.5 * RNG.standard_normal((rows, 1))
    y, copies = X[:, 3:10].sum(axis=1) + RNG.standard_normal(rows), 19 if run.quick else COPIES
    ours = seconds(lambda: mscrt.crt(X, y, range(5), family="mvn", statistic="lm-ssr", rng=0), run)
    yield "n = 30,000, `mvn` with `lm-ssr`", ours, "one `lstsq`", seconds(lambda: np.linalg.lstsq(X, y), run), 20
    ours = seconds(lambda: mscrt.crt(X, y, range(5), copies=copies, rng=0), Run(quick=True))
    normals = copies * seconds(lambda: RNG.standard_normal((5, rows)), run)
    yield "n = 30,000, the default", ours, "its normal variates", normals, 5


def start_up(run):
    def python(*arguments):
        return seconds(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), run)

    pandas = python("-c", "import pandas")
    yield "`import mscrt_core`", python("-c", "import mscrt_core"), "`import pandas`", pandas, 1.5
    yield "`mscrt --help`", python("-m", "mscrt_core.cli", "--help"), "`import pandas`", pandas, 1.5


def _ratio(value):
    return f"{value:.2f}" if value >= 1 else f"1/{1 / value:.3g}"


def main(run):
    rows = [
        [
            work,
            f"{1000 * ours:.3g}" if ours < 1 else f"{1000 * ours:.0f}",
            other,
            _ratio(ours / theirs),
            _ratio(limit),
            "met" if ours <= limit * theirs else "MISSED",
        ]
        for part in (samplers, statistics, selections, tall, start_up)
        for work, ours, other, theirs, limit in part(run)
    ]
    table("Speed", ["work", "ms", "against", "ratio", "at most", "target"], rows)
