"""Calling a procedure, and checking what it returns."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mscrt_core._contract.procedure import Procedure
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.chosen import Chosen


def select_with(procedure: Chosen[Procedure], pvalues: ArrayLike, level: float) -> tuple[NDArray[np.bool_], Any]:
    """Put a procedure to some p-values, and check its answer.

    Args:
        procedure: from `Options.entry`.
        pvalues: one for each test.
        level: the error rate to hold.

    Returns:
        Whether each is selected, and the adjusted p-values, or None if the procedure has none.

    Examples:
        >>> from mscrt_core.engine import Options, select_with
        >>> select_with(Options.of({}).entry("procedure", "holm"), [0.01, 0.5], 0.05)[1].tolist()
        [0.02, 0.5]
    """
    with procedure.running():
        mask = np.asarray(procedure.plugin.select(np.array(pvalues), level))
    if mask.shape != np.shape(pvalues) or mask.dtype != bool:
        raise procedure.fault(f"returned {mask.dtype} of shape {mask.shape}, not one boolean for each p-value.")
    members = Members(procedure)
    found = members.call("adjusted_pvalues", np.array(pvalues))
    adjusted = members.array("adjusted_pvalues returned", found, mask.shape, most=1)
    if adjusted is not None and (((adjusted <= level) != mask) & ~np.isclose(adjusted, level)).any():
        raise procedure.fault(f"has adjusted_pvalues that disagree with what it selects at level {level:g}.")
    return mask, adjusted
