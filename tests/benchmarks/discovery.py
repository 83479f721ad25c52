"""Graph recovery in pgmpy's PC and tigramite's PCMCI, beside those packages' own tests, and the size on lagged rows.

Every graph is random. An edge adds a standardized function of the parent, picked from SHAPES, to Gaussian noise.
A false edge is one between nodes that the true graph does not join; its rate is over all such pairs.
"""

from importlib import import_module

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.benchmarks.harness import data_rng, table

SHAPES = [lambda x: x, np.square, lambda x: np.tanh(2 * x), lambda x: np.sin(2 * x), np.abs]
PC_LEVEL, PCMCI_LEVEL, LAGS = 0.01, 0.05, 2
BURN_IN = 100
# The default 500 shuffles would take five times as long. tigramite's own choice of a block length fails in numpy 2.4.
NEIGHBOURS = {"knn": 0.1, "sig_samples": 99, "sig_blocklength": 10, "workers": 1}
TIGRAMITE = {
    "ParCorr": ("parcorr", {}),
    "RegressionCI": ("regressionCI", {}),
    "GPDC": ("gpdc", {}),
    "CMIknn": ("cmiknn", NEIGHBOURS),
    "CMIknnMixed": ("cmiknn_mixed", NEIGHBOURS),
}


def standard(values):
    return (values - values.mean()) / values.std()


def random_table(seed, kind, columns, rows):
    """A frame in a random order, and its 1.25 edges for each column. In a "mixed" one, half have 2 or 3 levels."""
    rng = data_rng(seed, f"{kind} {columns}")
    pairs = np.column_stack(np.triu_indices(columns, 1))
    edges = pairs[rng.choice(len(pairs), round(1.25 * columns), replace=False)]
    values, frame = [], {}
    for child in range(columns):
        total = rng.normal(size=rows)
        for parent in edges[edges[:, 1] == child, 0]:
            curved = kind != "linear" and frame[f"v{parent}"].dtype != "category"
            shape = SHAPES[rng.integers(len(SHAPES)) if curved else 0]
            total += rng.choice([-1, 1]) * rng.uniform(0.5, 1) * standard(shape(values[parent]))
        if kind == "mixed" and rng.random() < 0.5:
            levels = rng.integers(2, 4)
            codes = pd.qcut(total, levels, labels=False)
            values.append(standard(rng.permutation(levels)[codes]))
            frame[f"v{child}"] = pd.Categorical.from_codes(codes, list("abc")[:levels])
        else:
            values.append(standard(total))
            frame[f"v{child}"] = values[-1]
    names = list(frame)
    return pd.DataFrame(frame)[list(rng.permutation(names))], {frozenset((names[a], names[b])) for a, b in edges}


def pgmpy_test(method, frame, seed):
    from pgmpy import ci_tests
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    from mscrt_core.pgmpy import CRT

    if method == "mscrt":
        return CRT(frame, rng=seed)
    if method == "Pearsonr":
        return ci_tests.Pearsonr(frame)
    if method == "PillaiTrace, default":
        return ci_tests.PillaiTrace(frame)

    class Tuned(getattr(ci_tests, method)):
        """pgmpy takes residuals in the rows that it fitted, so its forests do better with large leaves."""

        def _fit_predict(self, column, given):
            forest = RandomForestRegressor if self.dtypes[column] == "N" else RandomForestClassifier
            self.estimator = forest(30, min_samples_leaf=10, random_state=0)
            return super()._fit_predict(column, given)

    return Tuned(frame)


def recovery(found, true, possible):
    """True edges found, true edges, false edges and absent edges."""
    return [len(found & true), len(true), len(found - true), possible - len(true)]


def pc(seed, method, kind, columns, rows):
    from pgmpy.causal_discovery import PC

    frame, true = random_table(seed, kind, columns, rows)
    search = PC(ci_test=pgmpy_test(method, frame, seed), significance_level=PC_LEVEL, n_jobs=1, show_progress=False)
    return recovery(set(map(frozenset, search.fit(frame).skeleton_.edges)), true, columns * (columns - 1) // 2)


def autoregression(rng, memory, rows, innovations=None):
    innovations = rng.normal(size=rows + BURN_IN) if innovations is None else innovations
    return lfilter([1], [1, -memory], innovations)[-rows:]


def random_series(seed, kind, columns, rows):
    """Series that keep 0.3 to 0.95 of their last value, and as many lagged links between them as there are series.

    In a "mixed" table the last is read as 0 or 1. The links are (cause, effect, lag), with each series' own.
    """
    rng = data_rng(seed, f"series {kind} {columns}")
    pairs = np.column_stack(np.triu_indices(columns, 1))
    links = {(*map(int, pair), int(rng.integers(1, LAGS + 1))) for pair in rng.permutation(pairs)[:columns]}
    length, values = rows + BURN_IN, []
    for effect in range(columns):
        innovations = rng.normal(size=length)
        for cause, _, lag in sorted(link for link in links if link[1] == effect):
            shape = SHAPES[0 if kind == "linear" else rng.integers(len(SHAPES))]
            innovations += rng.choice([-1, 1]) * rng.uniform(0.3, 0.7) * np.roll(standard(shape(values[cause])), lag)
        if kind == "mixed" and effect == columns - 1:
            state = np.zeros(length)
            for t in range(1, length):
                state[t] = innovations[t] + state[t - 1] > 0.5
            values.append(state)
        else:
            values.append(standard(autoregression(rng, rng.uniform(0.3, 0.95), length, innovations)))
    return np.column_stack(values)[BURN_IN:], links | {(j, j, 1) for j in range(columns)}


def tigramite_test(method, seed):
    from mscrt_core.tigramite import CRT

    if method == "mscrt":
        return CRT(rng=seed)
    module, options = TIGRAMITE[method]
    return getattr(import_module(f"tigramite.independence_tests.{module}"), method)(seed=seed, **options)


def pcmci(seed, method, kind, columns, rows):
    from tigramite.data_processing import DataFrame
    from tigramite.pcmci import PCMCI

    values, true = random_series(seed, kind, columns, rows)
    discrete = np.tile(np.arange(columns) == columns - 1, (rows, 1)).astype(int) if kind == "mixed" else None
    search = PCMCI(DataFrame(values, data_type=discrete), tigramite_test(method, seed))
    graph = search.run_pcmci(tau_min=1, tau_max=LAGS, pc_alpha=PCMCI_LEVEL, alpha_level=PCMCI_LEVEL)["graph"]
    return recovery(set(map(tuple, np.argwhere(graph != "").tolist())), true, columns**2 * LAGS)


def volatile(rng, rows):
    """GARCH(1, 1): no memory in the mean, and a long one in the variance."""
    values, variance = rng.normal(size=rows), 1.0
    for t in range(rows):
        values[t] *= np.sqrt(variance)
        variance = 0.05 + 0.2 * values[t] ** 2 + 0.75 * variance
    return values


def two_of(draw):
    return lambda rng, rows: (np.column_stack([draw(rng, rows), draw(rng, rows)]), [], {})


def confounded(rng, rows):
    driver = standard(autoregression(rng, 0.8, rows + 2))
    x = driver[1:-1] ** 2 + autoregression(rng, 0.8, rows) / 2
    y = np.abs(driver[:-2]) + autoregression(rng, 0.8, rows) / 2
    return np.column_stack([x, y, driver[2:]]), [(2, -2)], {}


def collider(rng, rows):
    """X(t - 1) → Y(t - 1) ← a hidden series → Y(t). Given Y's past, X(t - 1) would depend on Y(t)."""
    x = autoregression(rng, 0.8, rows)
    return np.column_stack([x, x + autoregression(rng, 0.9, rows)]), [(0, 0)], {}


def gapped(rng, rows):
    values = two_of(lambda rng, rows: autoregression(rng, 0.9, rows))(rng, rows)[0]
    return np.where(rng.random(values.shape) < 0.2, 999.0, values), [], {"missing_flag": 999.0}


def short_series(rng, rows):
    values = [[autoregression(rng, 0.9, 15) for _ in range(2)] for _ in range(rows // 15)]
    return np.transpose(values, (0, 2, 1)), [], {"analysis_mode": "multiple"}


# In each, X(t - 1) ⫫ Y(t), or X(t) ⫫ Y(t) at the lag 0, given the listed nodes.
NULLS = {
    "AR(1), 0.5": two_of(lambda rng, rows: autoregression(rng, 0.5, rows)),
    "AR(1), 0.9": two_of(lambda rng, rows: autoregression(rng, 0.9, rows)),
    "AR(1), 0.9, at the lag 0": two_of(lambda rng, rows: autoregression(rng, 0.9, rows)),
    "random walks": two_of(lambda rng, rows: autoregression(rng, 1.0, rows)),
    "a slow level in noise": two_of(lambda rng, rows: autoregression(rng, 0.98, rows) / 7 + rng.normal(size=rows)),
    "seasonal AR": two_of(lambda rng, rows: lfilter([1], [1, *[0] * 11, -0.8], rng.normal(size=2 * rows))[rows:]),
    "GARCH": two_of(volatile),
    "binary spells": two_of(lambda rng, rows: np.cumsum(rng.random(rows) < 0.1) % 2.0),
    "a curved common cause": confounded,
    "a collider in Y's past": collider,
    "20% missing": gapped,
    "datasets of 15 rows": short_series,
}


def lagged_null(seed, method, name, rows):
    from tigramite.data_processing import DataFrame

    from mscrt_core.tigramite import CRT

    values, given, options = NULLS[name](data_rng(seed, name), rows)
    test = CRT(rng=seed, copies=99, early_stop=10) if method == "mscrt" else tigramite_test(method, seed)
    test.set_dataframe(DataFrame(values, **options))
    return test.run_test([(0, 0 if "lag 0" in name else -1)], [(1, 0)], given, tau_max=1)[1]


def f1(counts):
    found, true, false, _ = counts.sum(axis=0)
    return float(2 * found / (found + true + false))


def compare(run, title, search, cells, columns, rows):
    """`cells` are {kind: {method: graphs}}, with mscrt first. A slow peer gets the first few of the same graphs."""
    lines = []
    for kind, methods in cells.items():
        for method, count in methods.items():
            counts, seconds = run.repeat(search, method, kind, columns, rows, count=1 if run.quick else count)
            if method == "mscrt":
                ours = counts
            found, true, false, absent = counts.sum(axis=0)
            scores = [f1(counts), f1(ours[: len(counts)]), found / true, f"{false / absent:.3f}", f"{seconds:.1f}"]
            lines.append([kind, method, len(counts), *scores])
    header = ["Data", "Test", "Graphs", "F1", "mscrt's on these", "Recall", "False edges", "CPU s"]
    table(f"{title}: {columns} columns, {rows:,} rows", header, lines)


def sizes(run):
    lines = []
    for name in list(NULLS)[:: 5 if run.quick else 1]:
        lines.append([name, *(run.rate(lagged_null, each, name, 300, count=100) for each in ("mscrt", "ParCorr"))])
    table("Size of one test of lagged rows at the level 0.05: 300 rows", ["Null", "mscrt", "ParCorr"], lines)


def main(run):
    tables = {
        "curved": {"mscrt": 12, "PillaiTrace": 12, "GCM": 6, "PillaiTrace, default": 3},
        "mixed": {"mscrt": 12, "PillaiTrace": 12},
        "linear": {"mscrt": 6, "Pearsonr": 6},
    }
    series = {
        "curved": {"mscrt": 30, "GPDC": 10, "CMIknn": 3, "ParCorr": 30},
        "mixed": {"mscrt": 60, "RegressionCI": 60, "CMIknnMixed": 2},
        "linear": {"mscrt": 12, "ParCorr": 12},
    }
    compare(run, f"PC at {PC_LEVEL}", pc, tables, *((4, 60) if run.quick else (8, 500)))
    compare(run, f"PCMCI at {PCMCI_LEVEL}", pcmci, series, *((2, 60) if run.quick else (4, 300)))
    sizes(run)
    large = {kind: {"mscrt": 1} for kind in ("curved", "linear")}
    compare(run, f"PC at {PC_LEVEL}", pc, large, *((4, 60) if run.quick else (20, 1000)))
