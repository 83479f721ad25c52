"""The file in which a selection or a screen records its finished tests, so that an interrupted run can go on.

It is JSON lines. The first holds "format", "version", "seed", "data" (a SHA-256 digest) and "options". Each other
line holds a "group" number and the fields of a `GroupTest` or, in a screen, of a `TargetTests`. A last line with no
line end was cut short by a crash, and is dropped.

Format 2 adds the options "marginal" and "code", and to each line its "release" and further fields. A file of format 1
goes on under its own header, so its later lines may hold these too.
"""

import json
import os
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any, Generic, Literal, Self, TypeVar

from mscrt_core._contract.errors import InputError
from mscrt_core._engine.fingerprint import code_digest, describe
from mscrt_core._engine.settings import Settings
from mscrt_core._registry.choice import is_auto, resolve

_Test = TypeVar("_Test")
_VERSION = 2
_RUNS = {"select": "selection", "screen": "screen"}


class Journal(Generic[_Test]):
    """Holds the file's lock while it is entered. With no path, it remembers nothing."""

    def __init__(
        self, path: str | os.PathLike[str] | None, verb: Literal["select", "screen"], test: Callable[..., _Test]
    ) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise InputError(f"resume must be the name of a file, not {path!r}.")
        self._path, self._verb, self._test = None if path is None else Path(path), verb, test
        self._file: IO[bytes] | None = None
        self._header: dict[str, Any] | None = None
        self._finished: dict[int, _Test] = {}
        self._intact = 0
        self.earlier: set[int] = set()
        """The numbers of the tests that another release finished."""

    def __enter__(self) -> Self:
        if self._path is None:
            return self
        self._release = version("mscrt")
        try:
            self._open(self._path)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *details: object) -> None:
        if self._file is not None:
            self._file.close()

    @property
    def seed(self) -> int | None:
        return None if self._header is None else self._header["seed"]

    def start(self, settings: Settings, digest: Callable[[], str], **more: object) -> dict[int, _Test]:
        """Return the tests that are finished, having checked that they belong to this run."""
        if self._path is None:
            return {}
        methods = {role: getattr(settings, role) for role in ("family", "statistic")}
        options = {role: describe(method) for role, method in methods.items()} | more
        options |= {name: getattr(settings, name) for name in ("copies", "sweeps", "early_stop")}
        code = {
            role: None if is_auto(method) else code_digest(resolve(role, method, settings.registry).plugin)
            for role, method in methods.items()
        }
        if self._header is None:
            header = {"format": f"mscrt-{self._verb}", "version": _VERSION, "seed": settings.seed, "data": digest()}
            self._append(header | {"options": options | {"code": code}})
            return {}
        recorded = {"marginal": False} | self._header["options"] | {"seed": self._header["seed"]}
        for name, value in (options | {"seed": settings.seed}).items():
            # As text, so that NaN equals itself.
            if json.dumps(recorded.get(name), sort_keys=True) != json.dumps(value, sort_keys=True):
                raise self._refusal(f"was written with other options: {name} was {recorded.get(name)}, not {value}")
        if recorded.get("code", code) != code:
            raise self._refusal(
                "was written with other code: the family or statistic, or a function or global value that it uses, "
                "has changed"
            )
        if self._header["data"] != digest():
            raise self._refusal(
                "was written for other data, groups or graph, or other given columns, clusters, time or lags"
            )
        return dict(self._finished)

    def require_same(self, role: str, then: str, now: str) -> None:
        if then != now:
            raise self._refusal(f"was written when auto took the {role} {then!r}, and with these plugins it is {now!r}")

    def notes(self) -> Iterator[str]:
        if self.earlier:
            yield (
                f"The resume file held {len(self.earlier):,} result{'s' * (len(self.earlier) > 1)} from another "
                f"release of mscrt than this {self._release}, whose defaults and warnings may differ. For the answer "
                "of one release, name a new file."
            )

    def record(self, number: int, fields: dict[str, Any]) -> None:
        if self._path is not None:
            self._append({"group": number, "release": self._release} | fields)

    def _open(self, path: Path) -> None:
        import portalocker

        opening = json.dumps({"format": f"mscrt-{self._verb}"})[:-1].encode()
        try:
            self._file = file = path.open("rb" if path.exists() and not os.access(path, os.W_OK) else "a+b")
            try:
                portalocker.lock(file, portalocker.LockFlags.EXCLUSIVE | portalocker.LockFlags.NON_BLOCKING)
            except portalocker.AlreadyLocked:
                raise InputError(f"Another run is using the resume file {path}. Wait, or name a new file.") from None
            except portalocker.LockException:
                # Some network file systems have no locks.
                pass
            file.seek(0)
            if not opening.startswith(content := file.read(len(opening))):
                raise self._refusal(f"is not a record of a {_RUNS[self._verb]}")
            content += file.read()
        except OSError as error:
            raise InputError(f"Cannot open the resume file {path}: {error.strerror or error}.") from error
        self._intact = content.rfind(b"\n") + 1
        for number, line in enumerate(content[: self._intact].splitlines(), start=1):
            try:
                self._take(json.loads(line))
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
                raise self._refusal(f"is damaged at line {number}") from None

    def _append(self, record: dict[str, Any]) -> None:
        assert self._file is not None
        try:
            self._file.truncate(self._intact)
            self._intact += self._file.write(json.dumps(record).encode() + b"\n")
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(f"Cannot write the resume file {self._path}: {error.strerror or 'read-only'}.") from error

    def _take(self, record: dict[str, Any]) -> None:
        if self._header is not None:
            number, release = int(record.pop("group")), record.pop("release", None)
            self._finished[number] = self._test(**record)
            self.earlier |= {number} if release != self._release else set()
        elif record["version"] not in range(1, _VERSION + 1):
            raise self._refusal(f"has format version {record['version']}, which needs a later mscrt")
        elif (seed := int(record["seed"])) < 0:
            raise ValueError(seed)
        else:
            self._header = {"seed": seed, "data": record["data"], "options": dict(record["options"])}

    def require_known(self, fits: Callable[[int, _Test], bool]) -> None:
        """Refuse a finished test that does not fit its number in this run."""
        if not all(fits(number, test) for number, test in self._finished.items()):
            raise self._refusal("is damaged: it holds a test that is not of this run")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"The resume file {self._path} {reason}. Repeat the first command, or name a new file.")
