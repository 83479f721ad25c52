import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
# As in a run. Otherwise the oracles of parallel test processes compete for the cores, and rounding differs.
os.environ.setdefault("OMP_NUM_THREADS", "1")
threadpool_limits(1)


@pytest.fixture
def abc():
    """Three independent standard normal columns, and a response y that depends on a and b."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(100, 3)), columns=list("abc"))
    return frame.assign(y=0.15 * frame["a"] + frame["b"] + rng.normal(size=100))
