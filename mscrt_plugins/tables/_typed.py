"""Columns whose file states their type, as Arrow arrays."""

from typing import Any

import numpy as np
import pyarrow as pa
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core.arrays import Floats
from mscrt_plugins.tables._rows import tidy


@frozen(eq=False)
class Typed:
    """`levels` says that the file declares the values to be categories, whatever they look like."""

    name: str
    cells: Any
    levels: bool = False

    @property
    def is_numeric(self) -> bool:
        return any(is_a(self.cells.type) for is_a in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))

    def floats(self) -> Floats:
        # Arrow's direct cast of a decimal is not correctly rounded.
        cells = self.cells.cast(pa.string()) if pa.types.is_decimal(self.cells.type) else self.cells
        return cells.cast(pa.float64(), safe=False).to_numpy()

    def text(self) -> NDArray[np.object_] | None:
        """Tidied text with "" for nulls, or None if the cells are lists, records or bytes."""
        try:
            cells = self.cells if pa.types.is_dictionary(self.cells.type) else self.cells.cast(pa.large_string())
            whole = cells.dictionary_encode().unify_dictionaries().combine_chunks()
            words = whole.dictionary.cast(pa.large_string()).fill_null("").to_pylist()
        except (pa.ArrowException, UnicodeError):
            return None
        codes = whole.indices.cast(pa.int64()).fill_null(len(words)).to_numpy()
        return np.array([*map(tidy, words), ""], object)[codes]
