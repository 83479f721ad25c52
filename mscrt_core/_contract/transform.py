"""What brings a continuous column closer to a family's model."""

from collections.abc import Hashable
from typing import Protocol

from mscrt_core._contract.arrays import Floats


class Transform(Protocol):
    """An increasing function of one column, which serves `normalize` and --transform."""

    def apply(self, values: Floats, name: Hashable) -> Floats:
        """Map the values (n,), none of them missing, to (n,). The column's `name` is for messages."""
