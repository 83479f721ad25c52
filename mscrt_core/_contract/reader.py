"""What turns a file into a frame."""

from collections import UserDict
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Ints


def _every_column(name: str) -> bool:
    return True


def _no_column(name: str) -> bool:
    return False


def _no_codes(name: str) -> Collection[str]:
    return ()


@frozen(kw_only=True)
class ReadRequest:
    """What the user has said about a file. A reader detects what is None, and ignores what its format lacks.

    Attributes:
        encoding: that of a text file.
        delimiter: what separates its cells.
        decimal: its decimal mark.
        sheet: the name of a workbook's sheet.
        in_use: whether the column of this name will be used. One that will not is no reason to refuse the file.
        categorical: columns to keep as text, whatever they look like.
        expected: names that the user has mentioned, which help to find the header and the sheet.
        missing_codes: the cells that stand for a missing value in the column of this name. A reader need only not
            refuse them, as the core removes those that are left.
        stream: whether the reader may leave columns in the file, and put their `StoredColumns` in `attrs["stored"]`.
        named: whether the user has typed this name, or a pattern that fits it. Of a column's two names, such as a
            gene's ID and its symbol, a reader takes that one.
        row_names: whether a table's row names are wanted as the index. Those of a matrix always are.
        samples: the file that names the rows, where the data's own does not.
        settled: whether the user has stated this column's missing codes, so that the format's own do not apply.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    in_use: Callable[[str], bool] = _every_column
    categorical: Collection[str] = ()
    expected: Collection[str] = ()
    missing_codes: Callable[[str], Collection[str]] = _no_codes
    stream: bool = False
    named: Callable[[str], bool] = _no_column
    row_names: bool = True
    samples: Path | None = None
    settled: Callable[[str], bool] = _no_column


class StoredColumns(Protocol):
    """Numeric columns that stay in their file until they are read. It is pickled to reach other processes."""

    @property
    def about(self) -> pd.DataFrame:
        """A row for each column, under its name, with any of `chromosome`, `position`, `level` and `reference`."""

    def complete(self, positions: Ints) -> bool:
        """Tell quickly that some columns need no closer look.

        Args:
            positions: their places in `about`.

        Returns:
            True only if all their cells are ordinary numbers. False is always safe.
        """

    def read(self, positions: Ints) -> NDArray[np.floating]:
        """Read some of the columns.

        Args:
            positions: their places in `about`.

        Returns:
            A new array (len(positions), the frame's rows), with NaN where missing.
        """


class Catalogue(UserDict[str, list[str]]):
    """Groups that were not made for these data, such as gene sets. `read_groups` may return one in place of a dict.

    The members that the data lack are then left out with a note, where they would otherwise be an error.

    Examples:
        >>> from mscrt_core.hookspecs import Catalogue
        >>> list(Catalogue({"apoptosis": ["BAX", "CASP3"]}))
        ['apoptosis']
    """


class Reader(Protocol):
    """A file format.

    Examples:
        >>> import pandas as pd
        >>> import mscrt_core as mscrt
        >>> class Stata:
        ...     def recognizes(self, path, start):
        ...         return path.suffix == ".dta"
        ...     def read(self, path, request):
        ...         return pd.read_stata(path)
        ...     @mscrt.hookimpl
        ...     def mscrt_register_readers(self, register):
        ...         register("stata", Stata)
        >>> registry = mscrt.Registry()
        >>> registry.register(Stata())
        >>> pd.DataFrame({"dose": [1.5, 2.0]}).to_stata("doses.dta", write_index=False)
        >>> mscrt.read_table("doses.dta", registry=registry)["dose"].tolist()
        [1.5, 2.0]
    """

    def recognizes(self, path: Path, start: bytes) -> bool:
        """Tell this format from others.

        Args:
            path: the file.
            start: its first bytes. Empty for a pipe, which can be read only once, for a folder, and for a file
                that is to be written.

        Returns:
            Whether this reader is to serve the file.
        """

    def read(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        """Read a data file, or raise `InputError` with the cause and the remedy.

        Args:
            path: the file.
            request: what the user has said about it.

        Returns:
            The table, with NaN where missing. `attrs["notes"]` may list what was skipped or assumed. Its
            index holds the names of the rows, where the file has any.
        """
