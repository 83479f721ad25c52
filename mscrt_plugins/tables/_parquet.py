"""A Parquet file as typed columns."""

import base64
import re
from typing import Any, BinaryIO

import pyarrow as pa

from mscrt_core import InputError
from mscrt_plugins.tables import _source
from mscrt_plugins.tables._rows import tidy
from mscrt_plugins.tables._source import check_cells, parsing
from mscrt_plugins.tables._typed import Typed

_INDEX = re.compile(r"__index_level_\d+__")
_BATCH_ROWS = 16_384


def read_parquet(stream: BinaryIO, notes: list[str]) -> list[Typed]:
    """The columns, less an unnamed pandas index."""
    from pyarrow.parquet import ParquetFile

    with parsing("Parquet file"):
        about = ParquetFile(stream).metadata
        chunks = [about.row_group(i).column(j) for i in range(about.num_row_groups) for j in range(about.num_columns)]
        check_cells(max(about.num_rows * about.num_columns, sum(chunk.num_values for chunk in chunks)))
        _check_unpacked(sum(chunk.total_uncompressed_size for chunk in chunks))
        # The sizes above count a text once however often it recurs, and so must the reading.
        spelt_out = {chunk.path_in_schema for chunk in chunks if "DELTA" in "".join(chunk.encodings)}
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"} - spelt_out
        file = ParquetFile(stream, read_dictionary=sorted(texts), page_checksum_verification=True)
        table, factors = _read(file), _factors(about)
        columns = zip(table.column_names, table.columns, strict=True)
        kept = [Typed(tidy(name), cells, name in factors) for name, cells in columns if not _INDEX.fullmatch(name)]
    if len(kept) < table.num_columns:
        notes.append("The unnamed pandas index stored in the file was left out.")
    return kept


def _read(file: Any) -> Any:
    """In batches, as the file's own account of its size may be far too small."""
    batches, buffers = [], dict[int, int]()
    for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
        batches.append(batch)
        parts = [part for each in batch.columns for part in (each, getattr(each, "dictionary", each))]
        buffers |= {buffer.address: buffer.size for part in parts for buffer in part.buffers() if buffer}
        _check_unpacked(sum(buffers.values()))
    table = pa.Table.from_batches(batches) if batches else file.schema_arrow.empty_table()
    table.validate(full=True)
    return table


def _check_unpacked(size: int) -> None:
    if size > 2 * _source.MAX_BYTES:
        raise InputError(f"the file unpacks to over {2 * _source.MAX_BYTES / 1e9:g} GB, the limit. Keep fewer columns.")


def _factors(about: Any) -> set[str]:
    """The categorical columns, by the schema that was saved. Arrow restores that type only for text."""
    if not (saved := (about.metadata or {}).get(b"ARROW:schema")):
        return set()
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(saved)))
    return {field.name for field in schema if pa.types.is_dictionary(field.type)}
