"""Parquet and Feather files as typed columns."""

import base64
import json
import re
from collections.abc import Iterable
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa

from mscrt_core import InputError
from mscrt_plugins.tables import _source
from mscrt_plugins.tables._rows import tidy
from mscrt_plugins.tables._source import check_cells, parsing
from mscrt_plugins.tables._typed import Typed, TypedTable

_INDEX = re.compile(r"__index_level_\d+__")
_BATCH_ROWS = 16_384


def read_parquet(stream: BinaryIO, notes: list[str]) -> TypedTable:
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
        table = _gathered(file.iter_batches(_BATCH_ROWS, use_threads=False), file.schema_arrow)
        # Arrow restores a categorical only of text, but the schema that was saved knows them all.
        saved = base64.b64decode((about.metadata or {}).get(b"ARROW:schema", b""))
        return _typed(
            table, pa.ipc.read_schema(pa.py_buffer(saved)) if saved else pa.schema([]), notes, about.created_by
        )


def read_feather(stream: BinaryIO, notes: list[str]) -> TypedTable:
    """Arrow's own format, as a file or as a stream."""
    with parsing("Feather file"):
        is_file = stream.read(6) == b"ARROW1"
        stream.seek(0)
        file = pa.ipc.open_file(stream) if is_file else pa.ipc.open_stream(stream)
        table = _gathered(map(file.get_batch, range(file.num_record_batches)) if is_file else file, file.schema)
        return _typed(table, table.schema, notes)


def _gathered(batches: Iterable[Any], schema: Any) -> Any:
    """In batches, as the file's own account of its size may be far too small."""
    kept = []
    buffers = dict[int, int]()
    cells = 0
    for batch in batches:
        kept.append(batch)
        parts = [part for each in batch.columns for part in (each, getattr(each, "dictionary", each))]
        buffers |= {buffer.address: buffer.size for part in parts for buffer in part.buffers() if buffer}
        _check_unpacked(sum(buffers.values()))
        check_cells(cells := cells + batch.num_rows * batch.num_columns)
    table = pa.Table.from_batches(kept) if kept else schema.empty_table()
    table.validate(full=True)
    return table


def _check_unpacked(size: int) -> None:
    if size > 2 * _source.MAX_BYTES:
        raise InputError(f"the file unpacks to over {2 * _source.MAX_BYTES / 1e9:g} GB, the limit. Keep fewer columns.")


def _typed(table: Any, saved: Any, notes: list[str], writer: str = "") -> TypedTable:
    """An unnamed pandas index names the rows, and is no column."""
    factors = {field.name: field.type.ordered for field in saved if pa.types.is_dictionary(field.type)}
    by_pandas = json.loads((saved.metadata or {}).get(b"pandas", "{}"))
    # polars lists the levels of a Categorical as they first appear, which must not decide what the event is.
    marks = {field.name: b"".join(field.metadata or {}) for field in saved}
    unstated = {name for name, mark in marks.items() if b"_PL_CATEGORICAL" in mark or (writer == "Polars" and not mark)}
    levels = {name: _levels(table[name], stated=name not in unstated) for name in factors}
    for name in (name for name in factors if factors[name] and not pa.types.is_dictionary(table[name].type)):
        notes.append(f"Parquet keeps no order of levels that are not text, so those of {name!r} were taken to rise.")
    columns = [
        Typed(tidy(name), cells, levels.get(name), factors.get(name, False))
        for name, cells in zip(table.column_names, table.columns, strict=True)
    ]
    index = [each.text() for each in columns if _INDEX.fullmatch(each.name)]
    kept = [each for each in columns if not _INDEX.fullmatch(each.name)]
    notes += ["The unnamed pandas index stored in the file was taken as row names and left out."] * bool(index)
    if len(index) == 1 and index[0] is not None:
        return TypedTable(kept, pd.Index(index[0], dtype=object))
    # Evenly spaced numbers are stored as their range.
    for each in by_pandas.get("index_columns", ()):
        if isinstance(each, dict):
            names = pd.RangeIndex(each["start"], each["stop"], each["step"], name=each["name"])
            return TypedTable(kept, names if len(names) == table.num_rows else None)
    return TypedTable(kept)


def _levels(cells: Any, *, stated: bool) -> list[str]:
    """Parquet keeps the order of levels that are text. Others are taken to rise."""
    coded = pa.types.is_dictionary(cells.type)
    levels = cells.unify_dictionaries().combine_chunks().dictionary if coded else cells.unique()
    if not (coded and stated):
        levels = pa.array(sorted(levels.drop_null().to_pylist()))
    words = Typed("", pa.chunked_array([levels])).text()
    return [] if words is None else words.tolist()
