"""Reading a data file as the command line does."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mscrt_core._contract.errors import InputError
from mscrt_core._contract.reader import ReadRequest
from mscrt_core._data.codes import MissingCodes
from mscrt_core._registry.readers import read_frame
from mscrt_core._registry.registry import Registry


def read_table(
    path: str | PathLike[str],
    *,
    exclude: str | Iterable[str] = (),
    categorical: str | Iterable[str] = (),
    missing_codes: Any = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    samples: str | PathLike[str] | None = None,
    stream: bool = False,
    row_names: bool = False,
    registry: Registry | None = None,
) -> pd.DataFrame:
    """Read a data file with the installed reader that recognizes it.

    Args:
        path: delimited text, a workbook, or another format of the manual's page on files, or one that a plugin adds.
        exclude: columns that no test will use, whose faults are therefore no reason to refuse the file.
        categorical: columns to keep as text, such as codes with leading zeros.
        missing_codes: numbers or text that stand for a missing value: one, a list, or {column: codes}.
        encoding: of a text file, such as "cp1251". Default: detected, as are the next three.
        delimiter: what separates the cells of a text file.
        decimal: the decimal mark, "." or ",".
        sheet: a workbook's sheet, or the part of any other file that holds several tables.
        samples: the .sample file of a BGEN file. Default: the one of the same name.
        stream: leave the variants of a PLINK, VCF or BGEN file in it, as the `StoredColumns` in `attrs["stored"]`.
        row_names: make a table's row names the index, as a kinship or a join needs. Otherwise they are left out.
            The rows of a matrix, such as AnnData or PLINK, always have theirs.
        registry: where to look for readers. Default: the installed plugins.

    Returns:
        A pandas frame with NaN where missing. `attrs["notes"]` holds a sentence for each thing skipped or assumed.

    Examples:
        >>> import mscrt_core as mscrt
        >>> with open("doses.csv", "w") as file:
        ...     for line in ["dose;weight", "1,5;70", "2,25;81"]:
        ...         print(line, file=file)
        >>> mscrt.read_table("doses.csv")["dose"].tolist()
        [1.5, 2.25]
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}. Save the table, or use pandas.")
    unused = _names(exclude)
    codes = MissingCodes.of(missing_codes)
    request = ReadRequest(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
        in_use=lambda name: name not in unused,
        categorical=_names(categorical),
        missing_codes=codes.as_text,
        settled=lambda name: codes.none or name in codes.by_column,
        samples=None if samples is None else Path(samples),
        stream=stream,
        row_names=row_names,
    )
    frame = read_frame(Path(path), request, registry or Registry.default())
    codes.require_columns(frame.columns)
    return codes.removed_from(frame, request.categorical)


def _names(names: str | Iterable[str]) -> frozenset[str]:
    return frozenset([names] if isinstance(names, str) else names)
