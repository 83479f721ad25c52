"""Whether calibrate tells the truth: its size and its 80% power, beside those on responses from the true model."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import expit

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table

LINEAR = {"family": "mvn", "statistic": "lm-ssr"}


def few_events(rng, events=4):
    z, x = rng.normal(size=(2, 200))

    def respond(effect):
        link = effect * x
        return rng.random(200) < expit(link + brentq(lambda a: expit(link + a).sum() - events, -500, 500))

    def with_events(effect):
        return next(y for y in iter(lambda: respond(effect).tolist(), None) if sum(y) == events)

    return pd.DataFrame({"x": x, "z": z}), with_events, LINEAR


def censored(rng):
    """The hazard follows z, and the censoring follows x."""
    z, x = rng.normal(size=(2, 300))
    x = x + z

    def respond(effect):
        times, ends = rng.exponential(np.exp(-1.5 * z - effect * x)), rng.exponential(np.exp(-1.5 * x))
        return mscrt.survival(np.minimum(times, ends), times < ends)

    return pd.DataFrame({"x": x, "z": z}), respond, {}


def _related(rng, noise, options, x=None):
    z = noise()
    x = 0.5 * z + noise() if x is None else x
    return pd.DataFrame({"x": x, "z": z}), lambda effect: 0.5 * z + effect * x + noise(), options


def visits(rng, between=False):
    who = np.repeat(np.arange(50), rng.integers(2, 9, 50))
    arm = rng.integers(2, size=50)[who] if between else None
    return _related(rng, lambda: 1.2 * rng.normal(size=50)[who] + rng.normal(size=len(who)), {"clusters": who}, arm)


def series(rng):
    return _related(rng, lambda: lfilter([1], [1, -0.85], rng.normal(size=300))[50:], {"time": np.arange(250)})


def _with(design, options):
    return lambda rng: (*design(rng)[:2], options)


DESIGNS = {
    "4 events in 200 rows": few_events,
    "censoring follows the target": censored,
    "the same, with `max-partial-cor`": _with(censored, {"statistic": "max-partial-cor"}),
    "50 people's visits": visits,
    "the same, with an arm for each": lambda rng: visits(rng, between=True),
    "a series": series,
}


def verdict(seed, design, simulations):
    """The reported size, the true one, and the true power at the effect that is said to have 80%."""
    X, respond, options = DESIGNS[design](data_rng(seed, design))
    trial = mscrt.calibrate(X, respond(0), "x", simulations=simulations, rng=seed, **options)

    def rate(effect):
        return np.mean([decide(X, respond(effect), "x", k, **options).pvalue <= LEVEL for k in range(simulations // 2)])

    effect = trial.detectable if trial.scale == "slope" else np.log(trial.detectable)
    return trial.size, rate(0), rate(effect) if np.isfinite(effect) else np.nan


def main(run):
    rows = []
    for design in list(DESIGNS)[: 1 if run.quick else None]:
        sizes, power = np.hsplit(run.repeat(verdict, design, 10 if run.quick else 80, count=3)[0], [2])
        rows.append([design, *sizes.mean(axis=0), float(np.nanmean(power)) if np.isfinite(power).any() else ""])
    table(
        "calibrate beside the truth", ["design", "reported size", "true size", "true power at the reported 80%"], rows
    )
