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


def holds_level(pvalues, level=0.05, slack=0.0):
    """Binomial test that P(p <= level) <= level + slack, with false-alarm rate at most FALSE_ALARM."""
    rejections = int(np.sum(np.asarray(pvalues) <= level))
    return stats.binom.sf(rejections - 1, len(pvalues), level + slack) > FALSE_ALARM
