"""Reading a data file as the command line does."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import pandas as pd

from mscrt_core._contract.errors import InputError
from mscrt_core._contract.reader import ReadRequest
from mscrt_core._registry.readers import read_frame
from mscrt_core._registry.registry import Registry


def read_table(
    path: str | PathLike[str],
    *,
    exclude: str | Iterable[str] = (),
    categorical: str | Iterable[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    registry: Registry | None = None,
) -> pd.DataFrame:
    """Read a data file with the installed reader that recognizes it.

    Args:
        exclude: columns that no test will use, whose faults are therefore no reason to refuse the file.
        categorical: columns to keep as text, such as codes with leading zeros.
        encoding, delimiter, decimal, sheet: overrule what is detected.

    Returns:
        A pandas frame with NaN where missing. `attrs["notes"]` holds a sentence for each thing skipped or assumed.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}. Save the table, or use pandas.")
    unused = _names(exclude)
    request = ReadRequest(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
        in_use=lambda name: name not in unused,
        categorical=_names(categorical),
    )
    return read_frame(Path(path), request, registry or Registry.default())


def _names(names: str | Iterable[str]) -> frozenset[str]:
    return frozenset([names] if isinstance(names, str) else names)
