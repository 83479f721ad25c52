"""The file in which a selection records its finished groups, so that an interrupted run can go on.

It is JSON lines. The first holds "format", "version", "seed", "data" (a SHA-256 digest) and "options".
Each other line holds a "group" number and the fields of a `GroupTest`. A last line with no line end was cut
short by a crash, and is dropped.

Format 2 adds the option "marginal", and each group's "validity" and "notes". A file of format 1 goes on under its own
header, so its later lines may hold these fields too.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from attrs import asdict, has

from mscrt_core._contract.errors import InputError
from mscrt_core._data.study import Study
from mscrt_core._engine.settings import Settings
from mscrt_core._results.selection import GroupTest

_FORMAT, _VERSION = "mscrt-select", 2
_OPENING = json.dumps({"format": _FORMAT})[:-1].encode()


class Journal:
    """With no path, it remembers nothing."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._path = None if path is None else Path(path)
        self._header: dict[str, Any] | None = None
        self._finished: dict[int, GroupTest] = {}
        self._intact = 0
        if self._path is not None and self._path.exists():
            self._read(self._path)

    @property
    def seed(self) -> int | None:
        return None if self._header is None else self._header["seed"]

    def start(self, study: Study, settings: Settings) -> dict[int, GroupTest]:
        """Return the groups that are finished, having checked that they belong to this run."""
        if self._path is None:
            return {}
        options = {name: _describe(getattr(settings, name)) for name in ("family", "statistic")}
        options |= {name: getattr(settings, name) for name in ("copies", "sweeps", "early_stop")}
        options |= {"marginal": study.marginal}
        header = {"format": _FORMAT, "version": _VERSION, "seed": settings.seed, "data": _digest(study)}
        if self._header is None:
            self._append(header | {"options": options})
            return {}
        recorded = {"marginal": False} | self._header["options"] | {"seed": self._header["seed"]}
        for name, value in (options | {"seed": settings.seed}).items():
            if recorded.get(name) != value:
                raise self._refusal(f"was written with other options: {name} was {recorded.get(name)}, not {value}")
        if self._header["data"] != header["data"]:
            raise self._refusal(
                "was written for other data, groups or graph, or other given columns, clusters, time or lags"
            )
        return dict(self._finished)

    def record(self, number: int, test: GroupTest) -> None:
        self._append({"group": number} | asdict(test))

    def _append(self, record: dict[str, Any]) -> None:
        if self._path is None:
            return
        try:
            with self._path.open("ab") as file:
                file.truncate(self._intact)
                self._intact += file.write(json.dumps(record).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"Cannot write the resume file {self._path}: {error.strerror}.") from error

    def _read(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                content = file.read(len(_OPENING))
                if not _OPENING.startswith(content):
                    raise self._refusal("is not a record of a selection")
                content += file.read()
        except OSError as error:
            raise InputError(f"Cannot read the resume file {path}: {error.strerror}.") from error
        self._intact = content.rfind(b"\n") + 1
        for number, line in enumerate(content[: self._intact].splitlines(), start=1):
            try:
                self._take(json.loads(line))
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError):
                raise self._refusal(f"is damaged at line {number}") from None

    def _take(self, record: dict[str, Any]) -> None:
        if self._header is not None:
            number, test = int(record.pop("group")), GroupTest(**record)
            if not (0 < test.pvalue <= 1 and 0 < test.randomized_pvalue <= 1):
                raise ValueError(number)
            self._finished[number] = test
        elif record["version"] not in range(1, _VERSION + 1):
            raise self._refusal(f"has format version {record['version']}, which needs a later mscrt")
        else:
            self._header = {"seed": int(record["seed"]), "data": record["data"], "options": dict(record["options"])}

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"The resume file {self._path} {reason}. Repeat the first command, or name a new file.")


def _digest(study: Study) -> str:
    digest = hashlib.sha256()
    described = [(str(column.name), column.kind, [str(level) for level in column.levels]) for column in study.table]
    # The digest is of what the user passed, whatever `auto` makes of it.
    kind = "continuous" if study.recognized_count else study.response_kind
    digest.update(json.dumps([described, study.labelled, kind, [at.tolist() for at in study.targets]]).encode())
    for j in range(len(study.table)):
        digest.update(study.table.take([j]).values.astype("<f8").tobytes())
        if study.graph is not None:
            digest.update(np.append(study.graph.neighbours(j), -1).astype("<i8").tobytes())
    if study.given is not None:
        digest.update(json.dumps(study.given.tolist()).encode())
    if (structure := study.structure) is not None:
        digest.update(json.dumps([structure.kind, structure.lags]).encode())
        digest.update(structure.clusters.astype("<i8").tobytes())
        digest.update(b"" if structure.time is None else structure.time.astype("<f8").tobytes())
    if study.response is not None:
        for values in (study.response.values, study.response.event):
            digest.update(b"" if values is None else values.astype("<f8").tobytes())
    return digest.hexdigest()


def _describe(value: Any) -> Any:
    """A JSON value that is equal in another process for an equal option, unlike a repr with its addresses."""
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str):
        return value.casefold()
    if hasattr(value, "__array__"):
        return hashlib.sha256(repr(np.asarray(value).tolist()).encode()).hexdigest()
    if isinstance(value, Mapping):
        return {str(key): _describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if isinstance(value, partial):
        return _describe([value.func, value.args, value.keywords])
    if isinstance(value, FunctionType):
        enclosed = [cell.cell_contents for cell in value.__closure__ or () if cell.cell_contents is not value]
        return _describe([value.__qualname__, value.__code__, value.__defaults__, enclosed])
    if isinstance(value, CodeType):
        return _describe([hashlib.sha256(value.co_code).hexdigest(), value.co_names, value.co_consts])
    if has(type(value)):
        return _describe([type(value).__name__, asdict(value, recurse=False)])
    if hasattr(value, "get_params"):
        return _describe([type(value).__name__, value.get_params(deep=False)])
    if hasattr(value, "__name__"):
        return value.__name__
    return _describe([type(value).__name__, getattr(value, "__dict__", None)])
