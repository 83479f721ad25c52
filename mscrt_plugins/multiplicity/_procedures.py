"""Step-up and step-down rules, each defined by its thresholds for the sorted p-values."""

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
        values = np.asarray(pvalues, dtype=float)
        if values.ndim != 1 or not ((values >= 0) & (values <= 1)).all():
            raise InputError("pvalues must be a list of numbers from 0 to 1, with none missing.")
        if not isinstance(level, Real) or not 0 < level < 1:
            raise InputError(f"level must lie strictly between 0 and 1, not {level!r}.")
        ordered = np.sort(values)
        # Monte Carlo p-values often equal a threshold on paper, and rounding must not decide those cases.
        passed = ordered <= level * self._thresholds(np.arange(1.0, len(values) + 1)) * (1 + 1e-12)
        if self.error_rate == "fwer":
            passed = np.logical_and.accumulate(passed)
        return values <= ordered[passed].max(initial=-1)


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
    """Benjamini-Yekutieli: false discovery rate under any dependence; best for many discoveries."""

    name = "by"
    guarantee = "It controls the false discovery rate under any dependence."

    def _thresholds(self, ranks: Floats) -> Floats:
        return ranks / (len(ranks) * (1 / ranks).sum())


@frozen
class BoostedEValues(_Stepwise):
    """e-BH on boosted e-values: false discovery rate under any dependence; best for few discoveries.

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
