"""Step-up and step-down rules, each defined by its thresholds for the sorted p-values."""

from hashlib import sha256
from numbers import Real
from typing import ClassVar

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike, NDArray

from mscrt_core import InputError
from mscrt_core.arrays import Floats


class _Stepwise:
    randomized: ClassVar[bool] = False
    error_rate: ClassVar[str] = "fdr"
    dependence: ClassVar[str] = "any"

    def _thresholds(self, ranks: Floats) -> Floats:
        """The thresholds at level 1, for the ranks 1, ..., g."""
        raise NotImplementedError

    def smallest_threshold(self, groups: int, level: float) -> float:
        return level * float(self._thresholds(np.arange(1.0, groups + 1))[0])

    def select(self, pvalues: ArrayLike, level: float) -> NDArray[np.bool_]:
        if not isinstance(level, Real) or not 0 < level < 1:
            raise InputError(f"level must lie strictly between 0 and 1, not {level!r}.")
        # Monte Carlo p-values often equal a threshold on paper, and rounding must not decide those cases.
        return self._least_levels(pvalues) <= level * (1 + 1e-12)

    def adjusted_pvalues(self, pvalues: ArrayLike) -> Floats:
        return np.minimum(self._least_levels(pvalues), 1)

    def _least_levels(self, pvalues: ArrayLike) -> Floats:
        values = np.asarray(pvalues, dtype=float)
        if values.ndim != 1 or not ((values >= 0) & (values <= 1)).all():
            raise InputError("pvalues must be a list of numbers from 0 to 1, with none missing.")
        order = np.argsort(values)
        least = np.empty(len(values))
        levels = values[order] / self._thresholds(self._ranks(values[order]))
        step_down = self.error_rate == "fwer"
        least[order] = np.maximum.accumulate(levels) if step_down else np.minimum.accumulate(levels[::-1])[::-1]
        return least

    def _ranks(self, ordered: Floats) -> Floats:
        """The rank whose threshold each of the sorted p-values must reach."""
        return np.arange(1.0, len(ordered) + 1)


@frozen
class BenjaminiHochberg(_Stepwise):
    """Benjamini-Hochberg: the most power, but no guarantee for these dependent tests."""

    name = "bh"
    dependence: ClassVar[str] = "positive"
    guarantee = (
        "It controls the false discovery rate for independent or positively dependent p-values, "
        "which is not guaranteed here."
    )

    def _thresholds(self, ranks: Floats) -> Floats:
        return ranks / len(ranks)


@frozen
class BenjaminiYekutieli(_Stepwise):
    """Benjamini-Yekutieli: false discovery rate under any dependence."""

    name = "by"
    guarantee = "It controls the false discovery rate under any dependence."

    def _thresholds(self, ranks: Floats) -> Floats:
        return ranks / (len(ranks) * (1 / np.arange(1, len(ranks) + 1)).sum())


@frozen
class RandomizedBenjaminiYekutieli(BenjaminiYekutieli):
    """Randomized Benjamini-Yekutieli: the guarantee of `by`, and all of its discoveries or more.

    The U-BY of Xu and Ramdas (2023): with one uniform U, rank k takes the threshold of rank k / U, rounded down.
    U is a hash of the randomized p-values, whose last digits are noise from the run's seed. So the seed repeats
    the selection, and U is as independent of the evidence as any other pseudo-random number.
    """

    name = "rby"
    guarantee = "It controls the false discovery rate under any dependence, on average over its own random number."
    randomized: ClassVar[bool] = True

    def _ranks(self, ordered: Floats) -> Floats:
        # Ten digits leave out the rounding errors, which differ between machines.
        digest = sha256(" ".join(f"{value:.9e}" for value in ordered).encode()).digest()
        uniform = (1 + int.from_bytes(digest[:6])) / 2**48
        return np.minimum(np.floor(np.arange(1, len(ordered) + 1) / uniform), len(ordered))


@frozen
class BoostedEValues(_Stepwise):
    """e-BH on boosted e-values: false discovery rate under any dependence.

    This is algorithm 3 of Lin, Xie, Tian and Huang followed by e-BH, stated as thresholds on the p-values.
    """

    name = "ebh"
    guarantee = "It controls the false discovery rate under any dependence."
    randomized: ClassVar[bool] = True

    def _thresholds(self, ranks: Floats) -> Floats:
        return np.cumsum(1 / (1 + ranks)) / len(ranks)


@frozen
class Holm(_Stepwise):
    """Holm: the chance of any false discovery, under any dependence."""

    name = "holm"
    guarantee = "It controls the chance of any false discovery under any dependence."
    error_rate: ClassVar[str] = "fwer"

    def _thresholds(self, ranks: Floats) -> Floats:
        return 1 / ranks[::-1]
