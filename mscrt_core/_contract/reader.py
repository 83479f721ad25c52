"""What turns a file into a frame."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Protocol

import pandas as pd
from attrs import frozen


def _every_column(name: str) -> bool:
    return True


@frozen(kw_only=True)
class ReadRequest:
    """What the user has said about a file. A reader detects what is None, and ignores what its format lacks.

    Attributes:
        in_use: whether the column of this name will be used. One that will not is no reason to refuse the file.
        categorical: columns to keep as text, whatever they look like.
        expected: names that the user has mentioned, which help to find the header and the sheet.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    in_use: Callable[[str], bool] = _every_column
    categorical: Collection[str] = ()
    expected: Collection[str] = ()


class Reader(Protocol):
    """A file format."""

    def recognizes(self, path: Path, start: bytes) -> bool:
        """Whether the file is of this format. `start` holds its first bytes.

        It is empty for a pipe, which can be read only once, for a folder, and for a file that is to be written.
        """

    def read(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        """Return the table, with NaN where missing. `attrs["notes"]` may list what was skipped or assumed."""
