"""Traps in the table: the false discoveries that come with no warning, the false alarms, and what the checks cost."""

import time
from unittest.mock import patch

import numpy as np
import pandas as pd

import mscrt_core as mscrt
from mscrt_plugins.checks import _model, _table
from tests.benchmarks.dependence import series, visits
from tests.benchmarks.harness import LEVEL, data_rng, decide, table


def following(rng, z, shared=0.0):
    """x and y both follow z, and whatever is `shared`."""
    x, y = 0.7 * z + shared + rng.normal(size=(2, len(z)))
    return pd.DataFrame({"z": z, "x": x, "y": y})


def sites(rng, count=27, rows=400, codes=None):
    site = rng.integers(count, size=rows)
    frame = following(rng, rng.normal(size=rows), rng.normal(size=count)[site])
    return frame.assign(site=site + 1 if codes is None else rng.choice(codes, count, replace=False)[site])


def coded_ages(rng, code=-999, count=9, rows=300):
    frame = following(rng, rng.normal(size=rows) * 1.5)
    age = (50 + 6 * frame.pop("z")).round().clip(18, 85)
    return frame.assign(age=age.mask(rng.permutation(rows) < count, code))


def coded_response(rng, rows=300):
    """Whether someone answers goes with x. The answer does not."""
    frame = following(rng, rng.normal(size=rows))
    return frame.assign(y=(1 + (frame["y"] > 0)).mask(frame["x"] + rng.normal(size=rows) > 2, -9))


def joined(rng, rows=60, times=3):
    frame = following(rng, rng.normal(size=rows))
    return frame.iloc[rng.permutation(np.repeat(np.arange(rows), times))].reset_index(drop=True)


def numbered(rng, effect=0.0, rows=200):
    frame = following(rng, rng.normal(size=rows))
    frame["y"] = 1 * (frame["y"] + effect * frame["x"] > 0)
    return frame.sort_values("y", ignore_index=True).assign(id=np.arange(rows) + 1)


TRAPS = {
    "27 sites, coded 1 to 27": sites,
    "80 sites, with codes of 5 digits": lambda rng: sites(rng, 80, codes=np.arange(10_000, 99_999)),
    "9 ages of −999": coded_ages,
    "25 ages of 999": lambda rng: coded_ages(rng, 999, 25),
    "a response of 1, 2 and −9": coded_response,
    "60 rows, each three times": joined,
    "a third of the rows twice": lambda rng: joined(rng, 150, 1 + (np.arange(150) < 50)),
    "visits": lambda rng: visits(rng, 0).drop(columns="subject"),
    "visits, shuffled, with their subject": lambda rng: visits(rng, 0).sample(frac=1, random_state=rng),
    "a coin for each subject": lambda rng: visits(rng, 0, target="coin").drop(columns="subject"),
    "AR(1)": lambda rng: series(rng, 0).drop(columns="day"),
    "random walks, shuffled, with their day": lambda rng: series(rng, 0, carry=(1.0,)).sample(frac=1, random_state=rng),
}
CLEAN = {
    "Gaussian": lambda rng, shape: rng.normal(size=shape),
    "rounded": lambda rng, shape: rng.normal(50, 12, shape).round(),
    "heavy tails": lambda rng, shape: rng.standard_t(2, shape).round(1),
    "counts": lambda rng, shape: rng.negative_binomial(1, 0.1, shape),
    "scales of 1 to 5": lambda rng, shape: rng.integers(1, 6, shape),
    "binary": lambda rng, shape: rng.integers(2, size=shape),
}
_REMEDIES = ("missing_codes=", "clusters=", "time=", "exclude=")


def trap_warnings(result):
    return [warning for warning in result.warnings if any(remedy in warning for remedy in _REMEDIES)]


def trap_outcome(seed, name):
    result = decide(TRAPS[name](data_rng(seed, name)), "y", "x", seed)
    return result.pvalue <= LEVEL, bool(trap_warnings(result)), result.pvalue <= LEVEL and not result.warnings


def clean_table(rng, law):
    """Independent rows, sorted by the response in a third of the tables, and with an effect in half of them."""
    frame = pd.DataFrame(CLEAN[law](rng, (rng.choice([60, 200, 500]), rng.choice([3, 6, 12])))).add_prefix("c")
    noise = CLEAN[law](rng, len(frame)) + rng.normal(size=len(frame))
    signal = (frame["c1"] + rng.integers(2) * 0.3 * frame["c0"] + noise).round(rng.integers(3))
    frame["y"] = signal if rng.random() < 0.5 else signal > signal.mean()
    return frame.sort_values("y") if rng.random() < 1 / 3 else frame


def false_alarm(seed, law):
    return bool(trap_warnings(mscrt.crt(clean_table(data_rng(seed, law), law), "y", "c0", copies=19, rng=seed)))


def cost(seed, rows, columns):
    """The checks' share of a default test's CPU time, on rounded columns, each of which might hold codes."""
    frame, spent = pd.DataFrame(CLEAN["rounded"](data_rng(seed, "cost"), (rows, columns))), []

    def timed(module, name):
        work = getattr(module, name)

        def call(*arguments):
            start = time.process_time()
            found = list(work(*arguments))
            spent.append(time.process_time() - start)
            return found

        return patch.object(module, name, call)

    with timed(_model, "find_labels"), timed(_table.TableCheck, "check_study"), timed(_model, "undeclared_warnings"):
        start = time.process_time()
        mscrt.crt(frame, 0, 1, rng=seed)
        return sum(spent) / (time.process_time() - start)


def main(run):
    rows = [[name, *run.repeat(trap_outcome, name, count=200)[0].mean(axis=0)] for name in TRAPS]
    table("Traps, on 200 true nulls each", ["trap", "rejected", "warned of it", "rejected with no warning"], rows)
    rates = [f"{run.repeat(false_alarm, law)[0].mean():.3f}" for law in CLEAN]
    table("Clean tables that are warned of a trap", list(CLEAN), [rates])
    shapes = [(100, 5), (300, 30), (5000, 20)][: 1 if run.quick else None]
    shares = [f"{np.median(run.repeat(cost, *shape, count=5)[0]):.3f}" for shape in shapes]
    table("The checks' share of a test's time", [f"{rows:,} by {columns}" for rows, columns in shapes], [shares])
