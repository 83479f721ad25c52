"""What the tests and benchmarks share: the optional real data, and bounds for statistical tests."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("MSCRT_DATA", ROOT.parent / "shared" / "data"))
FALSE_ALARM = 1e-3
"""The chance that a statistical assertion below fails on correct code, for a seed picked at random."""


def data_path(name, suffix=".csv"):
    path = DATA / f"{name}{suffix}"
    if not path.exists():
        pytest.skip(f"{path.name} is not distributed with the project; set MSCRT_DATA to its folder")
    return path


def load(name):
    return pd.read_csv(data_path(name))


def is_uniform(randomized_pvalues):
    """Kolmogorov-Smirnov test against the uniform law, with false-alarm rate FALSE_ALARM."""
    return stats.kstest(randomized_pvalues, "uniform").pvalue > FALSE_ALARM


def is_rare(events, chance=0.05):
    """Binomial test that each of the `events` is true with at most this chance, with false-alarm rate FALSE_ALARM.

    On a few dozen events it catches only a gross fault, so it is no test of a level.
    """
    return np.count_nonzero(events) <= stats.binom.isf(FALSE_ALARM, len(events), chance)


def holds_level(pvalues, level=0.05, slack=0.0):
    """`is_rare` for P(p <= level) <= level + slack, on enough p-values to fail 9 times in 10 at 2.4 times the level.

    At level 0.05 that is a true size of 0.12, and takes 300 p-values, or 700 with a slack of 0.02.
    """
    allowed = stats.binom.isf(FALSE_ALARM, len(pvalues), level + slack)
    if (power := stats.binom.sf(allowed, len(pvalues), 2.4 * level)) < 0.9:
        raise ValueError(f"{len(pvalues)} p-values catch a size of {2.4 * level:g} with a chance of {power:.2f} only.")
    return is_rare(np.asarray(pvalues) <= level, level + slack)


def fails_level(pvalues, level=0.05):
    """Whether P(p <= level) is beyond doubt above the level. A gross excess shows in few p-values."""
    return not is_rare(np.asarray(pvalues) <= level, level)


def hold_level_together(cases, slack=0.0):
    """`holds_level` on the p-values of all `cases` {name: p-values}. One case that is far off fails on its own."""
    assert [name for name, each in cases.items() if not is_rare(np.asarray(each) <= 0.05, 0.05 + slack)] == []
    return holds_level(np.concatenate(list(cases.values())), slack=slack)
