"""A Parquet file as columns of numbers and of text."""

import re
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.arrays import Floats
from mscrt_plugins.tables._rows import tidy
from mscrt_plugins.tables._source import MAX_BYTES, check_cells

_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(stream: BinaryIO, notes: list[str]) -> list[tuple[str, Any]]:
    """The names and Arrow arrays of the columns, less an unnamed pandas index."""
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(stream)
        about = file.metadata
        check_cells(about.num_rows * about.num_columns)
        if sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)) > 2 * MAX_BYTES:
            raise InputError(f"the file unpacks to over {2 * MAX_BYTES / 1e9:g} GB, the limit.")
        table = file.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file is damaged ({error}). Save it again.") from None
    columns = [(tidy(name), column) for name, column in zip(table.column_names, table.columns, strict=True)]
    kept = [(name, column) for name, column in columns if not _INDEX.fullmatch(name)]
    if len(kept) < len(columns):
        notes.append("The unnamed pandas index stored in the file was left out.")
    return kept


def is_numeric(column: Any) -> bool:
    return any(is_a(column.type) for is_a in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))


def as_floats(column: Any) -> Floats:
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # Arrow's direct cast is not correctly rounded.
    return column.cast(pa.float64(), safe=False).to_numpy()


def as_text(column: Any) -> NDArray[np.object_] | None:
    """Tidied text with "" for nulls, or None if the cells are lists, records or bytes."""
    try:
        text = column.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
    except pa.ArrowException:
        return None
    return np.array([tidy(word) for word in text.dictionary.to_pylist()], object)[text.indices.to_numpy()]
