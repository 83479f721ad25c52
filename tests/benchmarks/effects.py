"""explain and calibrate: the coverage of intervals and bounds, the tree's errors, a calibration's verdict, and cost."""

import time

import numpy as np
import pandas as pd
from scipy.special import expit

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, table

SLOPE = 0.5
# Intervals and bounds do not depend on the statistic, so their studies use a cheap one.
CHEAP = "lm-ssr"


def slope_data(seed, design):
    """x and some given columns, y with the slope SLOPE on x, and the options of the test."""
    rng = data_rng(seed, design)
    rows, width = {"linear, 50 rows": (50, 5), "120 columns, 80 rows, a graph": (80, 120)}.get(design, (200, 5))
    z, own, noise, options = rng.normal(size=(rows, width)), rng.normal(size=rows), rng.normal(size=rows), {}
    x, rest = 0.6 * z[:, 0] + own, z[:, 0] - 0.5 * z[:, 1]
    if "curved" in design:
        x, rest = x + 0.7 * z[:, 0] ** 2, rest + z[:, 0] ** 2 + np.sin(2 * z[:, 1])
    if "heavy" in design:
        x, noise = x - own + rng.standard_t(3, rows), rng.standard_t(2, rows)
    if "spread" in design:
        x, noise = x + own * (np.exp(0.5 * z[:, 1]) - 1), noise * np.exp(0.5 * z[:, 1])
    if "binary" in design:
        x = (rng.random(rows) < expit(z[:, 0] - 1)).astype(float)
    if "graph" in design:
        options = {"graph": [(0, 1), *((j, j + 1) for j in range(1, width))]}
    return np.column_stack([x, z]), SLOPE * x + rest + noise, options


def slope_interval(seed, design):
    """Whether our interval covers, and its width; then the same of least squares."""
    import statsmodels.api as sm

    X, y, options = slope_data(seed, design)
    row = mscrt.explain(X, y, 0, statistic=_covariance, early_stop=5, rng=seed, **options).table.iloc[0]
    low, high = (np.nan, np.nan) if options else sm.OLS(y, sm.add_constant(X)).fit().conf_int(LEVEL)[1]
    return row["lower"] <= SLOPE <= row["upper"], row["upper"] - row["lower"], low <= SLOPE <= high, high - low


def level_intervals(seed):
    rng = data_rng(seed, "factor")
    z = rng.normal(size=200)
    codes = (np.outer(z, [0, 0.7, -0.7]) + rng.gumbel(size=(200, 3))).argmax(axis=1)
    y = np.array([0, SLOPE, -2])[codes] + z + z**2 + rng.normal(size=200)
    X = pd.DataFrame({"x": np.array(list("abc"))[codes], "z": z})
    row = mscrt.explain(X, y, "x", statistic=CHEAP, copies=199, early_stop=5, rng=seed).table.iloc[0]
    return row["lower"] <= SLOPE <= row["upper"]


def ratio_interval(seed, kind, design):
    rng = data_rng(seed, kind + design)
    rows, width = (150, 20) if design == "20 given, 150 rows" else (300, 5)
    z = rng.normal(size=(rows, width))
    bend = (design == "curved") * (z[:, 0] ** 2 - 1)
    x = 0.6 * z[:, 0] + 0.5 * bend + rng.normal(size=rows)
    link = SLOPE * x + 0.5 * z[:, 0] - 0.5 * z[:, 1] - 0.5 * bend
    if kind == "binary":
        y = rng.random(rows) < expit(link)
    elif kind == "count":
        y = mscrt.response(rng.poisson(np.exp(link) * rng.gamma(2, 0.5, rows)), "count")
    else:
        event, censoring = rng.exponential(np.exp(-link)), rng.exponential(2 * np.exp(-0.3 * z[:, 2]))
        y = mscrt.survival(np.minimum(event, censoring), event <= censoring)
    row = mscrt.explain(np.column_stack([x, z]), y, 0, statistic=_covariance, copies=19, rng=seed).table.iloc[0]
    return row["lower"] <= np.exp(SLOPE) <= row["upper"]


def _covariance(target, given, y):
    return abs(np.cov(target[:, 0], y.reshape(len(y), -1)[:, -1])[0, 1])


def share_bound(seed, design):
    """The true share, its estimate and its bound, for three target columns that each follow a given one."""
    rng = data_rng(seed, design)
    z, own = rng.normal(size=(2, 300, 3))
    noise = rng.standard_t(5, 300) * np.sqrt(3 / 5) if design == "heavy tails" else rng.normal(size=300)
    effect, variance = {
        "no effect": (0 * noise, 0.0),
        "weak": (0.15 * own[:, 0], 0.0225),
        "curved": (0.4 * (own[:, 0] ** 2 - 1) + 0.5 * own[:, 1] * z[:, 2], 0.57),
    }.get(design, (own @ [0.6, 0.4, 0.2], 0.56))
    y = effect + z[:, 0] + (z[:, 1] ** 2 - 1) / np.sqrt(2) + noise
    statistic = "auto" if design == "curved" else CHEAP
    X = np.hstack([0.6 * z + own, z])
    share = mscrt.explain(X, y, [0, 1, 2], statistic=statistic, copies=39, rng=seed).importance
    return variance / (variance + 3), share.estimate, share.lower


def tree_errors(seed, design):
    """Eight columns in four pairs, in which column 0 has a twin and column 2 does not.

    Return whether a null subgroup was reported, whether column 2 was, and whether column 0 or its pair was.
    """
    rng = data_rng(seed, design)
    z, own = rng.normal(size=(200, 2)), rng.normal(size=(200, 8))
    correlation = np.array([0.995, 0.5, 0.9, 0.9])
    own[:, 1::2] = correlation * own[:, ::2] + np.sqrt(1 - correlation**2) * own[:, 1::2]
    x, active = own + 0.5 * z[:, :1], set() if design == "no effect" else {0, 2}
    y = 0.4 * x[:, sorted(active)].sum(axis=1) + z[:, 0] ** 2 + rng.normal(size=200)
    options = {"statistic": "auto" if design == "default statistic" else CHEAP, "copies": 399, "early_stop": 10}
    found = mscrt.explain(np.hstack([x, z]), y, list(range(8)), rng=seed, **options).subgroups
    return any(active.isdisjoint(each) for each in found), (2,) in found, (0,) in found or (0, 1) in found


def quadratic_data(seed, rows=500):
    rng = data_rng(seed, "quadratic")
    z = rng.normal(size=rows)
    return np.column_stack([z**2 + rng.normal(size=rows), z]), z**2 + rng.normal(size=rows)


def verdict(seed, design, simulations):
    """The size that calibrate reports, and the detectable slope over that of a t-test which knows the model."""
    X, y = quadratic_data(seed)
    options = {"family": "mvn", "statistic": CHEAP} if "mvn" in design else {}
    if "real effect" in design:
        y = y + X[:, 0] - X[:, 1] ** 2
    trial = mscrt.calibrate(X, y, 0, simulations=simulations, rng=seed, **options)
    return trial.size, trial.detectable / (2.8 / np.sqrt(len(y)))


def cost(seed, width, kind):
    """The CPU time of explain over that of crt, for each target column. Half of the columns have an effect."""
    rng = data_rng(seed, "cost")
    X = rng.normal(size=(500, width + 10)) + 0.7 * rng.normal(size=(500, 1))
    y = 0.3 * X[:, : (width + 1) // 2].sum(axis=1) + X[:, -1] + rng.normal(size=500)
    y, spent = y > 0 if kind == "binary" else y, []
    for verb in (mscrt.crt, mscrt.explain):
        start = time.process_time()
        verb(X, y, list(range(width)), rng=seed)
        spent.append(time.process_time() - start)
    return spent[1] / spent[0] / width


def _rate(values):
    return f"{np.mean(values):.3f}"


def main(run):
    def some(*cases):
        return cases[:1] if run.quick else cases

    rows = []
    for design in some(
        "linear", "linear, 50 rows", "curved", "curved, heavy tails", "shared spread", "binary column",
        "120 columns, 80 rows, a graph",
    ):  # fmt: skip
        ours, width, theirs, usual = run.repeat(slope_interval, design, count=500)[0].T
        least_squares = ["", ""] if "graph" in design else [_rate(theirs), float(np.median(width / usual))]
        rows.append([design, len(ours), _rate(ours), *least_squares])
    covered = run.repeat(level_intervals, count=300)[0]
    rows.append(["a factor's level, curved", len(covered), _rate(covered), "", ""])
    table("95% intervals of slopes", ["design", "data sets", "coverage", "least squares'", "width over theirs"], rows)

    kinds = ["binary", "count", "survival"]
    rows = [
        [design, *(_rate(run.repeat(ratio_interval, kind, design)[0]) for kind in kinds)]
        for design in some("linear", "curved", "20 given, 150 rows")
    ]
    table("Coverage of 95% intervals of ratios", ["design", *kinds], rows)

    rows = []
    for design in some("linear", "no effect", "weak", "heavy tails", "curved"):
        true, estimate, lower = run.repeat(share_bound, design, count=100 if design == "curved" else 200)[0].T
        rows.append([design, len(true), _rate(true), _rate(estimate), _rate(lower), _rate(lower <= true)])
    table("The group's share", ["design", "data sets", "true", "mean estimate", "mean bound", "bound holds"], rows)

    rows = []
    for design in some("two effects", "no effect", "default statistic"):
        errors = run.repeat(tree_errors, design, count=80 if design == "default statistic" else 200)[0]
        rows.append([design, len(errors), *map(_rate, errors.T)])
    table("The tree", ["design", "data sets", "family-wise error", "lone column found", "twin found"], rows)

    rows = []
    for design in some("mvn, lm-ssr", "defaults", "defaults, with a real effect"):
        values, seconds = run.repeat(verdict, design, 10 if run.quick else 200, count=4)
        size, detectable = values.T
        ratio = "" if "mvn" in design else float(detectable.mean())
        rows.append([design, len(size), f"{size.min():.3f} to {size.max():.3f}", ratio, round(seconds)])
    table("calibrate", ["test", "tables", "reported size", "detectable slope over a t-test's", "CPU seconds"], rows)

    rows = [
        [kind, *(float(np.median(run.repeat(cost, width, kind, count=3)[0])) for width in some(1, 8, 50))]
        for kind in some("continuous", "binary")
    ]
    table("The cost of explain, in tests for each column", ["response", *map(str, some(1, 8, 50))], rows)
