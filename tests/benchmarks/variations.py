"""The paper's appendix E (supergraphs, one column, heavy tails), other correlations, learned graphs, lasso rules."""

import numpy as np

import mscrt_core as mscrt
from mscrt_core.testing import DESIGNS, simulate
from tests.benchmarks.harness import data_rng, decide, table

PAPERS_CHOICE = {"linear-low": "lm-ssr", "linear-high": "lm-l1-r-ssr"}


def linear_response(X, strength, width, rng):
    coefficients = rng.uniform(1, 2, 20) / np.sqrt(20)
    coefficients[:width] *= strength
    return np.asarray(X)[:, :20] @ coefficients + rng.standard_normal(len(X))


def supergraph(seed, width, strength, statistic):
    data = simulate("linear-high", strength=strength, rng=data_rng(seed, "linear-high"))
    return decide(data.X, data.y, data.target, seed, graph=data.band(width), statistic=statistic).pvalue


def one_column(seed, design, strength, statistic):
    data = simulate(design, rng=(rng := data_rng(seed, design)))
    y = linear_response(data.X, strength, 1, rng)
    return decide(data.X, y, "x1", seed, graph=data.graph, statistic=statistic).pvalue


def heavy_tails(seed, design, strength, statistic):
    """An autoregression of order 6 along the band, driven by t noise with 3 degrees of freedom."""
    data = simulate(design, rng=(rng := data_rng(seed, design)))
    values = rng.standard_t(3, data.X.shape)
    weights = np.array([1, 1, -1, -1, 1, 1]) / 5
    for j in range(1, values.shape[1]):
        earlier = values[:, max(0, j - 6) : j][:, ::-1]
        values[:, j] = earlier @ weights[: earlier.shape[1]] + 0.7 * values[:, j]
    X = data.X.assign(**dict(zip(data.order, values.T, strict=True)))
    y = linear_response(X, strength, 8, rng)
    return decide(X, y, data.target, seed, graph=data.graph, statistic=statistic).pvalue


def correlated(seed, shape, strength, statistic):
    """60 rows of 20 Gaussian columns. Unlike in the paper's band, the effects lie along the columns' large variance."""
    X = (rng := data_rng(seed, shape)).standard_normal((60, 20))
    if shape == "a common factor":
        X = (X + rng.standard_normal((60, 1))) / np.sqrt(2)
    if shape == "a chain":
        for j in range(1, 20):
            X[:, j] = 0.6 * X[:, j - 1] + 0.8 * X[:, j]
    return decide(X, linear_response(X, strength, 8, rng), range(8), seed, statistic=statistic).pvalue


def learned_graph(seed, unlabeled, strength, statistic):
    data = simulate("linear-high", strength=strength, rng=(rng := data_rng(seed, "linear-high")))
    # Each draw shuffles the band anew, so its columns are matched by their place along it.
    more = [simulate("linear-high", rng=rng) for _ in range(unlabeled // 80)]
    rows = [each.X[each.order].set_axis(data.order, axis=1)[data.X.columns] for each in more]
    options = {"graph": "learn", "unlabeled": np.vstack(rows) if rows else None, "statistic": statistic}
    return decide(data.X, data.y, data.target, seed, **options).pvalue


def lasso_rule(seed, design, statistic, rule):
    data = simulate(design, rng=data_rng(seed, design))
    return decide(
        data.X, data.y, data.target, seed, graph=data.graph, statistic=mscrt.statistic(statistic, rule=rule)
    ).pvalue


def _row(run, label, trial, setting, strength, statistic):
    cells = []
    for each in (statistic, "omnibus"):
        cells.append("{:.2f} / {:.2f}".format(*(run.rate(trial, setting, theta, each) for theta in (0.0, strength))))
    return [label, strength, f"`{statistic}`", *cells]


def main(run):
    theta, lasso = float(DESIGNS["linear-high"]), PAPERS_CHOICE["linear-high"]
    rows = [_row(run, f"supergraph of width {width}", supergraph, width, theta, lasso) for width in (12, 18)]
    for design, statistic in PAPERS_CHOICE.items():
        rows.append(_row(run, f"one column, {design}", one_column, design, 2.0, statistic))
        rows.append(_row(run, f"heavy tails, {design}", heavy_tails, design, 0.5, statistic))
    for shape, strength in {"no correlation": 0.5, "a chain": 0.3, "a common factor": 0.5}.items():
        rows.append(_row(run, f"columns with {shape}", correlated, shape, strength, "lm-ssr"))
    rows.append(_row(run, "graph learned from 26 of the 80 rows", learned_graph, 0, theta, lasso))
    rows.append(_row(run, "graph learned from 400 unlabeled rows", learned_graph, 400, theta, lasso))
    header = ["setting", "θ", "named statistic", "its size / power", "`omnibus`"]
    table("Variations of the linear designs", header, rows)
    cases = [("linear-high", lasso), ("logistic-high", "glm-l1-d"), ("strong-nuisance", lasso), ("random-signs", lasso)]
    rows = [[d, f"`{s}`", *(run.rate(lasso_rule, d, s, rule) for rule in ("1se", "min"))] for d, s in cases]
    table("Power by the lasso's penalty", ["design", "statistic", '`rule="1se"`', '`rule="min"`'], rows)
