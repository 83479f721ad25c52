"""Tables that follow the families' models, for the conformance checks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter

if TYPE_CHECKING:
    import pandas as pd


def simulate_rows(structure: Structure, rng: Generator) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """A Gaussian chain c - a - b, and a binary column d that follows c. Each has a level for every cluster."""
    import pandas as pd

    def noise() -> Floats:
        own = rng.standard_normal(len(structure.clusters))
        own = own if structure.time is None else Filter.of(structure, 0.7).undo(own)
        own = own + sum(0.5 * rng.standard_normal(each.max() + 1)[each] for each in structure.factors)
        return own + (2 if structure.factors else 1.2) * rng.standard_normal(len(structure.sizes))[structure.clusters]

    c = noise()
    a = 0.5 * c + noise()
    table = {"a": a, "b": 0.5 * a + noise(), "c": c, "d": np.argsort(np.argsort(0.5 * c + noise())) < len(c) // 2}
    return pd.DataFrame(table), [("c", "a"), ("a", "b"), ("c", "d")]
