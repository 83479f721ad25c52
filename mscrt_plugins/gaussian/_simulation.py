"""Data that follow the Gaussian families' model, for the conformance checks."""

from itertools import pairwise

import pandas as pd
from numpy.random import Generator


def simulate_chain(rows: int, rng: Generator) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """A Gaussian Markov chain of five columns, and its graph."""
    values = rng.standard_normal((rows, 5))
    for j in range(1, 5):
        values[:, j] += 0.8 * values[:, j - 1]
    return pd.DataFrame(values, columns=list("abcde")), list(pairwise("abcde"))
