"""What the trees are fitted to, and the check of the options that count something."""

from numbers import Integral
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core import InputError, Response
from mscrt_core.arrays import Floats, Ints, unit_length

CLASSES = ("binary", "multiclass")


def standardized(values: Floats) -> Floats:
    """Columns (n, k) with mean 0 and variance 1. Constant ones become 0."""
    return unit_length(values) * np.sqrt(len(values))


@frozen(eq=False)
class Outputs:
    """`values` (n, k) stand for the response free of its units, and `restore` undoes that."""

    values: Floats
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, response: Response) -> "Outputs":
        matrix = response.matrix
        if response.kind in CLASSES:
            # Scaling each indicator would let a rare class outweigh the others.
            return cls(matrix - matrix.mean(axis=0), matrix.mean(axis=0), np.ones(matrix.shape[1]))
        return cls(np.ascontiguousarray(standardized(matrix)), matrix.mean(axis=0), matrix.std(axis=0))

    def restore(self, fitted: Floats) -> Floats:
        return self.centre + self.scale * fitted


def deal_folds(response: Response, folds: int, rng: np.random.Generator) -> list[tuple[Ints, Ints]]:
    """Random training and test rows for each fold, with every class spread evenly."""
    order = rng.permutation(len(response.values))
    if response.kind in CLASSES:
        order = order[np.argsort(response.values[order], kind="stable")]
    tests = [order[fold::folds] for fold in range(min(folds, len(order)))]
    return [(np.setdiff1d(order, test), test) for test in tests]


@frozen
class AtLeast:
    """An attrs validator for a whole-number option."""

    least: int

    def __call__(self, instance: object, option: Any, value: object) -> None:
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < self.least:
            raise InputError(f"{option.name} must be a whole number of at least {self.least}, not {value!r}.")
