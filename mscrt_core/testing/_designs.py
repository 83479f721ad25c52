"""Simulated data with a known truth: the designs of Lin, Xie, Tian and Huang (appendix D), and seven more.

In all of them the rows are Gaussian with unit variances, and their graph is a band whose nodes are shuffled.
The target is the first columns. At strength 0 the response is independent of it given the other columns.
"""

from collections.abc import Callable, Mapping
from functools import cache
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.random import Generator

import mscrt_core
from mscrt_core._contract.errors import InputError
from mscrt_core.arrays import Floats

_BANDWIDTH = 6
_PRECISION_ON_BAND = 0.2
_UPPER_TERCILE = 0.4307272992954576


@frozen(eq=False)
class Simulation:
    """One data set, ready for `crt(X, y, target, graph=graph)`.

    Attributes:
        X: the columns x1, x2, ...
        y: the response.
        target: the columns whose effect `strength` scales.
        graph: the true edges.
        order: the columns along the band.
    """

    X: pd.DataFrame
    y: Any
    target: list[str]
    graph: list[tuple[str, str]]
    order: list[str]

    def band(self, width: int) -> list[tuple[str, str]]:
        """Join the columns at most `width` apart along the band: a supergraph from width 6 up."""
        return _band(self.order, width)


def _band(order: list[str], width: int) -> list[tuple[str, str]]:
    return [(name, other) for i, name in enumerate(order) for other in order[i + 1 : i + 1 + width]]


@cache
def _correlation_root(columns: int) -> Floats:
    distance = np.abs(np.subtract.outer(np.arange(columns), np.arange(columns)))
    precision = np.where(distance == 0, 1, _PRECISION_ON_BAND * (distance <= _BANDWIDTH))
    root = np.linalg.cholesky(np.linalg.inv(precision))
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def _coefficients(strength: float, rng: Generator) -> Floats:
    coefficients = rng.uniform(1, 2, 20) / np.sqrt(20)
    coefficients[:8] *= strength
    return coefficients


def _linear(x: Floats, strength: float, rng: Generator) -> Floats:
    return x[:, :20] @ _coefficients(strength, rng)


def _nonlinear(x: Floats, strength: float, rng: Generator) -> Floats:
    def seven_terms(z: Floats) -> Floats:
        single = z[0] ** 2 / 2 + 1 / (1 + z[1] ** 2) + np.cos(np.pi * z[2]) + np.sin(np.pi * z[3])
        return single + z[4] * z[5] + np.sin(z[6] * z[7]) + np.sin(np.pi * z[8]) / (4 + z[9] ** 2)

    return strength * seven_terms(x.T[:10]) + seven_terms(x.T[10:20])


def _steps(x: Floats, strength: float, rng: Generator) -> Floats:
    steps = np.where(np.abs(x[:, :20]) <= _UPPER_TERCILE, -2, 1) / 4
    return steps @ np.repeat([strength, 1], 10)


def _random_signs(x: Floats, strength: float, rng: Generator) -> Floats:
    return x[:, :20] @ (_coefficients(strength, rng) * rng.choice([-1, 1], 20))


def _one_active(x: Floats, strength: float, rng: Generator) -> Floats:
    return strength * x[:, 0] + 0.3 * x[:, 20:30].sum(axis=1)


def _interaction(x: Floats, strength: float, rng: Generator) -> Floats:
    return strength * x[:, 0] * x[:, 1] + _linear(x, 0, rng)


def _strong_nuisance(x: Floats, strength: float, rng: Generator) -> Floats:
    return x[:, :8] @ _coefficients(strength, rng)[:8] + x[:, 8:12] @ np.array([4.0, -4, 3, -3])


def _gaussian(signal: Floats, rng: Generator) -> Floats:
    return signal + rng.standard_normal(len(signal))


def _binary(signal: Floats, rng: Generator) -> Floats:
    return (signal + rng.logistic(size=len(signal)) > 0).astype(float)


def _rare(signal: Floats, rng: Generator) -> Floats:
    return _binary(signal - 3, rng)


def _counts(signal: Floats, rng: Generator) -> Any:
    return mscrt_core.response(rng.poisson(np.exp(signal / 2 + 0.5)), kind="count")


@frozen
class _Design:
    rows: int
    columns: int
    signal: Callable[[Floats, float, Generator], Floats]
    noise: Callable[[Floats, Generator], Any]
    strength: float
    targets: int = 8


_DESIGNS = {
    "linear-low": _Design(50, 20, _linear, _gaussian, 0.75),
    "linear-high": _Design(80, 120, _linear, _gaussian, 0.75),
    "logistic-low": _Design(50, 20, _linear, _binary, 3),
    "logistic-high": _Design(80, 120, _linear, _binary, 2),
    "nonlinear-low": _Design(50, 20, _nonlinear, _gaussian, 3),
    "nonlinear-high": _Design(80, 120, _nonlinear, _gaussian, 2),
    "nonlinear-binary-low": _Design(50, 20, _steps, _binary, 5),
    "nonlinear-binary-high": _Design(80, 120, _steps, _binary, 5),
    "random-signs": _Design(80, 120, _random_signs, _gaussian, 0.7),
    "one-active": _Design(100, 120, _one_active, _gaussian, 0.5, targets=20),
    "interaction": _Design(100, 40, _interaction, _gaussian, 2),
    "strong-nuisance": _Design(80, 120, _strong_nuisance, _gaussian, 0.6),
    "rare-binary": _Design(300, 40, _linear, _rare, 1.2),
    "counts": _Design(100, 40, _linear, _counts, 0.85),
    "large-n": _Design(1000, 40, _linear, _gaussian, 0.15),
}

DESIGNS: Mapping[str, float] = MappingProxyType({name: d.strength for name, d in _DESIGNS.items()})
"""The default strength of each design. The first eight are the paper's."""


def simulate(design: str, *, strength: float | None = None, rng: Generator | int | None = None) -> Simulation:
    """Draw one data set with a known truth.

    Args:
        design: a name in `DESIGNS`.
        strength: scales the target's effect; 0 is a true null. Default: that in `DESIGNS`.
        rng: a seed or numpy Generator.

    Returns:
        The table, the response, the target and the true graph.

    Examples:
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-high", strength=0)
        >>> data.X.shape, len(data.target)
        ((80, 120), 8)
    """
    if design not in _DESIGNS:
        raise InputError(f"There is no design {design!r}. Choose from: {', '.join(_DESIGNS)}.")
    if strength is not None and not (isinstance(strength, Real) and np.isfinite(strength)):
        raise InputError(f"`strength` must be a finite number, not {strength!r}.")
    chosen = _DESIGNS[design]
    rng = np.random.default_rng(rng)
    place = rng.permutation(chosen.columns)
    x = rng.standard_normal((chosen.rows, chosen.columns)) @ _correlation_root(chosen.columns)[place].T
    y = chosen.noise(chosen.signal(x, chosen.strength if strength is None else strength, rng), rng)
    names = [f"x{j + 1}" for j in range(chosen.columns)]
    order = [names[j] for j in np.argsort(place)]
    frame = pd.DataFrame(x, columns=names)
    return Simulation(frame, y, names[: chosen.targets], _band(order, _BANDWIDTH), order)
