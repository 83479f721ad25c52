"""What brings a continuous column closer to a family's model."""

from collections.abc import Hashable
from typing import Protocol

from mscrt_core._contract.arrays import Floats


class Transform(Protocol):
    """An increasing function of one column, which serves `normalize` and --transform.

    Examples:
        >>> import numpy as np
        >>> import mscrt_core as mscrt
        >>> class CubeRoot:
        ...     def apply(self, values, name):
        ...         return np.cbrt(values)
        ...     @mscrt.hookimpl
        ...     def mscrt_register_transforms(self, register):
        ...         register("cube-root", CubeRoot)
        >>> registry = mscrt.Registry()
        >>> registry.register(CubeRoot())
        >>> mscrt.normalize(np.arange(20.0)[:, None] ** 3, "cube-root", registry=registry)[0].round(6).tolist()[:3]
        [0.0, 1.0, 2.0]
    """

    def apply(self, values: Floats, name: Hashable) -> Floats:
        """Transform one column.

        Args:
            values: (n,), none of them missing.
            name: the column's, for messages.

        Returns:
            (n,) finite numbers.
        """
