"""From a file to the reader that serves it."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd
from attrs import frozen

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.reader import Reader, ReadRequest
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.choice import resolve
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry
from mscrt_core._registry.saving import replacing

# The signatures of common formats lie well within this many bytes.
_START = 1024


@frozen(eq=False)
class Match:
    """How the rows of the data are found in another table.

    Attributes:
        rows: (n,) the place of each among the other's, or -1 where it is absent.
        keys: the data's columns that named the rows.
        other_keys: the other table's.
        sentence: which key was used, and how many rows matched.
        absent: the start of a message about the rows that are absent, or "" if none is.

    Examples:
        >>> import pandas as pd
        >>> from mscrt_core.engine import Match
        >>> Match.of(pd.DataFrame({"id": ["a", "b"]}), pd.DataFrame({"id": ["b", "a"]}), "more.csv").rows.tolist()
        [1, 0]
    """

    rows: Ints
    keys: tuple[Hashable, ...]
    other_keys: tuple[Hashable, ...]
    sentence: str
    absent: str = ""

    @staticmethod
    def of(
        data: pd.DataFrame,
        other: pd.DataFrame,
        file: str,
        *,
        key: tuple[Sequence[str], Sequence[str]] | None = None,
        by_position: bool = False,
        measured: Callable[[str], bool] = lambda name: False,
    ) -> "Match":
        """Have a reader find the key, or refuse. Messages call the other table `file`.

        `key` states the data's columns and the other's, and only then may an ID recur in the data. A column that is
        `measured` is not tried unless it is called an ID.
        """
        registry = Registry.default()
        for reader in _readers(registry):
            if match := Members(reader).call(
                "match_rows", data, other, file, key=key, by_position=by_position, measured=measured
            ):
                return match
        raise InputError(f"No plugin that is loaded matches the rows of {file} with the data's.{registry._absent()}")


def read_frame(path: Path, request: ReadRequest, registry: Registry) -> pd.DataFrame:
    reader = _choose(path, "read", registry)
    with reader.running():
        frame = reader.plugin.read(path, request)
    if not isinstance(frame, pd.DataFrame):
        raise reader.fault(f"returned a {type(frame).__name__} from read, which must return a pandas frame.")
    notes = frame.attrs.setdefault("notes", [])
    if not isinstance(notes, list | tuple):
        raise reader.fault(f"gave the notes {notes!r}, which must be a list of sentences.")
    if frame.columns.has_duplicates:
        # Of columns that share a name and are not in use, one is kept, so that the name can still be excluded.
        repeats = zip(frame.columns, frame.columns.duplicated(), strict=True)
        return frame.loc[:, [not again or request.in_use(str(name)) for name, again in repeats]]
    return frame


def read_graph_file(path: Path, request: ReadRequest, registry: Registry) -> pd.DataFrame:
    return Members(_choose(path, "read_graph", registry)).call("read_graph", path, request)


def read_groups_file(path: Path, request: ReadRequest, registry: Registry) -> Mapping[str, Sequence[str]]:
    return Members(_choose(path, "read_groups", registry)).call("read_groups", path, request)


def companions(path: Path, registry: Registry) -> list[Path]:
    """The files that any reader might read with this one."""
    return [other for reader in _readers(registry) for other in Members(reader).call("companions", path) or ()]


def _readers(registry: Registry) -> Iterator[Chosen[Reader]]:
    return (resolve("reader", entry.name, registry) for entry in registry._usable("reader"))


def require_writer(path: Path, registry: Registry) -> None:
    _choose(path, "write", registry)


def write_frame(frame: pd.DataFrame, path: Path, registry: Registry) -> None:
    reader = _choose(path, "write", registry)
    with replacing(path) as draft:
        Members(reader).call("write", frame, draft)


def _choose(path: Path, member: str, registry: Registry) -> Chosen[Reader]:
    start = b"" if member == "write" else _start(path)
    for reader in _readers(registry):
        with reader.running():
            if Members(reader).method(member) and reader.plugin.recognizes(path, start):
                return reader
    if member == "write":
        raise InputError(
            f"{path}: no plugin that is loaded writes this kind of file. Name a .csv file.{registry._absent()}"
        )
    if not start and (not path.exists() or path.is_file()):
        raise InputError(
            f"{path}: {'the file is empty' if path.exists() else 'cannot be read (there is no such file)'}."
        )
    raise InputError(f"{path}: no plugin that is loaded knows this kind of file.{registry._absent()}")


def _start(path: Path) -> bytes:
    try:
        # A look into a pipe would take from it what the reader needs.
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            position = file.tell()
            start = file.read(_START)
            # On macOS every opening of /dev/stdin shares one position.
            file.seek(position)
            return start
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None
