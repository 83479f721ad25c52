"""Whether an assignment follows the given columns more closely than its permutations do."""

from collections.abc import Callable, Hashable

import numpy as np
from numpy.random import Generator

from mscrt_core import Covariates, one_hot
from mscrt_core.arrays import Floats, Ints, span, unit_length
from mscrt_plugins._fitting.scaling import within_fences

# The data must beat all these permutations in one of two scores, as one sound trial in a thousand does.
_PERMUTATIONS = 1999
_AT_ONCE = 50
# Permutations are drawn only where the Gaussian law of a score gives less than this.
_WORTH_A_LOOK = 0.002
_NAMED = 3


def imbalance(
    covariates: Covariates, units: Ints, strata: Ints, orders: Callable[[int, Generator], Ints]
) -> list[Hashable]:
    """The given columns that the target follows most, or none if chance explains it.

    Within `strata` (u,), the units' targets are correlated with their means of each given column and of its square.
    The scores are the largest correlation, and Pillai's trace for all columns at once (Hansen and Bowers 2008).
    """
    from scipy.special import chdtrc

    given = covariates.given
    sizes = np.bincount(units)
    if not len(given):
        return []

    def contrasts(values: Floats) -> Floats:
        means = _sums(values, units) / sizes[:, None]
        return unit_length((means - (_sums(means, strata) / np.bincount(strata).clip(1)[:, None])[strata]).round(9))

    linear = unit_length(within_fences(given.matrix)) * np.sqrt(given.rows)
    owners = np.repeat(np.arange(len(given)), [column.width for column in given])
    bent = np.array([column.kind == "continuous" for column in given])[owners]
    terms = contrasts(np.hstack([linear, np.square(linear[:, bent])]))
    owners = np.append(owners, owners[bent])
    target = contrasts(unit_length(one_hot(covariates.target, covariates.layout.target)))
    freedom = len(strata) - len(np.unique(strata))
    basis = span(terms[:, : linear.shape[1]])[:, 1:] if 2 * linear.shape[1] < freedom else terms[:, :0]

    def scores(targets: Floats) -> Floats:
        """Map (count, u, w) to (2, count)."""
        largest = np.square(terms.T @ targets).max(axis=(1, 2))
        return freedom * np.array([largest, np.square(basis.T @ targets).sum(axis=(1, 2)) / targets.shape[2]])

    observed = scores(target[None])
    chances = chdtrc([1, max(basis.shape[1], 1)], observed[:, 0]) * [terms.shape[1] * target.shape[1], 1]
    # A check may not depend on the run's seed, or it would come and go.
    beyond = chances < _WORTH_A_LOOK
    rng = np.random.default_rng(0)
    for _ in range(-(-_PERMUTATIONS // _AT_ONCE)):
        if not beyond.any():
            return []
        beyond &= (scores(target[orders(_AT_ONCE, rng)]) < observed * (1 - 1e-9)).all(axis=1)
    strength = np.square(terms.T @ target).max(axis=1)
    ranked = np.argsort(-strength, kind="stable")
    names = dict.fromkeys(given[owners[j]].name for j in ranked if strength[j] >= strength.max() / 2)
    return list(names)[: _NAMED * bool(beyond.any())]


def _sums(values: Floats, labels: Ints) -> Floats:
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    np.add.at(sums, labels, values)
    return sums
