"""Size and power with `clusters=` and `time=`, beside the usual regressions; the cost of clusters; and the stocks."""

import time
import tracemalloc

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import mscrt_core as mscrt
from tests.benchmarks.applications import TARGETS, stocks
from tests.benchmarks.harness import LEVEL, data_rng, decide, table
from tests.support import DATA

SUBJECT_SPREAD, SERIES_ROWS, BURN_IN = 1.2, 250, 100


def visits(rng, beta, *, subjects=50, target="within", slopes=0.0, carry=None):
    """Subjects with 2 to 8 visits. With `carry`, each subject's noise is an AR(1), and the visits are its times."""
    sizes = rng.integers(2, 9, subjects)
    subject, visit = np.repeat(np.arange(subjects), sizes), np.concatenate([np.arange(size) for size in sizes])

    def noise():
        own = lfilter([1], [1, -(carry or 0)], rng.standard_normal((subjects, BURN_IN + 8)))[subject, BURN_IN + visit]
        return own + SUBJECT_SPREAD * rng.standard_normal(subjects)[subject]

    def slope():
        return 0.5 + slopes * rng.standard_normal(subjects)[subject]

    z = noise()
    x = slope() * z + noise()
    halves, coins = rng.permutation(np.arange(subjects) % 2), rng.integers(2, size=subjects)
    x = 1.0 * {"within": x, "binary": x > 0, "half": halves[subject], "coin": coins[subject]}[target]
    frame = pd.DataFrame({"subject": subject, "z": z, "x": x, "y": slope() * z + beta * x + noise()})
    return frame if carry is None else frame.assign(day=visit)


def series(rng, beta, *, carry=(0.85,), season=0.0, target="within", kept=1.0, units=1, rows=SERIES_ROWS, shocks=0.0):
    """With `shocks`, each time moves x and y alike in all `units`."""

    def noise():
        own = lfilter([1], [1, *-np.array(carry)], rng.standard_normal((units, BURN_IN + rows)))[:, BURN_IN:]
        return (own + SUBJECT_SPREAD * rng.standard_normal((units, 1))).ravel()

    day, z = np.tile(np.arange(rows), units), noise()
    wave = season * np.sin(2 * np.pi * day / 12) + (shocks and shocks * rng.standard_normal(rows)[day])
    x = 0.5 * z + wave + noise()
    adopted = day >= rng.integers(rows // 5, 1.5 * rows, units).repeat(rows)
    x = 1.0 * {"within": x, "binary": x > np.median(x), "adopted": adopted}[target]
    frame = pd.DataFrame({"day": day, "z": z, "x": x, "y": 0.5 * z + wave + beta * x + noise()})
    frame = frame.assign(subject=np.repeat(np.arange(units), rows)) if units > 1 else frame
    return frame[rng.random(len(frame)) < kept]


# Each design's table, its options, and the effect at which power is measured.
DESIGNS = {
    "visits": (visits, {}, 0.2),
    "a coin for each subject": (visits, {"target": "coin"}, 1.05),
    "AR(1)": (series, {}, 0.26),
    "random walks": (series, {"carry": (1.0,)}, 0.26),
    "random slopes": (visits, {"slopes": 0.5}, 0.2),
    "binary within subjects": (visits, {"target": "binary"}, 0.6),
    "10 subjects": (visits, {"subjects": 10}, 0.5),
    "10 subjects, 5 treated": (visits, {"subjects": 10, "target": "half"}, 2.5),
    "AR(2)": (series, {"carry": (0.5, 0.4)}, 0.26),
    "a shared season": (series, {"season": 2.0}, 0.26),
    "a binary series": (series, {"target": "binary"}, 0.8),
    "a fifth of the times missing": (series, {"kept": 0.8}, 0.26),
    "panel of 20 by 20": (series, {"units": 20, "rows": 20}, 0.2),
    "staggered adoption, 30 by 15": (series, {"units": 30, "rows": 15, "target": "adopted"}, 0.8),
    "panel of 2 to 8 visits": (visits, {"carry": 0.7}, 0.2),
    "shared shocks, 4 by 130": (series, {"units": 4, "rows": 130, "shocks": 1.0}, 0.16),
    "shared shocks, 3 by 80 with gaps": (series, {"units": 3, "rows": 80, "shocks": 1.0, "kept": 0.8}, 0.3),
    "shared shocks, binary": (series, {"units": 4, "rows": 130, "shocks": 1.0, "target": "binary"}, 0.6),
}
PEERS = ("mixed model", "cluster-robust", "Newey-West")


def simulate(seed, design, effect):
    make, options, beta = DESIGNS[design]
    return make(data_rng(seed, design), beta * effect, **options)


def declared(frame):
    return {option: name for option, name in (("clusters", "subject"), ("time", "day")) if name in frame}


def ours(seed, design, effect):
    frame = simulate(seed, design, effect)
    result = decide(frame, "y", "x", seed, **declared(frame))
    return result.pvalue, result.exact, bool(result.warnings)


def peers(seed, design, effect):
    """The p-values of least squares, and of PEERS: NaN for one that does not apply."""
    import statsmodels.api as sm

    frame, found = simulate(seed, design, effect), dict.fromkeys(PEERS, np.nan)
    y, X = frame["y"].to_numpy(), sm.add_constant(frame[["x", "z"]].to_numpy())
    if "subject" in frame:
        groups = frame["subject"].to_numpy()
        found["mixed model"] = sm.MixedLM(y, X, groups).fit().pvalues[1]
        found["cluster-robust"] = (
            sm.OLS(y, X).fit(cov_type="cluster", cov_kwds={"groups": groups}, use_t=True).pvalues[1]
        )
    else:
        lags = int(4 * (len(y) / 100) ** (2 / 9))
        found["Newey-West"] = sm.OLS(y, X).fit(cov_type="HAC", cov_kwds={"maxlags": lags}).pvalues[1]
    return sm.OLS(y, X).fit().pvalues[1], *found.values()


def _design_rows(run):
    for number, design in enumerate(list(DESIGNS)[: 4 if run.quick else None]):
        # Power is an aim of the first four. In the others, fewer data sets show that some is left.
        counts = 400, 400 if number < 4 else 50
        null, effect = (run.repeat(ours, design, k, count=count)[0] for k, count in enumerate(counts))
        others = [run.repeat(peers, design, k, count=count)[0] for k, count in enumerate(counts)]
        pairs = zip([null[:, 0], *others[0].T], [effect[:, 0], *others[1].T], strict=True)
        cells = ["" if np.isnan(a).all() else f"{np.mean(a <= LEVEL):.3f}, {np.mean(b <= LEVEL):.2f}" for a, b in pairs]
        yield [design, str(DESIGNS[design][2]), f"{null[:, 1].mean():.0%}", f"{null[:, 2].mean():.0%}", *cells]


SHOCKS = {"a step": slice(120, None), "a spike of three rows": slice(120, 123), "none": slice(0)}


def shared_shock(seed, shock):
    """Two unrelated series of 200 rows rise by 3 together. Whether x is found, and whether that is warned of."""
    x, y = lfilter([1], [1, -0.3], data_rng(seed, shock).standard_normal((2, 200)))
    x[SHOCKS[shock]] += 3
    y[SHOCKS[shock]] += 3
    result = decide({"x": x}, y, "x", seed, time=np.arange(200))
    return result.pvalue <= LEVEL, bool(result.warnings)


def _shock_rows(run):
    for shock in SHOCKS:
        found, warned = run.repeat(shared_shock, shock)[0].T
        yield [shock, f"{found.mean():.3f}", f"{np.mean(found * (1 - warned)):.3f}"]


def _cost_rows(run):
    rows, copies = (2_000, 19) if run.quick else (100_000, 999)
    rng = data_rng(0, "cost")
    subject = rng.permutation(np.arange(rows) // 5)
    values = rng.standard_normal((rows, 7)) + SUBJECT_SPREAD * rng.standard_normal((rows // 5, 7))[subject]
    frame = pd.DataFrame(values, columns=["y", "x", *"abcde"]).assign(subject=subject)
    frame["y"] += frame["a"]
    for label, x in {"continuous": frame["x"], "binary": frame["x"] > 0, "a coin for each": subject % 2}.items():
        figures = []
        for options in ({"exclude": "subject"}, {"clusters": "subject"}):
            data = frame.assign(x=x)
            mscrt.crt(data[subject < 100], "y", "x", copies=1, rng=0, **options)
            start = time.process_time()
            mscrt.crt(data, "y", "x", copies=copies, rng=0, **options)
            spent = time.process_time() - start
            # Tracing slows a run down, and memory does not grow with the copies.
            tracemalloc.start()
            mscrt.crt(data, "y", "x", copies=19, rng=0, **options)
            figures.append((spent, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
        yield [label, *(f"{one:.1f}, {other:.1f} ({other / one:.2f})" for one, other in zip(*figures, strict=True))]


def stocks_in_time(seed, target, lags):
    X, y, graph = stocks()
    options = {} if lags == "undeclared" else {"time": np.arange(len(X)), "lags": lags}
    result = mscrt.crt(X, y, TARGETS[target], graph=graph, rng=seed, **options)
    return result.pvalue, result.exact


def _stock_rows(run):
    for target, names in TARGETS.items():
        found = [run.repeat(stocks_in_time, target, lags, count=5)[0] for lags in ("undeclared", None, 0)]
        cells = (f"{np.median(each[:, 0]):.3f} ({'exact' if each[0, 1] else 'approximate'})" for each in found)
        yield [", ".join(names), *cells]


def main(run):
    header = ["design", "β", "exact", "warned", "mscrt", "least squares", *PEERS]
    table("Dependent rows: size, power", header, _design_rows(run))
    table("A shock that two series share", ["shock", "size", "size with no warning"], _shock_rows(run))
    with threadpool_limits(1):
        table("100,000 rows: undeclared, in 20,000 clusters (ratio)", ["target", "CPU seconds", "MB"], _cost_rows(run))
    if DATA.exists() and not run.quick:
        table("The fund DIA: median p-value", ["target", "undeclared", "time=", "time=, lags=0"], _stock_rows(run))
