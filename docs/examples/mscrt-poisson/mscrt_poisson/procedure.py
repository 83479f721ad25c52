import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike, NDArray


@frozen
class Bonferroni:
    """Bonferroni: each p-value against the level divided by their number."""

    guarantee = "It controls the chance of any false discovery under any dependence."
    randomized = False
    error_rate = "fwer"
    dependence = "any"

    def smallest_threshold(self, groups: int, level: float) -> float:
        return level / groups

    def select(self, pvalues: ArrayLike, level: float) -> NDArray[np.bool_]:
        return np.asarray(pvalues) <= level / np.size(pvalues)
