"""Estimates and tests in surveys, under treatments whose effect varies, and in panels with staggered starts."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table
from tests.benchmarks.survey import _numbers, question

ROWS = 2000
KINDS = ("continuous", "binary", "count")
MEANS = {"continuous": np.asarray, "binary": expit, "count": np.exp}


def outcome(rng, kind, link):
    if kind == "continuous":
        return link + rng.normal(size=len(link))
    return 1 * (rng.random(len(link)) < expit(link)) if kind == "binary" else rng.poisson(np.exp(link))


def declared(y, kind):
    return mscrt.response(y, kind)


def sample(rng, kind, effect, target="binary", units=0, rows=600):
    """A sample that takes a row with a large response more often, and most often where its target is large too."""
    size = 12 * rows
    unit = np.arange(size) % (units or size)
    z, shared = rng.normal(size=(size, 2)), bool(units) * rng.normal(size=(2, units or size))[:, unit]
    x = 0.6 * z[:, 0] + 0.6 * shared[0] + rng.normal(size=size)
    x = {"continuous": x, "binary": 1.0 * (x > 0.3), "trait": 1.0 * (shared[0] > 0)}[target]
    # The units' own effect on the response would change a marginal odds ratio, unless that is 1.
    noise = 0.4 * shared[1] * (kind != "binary" or not effect)
    y = outcome(rng, kind, 0.4 * z[:, 0] - 0.3 * z[:, 1] + 0.2 * z[:, 0] ** 2 - 0.7 + noise + effect * x)
    chance = np.where(y > np.quantile(y, 0.6), np.where(x > x.mean(), 6, 2.5), 1) * rng.lognormal(0, 0.3, size)
    chance *= rows / chance.sum()
    taken = rng.random(size) < chance
    frame = pd.DataFrame({"x": x, "a": z[:, 0], "b": z[:, 1]})[taken]
    return (
        frame,
        declared(y[taken], kind),
        {"weights": 1 / chance[taken]} | {"clusters": unit[taken] if units else None},
    )


def treated(rng, kind, rows=800):
    """The effect follows a confounder. Also return the three estimands of the population."""
    z = rng.normal(size=(100_000, 3))
    chance = expit(0.8 * z[:, 0] - 0.4 * np.abs(z[:, 1]))
    link = 0.5 * z[:, 0] + 0.5 * np.abs(z[:, 1]) - 0.3 * z[:, 2] - 0.7
    change = 0.4 + (1.0 if kind != "count" else 0.4) * z[:, 0]
    effects = MEANS[kind](link + change) - MEANS[kind](link)
    tilts = {"ate": None, "att": chance, "overlap": chance * (1 - chance)}
    x = 1 * (rng.random(rows) < chance[:rows])
    y = outcome(rng, kind, link[:rows] + x * change[:rows])
    truths = {name: np.average(effects, weights=tilt) for name, tilt in tilts.items()}
    return pd.DataFrame(z[:rows]).add_prefix("z").assign(x=x), declared(y, kind), truths


def panel(rng, kind, growth, units=60, years=10, starts=(3, 5, 8, 99), memory=0.6):
    """Cohorts of unlike levels adopt in turn. Also return the mean difference that this makes in the treated rows."""
    unit, year = np.divmod(np.arange(units * years), years)
    start = np.resize(starts, units)
    since = year - start[unit] + 1
    shocks = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(units, years + 20)))[:, 20:].ravel()
    levels = 0.5 * (start < 5) + 0.5 * rng.normal(size=units)
    link = levels[unit] + 0.3 * rng.normal(size=years)[year] + (1.0 if kind == "continuous" else 0.3) * shocks - 0.3
    change = growth * since.clip(0)
    y = link + change if kind == "continuous" else outcome(rng, kind, link + change)
    truth = np.mean((MEANS[kind](link + change) - MEANS[kind](link))[since > 0])
    return pd.DataFrame({"x": 1 * (since > 0)}), declared(y, kind), {"clusters": unit, "time": year}, truth


def _missed(found, truth):
    """Whether the interval misses, and the estimate's error in units of a quarter of the interval's width."""
    estimate, lower, upper = found.table.loc[0, ["estimate", "lower", "upper"]].to_numpy(float)
    if found.scale.endswith("ratio"):
        estimate, lower, upper = np.log([estimate, lower, upper])
    return [not lower <= truth <= upper, 4 * (estimate - truth) / (upper - lower)]


def explain(X, y, **options):
    return mscrt.explain(X, y, "x", copies=39, early_stop=2, rng=0, **options)


def survey_trial(seed, kind, target, units):
    X, y, options = sample(data_rng(seed, "null"), kind, 0.0, target, units)
    null = decide(X, y, "x", seed, **options)
    X, y, options = sample(data_rng(seed, "effect"), kind, 0.3, target, units)
    return [null.pvalue <= LEVEL, *_missed(explain(X, y, **options), 0.3)]


def estimand_trial(seed, kind, estimand):
    X, y, truths = treated(data_rng(seed, "treated"), kind)
    return _missed(explain(X, y, estimand=estimand), truths[estimand])


def panel_trial(seed, kind, design):
    X, y, options, _ = panel(data_rng(seed, "null"), kind, 0.0, **PANELS[design])
    null = explain(X, y, **options)
    X, y, options, truth = panel(data_rng(seed, "effect"), kind, 0.15, **PANELS[design])
    found = explain(X, y, estimand="att", **options)
    return [null.test.pvalue <= LEVEL, _missed(null, 0.0)[0], *_missed(found, truth)]


PANELS = {
    "60 units in 4 cohorts": {},
    "20 units, each with its own start": {"units": 20, "years": 16, "starts": (*range(3, 15), *[99] * 8)},
    "2 of 30 units, random walks": {"units": 30, "starts": (4, 6, *[99] * 28), "memory": 0.98},
}


def real_trial(number, varying):
    """A treatment and a response that both follow a forest's fit among real columns. The average effect is 0.5."""
    import doubleml
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    rng = data_rng(number, "real")
    frame, target, (_, shared, _) = question(number % 100)
    frame, shared = frame.drop(columns=target).iloc[:ROWS], shared[:ROWS]
    z = _numbers(frame).clip(-3, 3)
    index = z @ rng.normal(size=z.shape[1])
    index /= index.std()
    x = 1 * (rng.random(len(z)) < expit(0.8 * shared.clip(-2.5, 2.5) + 0.4 * index))
    y = shared + index + np.abs(z[:, 0]) + x * (0.5 + varying * (shared - shared.mean())) + rng.normal(size=len(z))
    ours = explain(frame.assign(x=x), y, estimand="ate", independent=True, missing_codes=[]).table.iloc[0]
    # Of four settings, the defaults among them, these gave the peer its least error.
    learners = (
        HistGradientBoostingRegressor(max_depth=3, max_iter=200, min_samples_leaf=10, random_state=0),
        HistGradientBoostingClassifier(max_depth=3, learning_rate=0.05, random_state=0),
    )
    np.random.seed(number)  # noqa: NPY002 (DoubleML draws its folds from the global generator)
    peer = doubleml.DoubleMLIRM(doubleml.DoubleMLData.from_arrays(z, y, x), *learners, normalize_ipw=True).fit()
    lower, upper = peer.confint().to_numpy()[0]
    return [ours.estimate - 0.5, ours.lower <= 0.5 <= ours.upper, peer.coef[0] - 0.5, lower <= 0.5 <= upper]


def main(run):
    def means(trial, *arguments):
        return run.repeat(trial, *arguments, count=200)[0].mean(axis=0)

    rows = []
    for kind in KINDS:
        for target, units in (("binary", 0), ("continuous", 0), ("binary", 30), ("trait", 30)):
            size, missed, bias = means(survey_trial, kind, target, units)
            rows.append([kind, target, units or "", f"{size:.3f}", f"{1 - missed:.3f}", bias])
    table("Sampling that follows the response", ["response", "target", "units", "size", "coverage", "bias / se"], rows)
    rows = []
    for kind in KINDS:
        found = [means(estimand_trial, kind, estimand) for estimand in ("ate", "att", "overlap")]
        rows.append([kind, *(f"{1 - missed:.3f} ({bias:.2f})" for missed, bias in found)])
    table("Coverage (bias / se) where the effect follows a confounder", ["response", "ate", "att", "overlap"], rows)
    rows = []
    for kind in KINDS:
        for design in PANELS:
            size, null, missed, bias = means(panel_trial, kind, design)
            rows.append([kind, design, f"{size:.3f}", f"{1 - null:.3f}", f"{1 - missed:.3f}", bias])
    header = ["response", "panel", "size", "coverage of no effect", "of a growing one", "bias / se"]
    table("Staggered starts", header, rows)
    rows = []
    for varying in (0.0, 0.5):
        error, covered, peer_error, peer_covered = run.repeat(real_trial, varying, count=200)[0].T
        errors = [f"{np.sqrt(np.mean(each**2)):.3f}" for each in (error, peer_error)]
        rows.append(["varies" if varying else "constant", *errors, covered.mean(), peer_covered.mean()])
    header = ["effect", "root mean squared error", "DoubleML's", "coverage", "DoubleML's"]
    table("The average effect over real columns", header, rows)
