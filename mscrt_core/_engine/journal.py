"""The file in which a study records its finished tests, so that an interrupted run can go on.

It is JSON lines. The first holds "format", "version", "release", "seed", "data" (a SHA-256 digest) and "options". Each
other line holds a "group" number, a "release" and the fields of that test. A last line with no line end was cut short
by a crash, and is dropped.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib.metadata import version
from io import FileIO
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from attrs import asdict, evolve

from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.errors import InputError, count
from mscrt_core._contract.migrations import HEADER_DEFAULTS, earlier_readings
from mscrt_core._data.study import Study
from mscrt_core._engine.fingerprint import code_digest, describe, study_digest
from mscrt_core._engine.options import Options
from mscrt_core._registry.choice import is_auto, resolve

_Test = TypeVar("_Test")
_VERSION = 2


class Journal(Generic[_Test]):
    """A resume file, whose lock is held while this is entered.

    Args:
        path: the file. With None, nothing is remembered.
        name: of the study, as the file has it.
        test: the attrs class of a finished test, or what builds one from its fields. JSON must be able to hold those.
        noun: what messages call a run. Default: the name.

    Attributes:
        finished (dict): the tests that the file held or that were recorded since, by number.
        earlier (set[int]): the numbers of those that another release finished.
    """

    def __init__(
        self, path: str | os.PathLike[str] | None, name: str, test: Callable[..., _Test], noun: str | None = None
    ) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise InputError(f"resume must be the name of a file, not {path!r}.")
        self.finished: dict[int, _Test] = {}
        self.earlier: set[int] = set()
        self._path = None if path is None else Path(path)
        self._format = f"mscrt-{name}"
        self._noun = noun or name
        self._test = test
        self._file: FileIO | None = None
        self._header: dict[str, Any] | None = None
        self._intact = 0
        self._failure: str | None = None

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
            import portalocker

            # Closing alone would leave the lock with any process that was forked meanwhile.
            with self._file, suppress(OSError, portalocker.LockException):
                portalocker.unlock(self._file)

    @property
    def keeps(self) -> bool:
        """Whether there is a file."""
        return self._path is not None

    def seeded(self, options: Options) -> Options:
        """The same options, with the file's seed unless the user has passed one."""
        return options if options._seeded or self._header is None else evolve(options, seed=self._header["seed"])

    def start(
        self, study: Study, options: Options, tests: int, more_data: Iterable[bytes] | None = None, **more: object
    ) -> None:
        """Begin the file, or check that it is of this run, whose `tests` are numbered from 0.

        `more_data` and `more` are the data and options that tell runs apart, beyond the study and `options`.
        """
        if self._path is None:
            return
        studies = [study]
        if study.response and self._header and "release" not in self._header:
            studies += [
                evolve(study, response=evolve(study.response, **each)) for each in earlier_readings(study.response)
            ]
        digests = list(map(study_digest, studies))
        if more_data is not None:
            longer = [hashlib.sha256(digest.encode()) for digest in digests]
            for part in more_data:
                for each in longer:
                    each.update(part)
            digests = [each.hexdigest() for each in longer]
        methods = {role: getattr(options, role) for role in ("family", "statistic")}
        stated = {role: describe(method) for role, method in methods.items()} | more
        stated |= {name: getattr(options, name) for name in ("copies", "sweeps", "early_stop")}
        stated["learner"] = describe(options.learner)
        named = {role: resolve(role, each, options.registry) for role, each in methods.items() if not is_auto(each)}
        code = {role: code_digest(each.plugin) for role, each in named.items()}

        if self._header is None:
            header = {"format": self._format, "version": _VERSION, "release": self._release}
            self._append(header | {"seed": options.seed, "data": digests[0], "options": stated | {"methods": code}})
        else:
            self._require_run(self._header, stated | {"seed": options.seed}, code, digests)
            self.require(self.finished.keys() <= set(range(tests)))
            if len(self.finished) < tests:
                self._append(None)
        if self._failure:
            raise InputError(f"{self._failure} Name another file.")

    def require(self, condition: object) -> None:
        """Refuse the file unless the `finished` tests fit their numbers in this run, as the caller has judged."""
        if not condition:
            raise self._refusal("is damaged: it holds a test that is not of this run")

    def require_same(self, role: str, then: str, now: str) -> None:
        """Refuse the file if `auto` no longer takes the family or statistic that it took for a finished test."""
        if then != now:
            raise self._refusal(f"was written when auto took the {role} {then!r}, and with these plugins it is {now!r}")

    def record(self, number: int, test: _Test) -> None:
        """Add a finished test. If the file cannot take it, the run goes on, and `remarks` says so."""
        self.finished[number] = test
        if self._path is not None and not self._failure:
            self._append({"group": number, "release": self._release} | asdict(test))  # type: ignore[arg-type]

    def remarks(self) -> Iterator[str]:
        """What the result should say of the file, for `Study.remark`."""
        if self._failure:
            yield f"{self._failure} The result is whole, but the file lacks the later tests. Save the result."
        if self.earlier:
            yield Note(
                f"The resume file held {count(len(self.earlier), 'result')} from another release of mscrt than this "
                f"{self._release}, whose defaults and warnings may differ. For the answer of one release, name a new "
                "file."
            )

    def _require_run(
        self, header: dict[str, Any], stated: dict[str, Any], code: dict[str, str], digests: list[str]
    ) -> None:
        recorded = HEADER_DEFAULTS | header["options"] | {"seed": header["seed"]}
        for name, value in stated.items():
            # As text, so that NaN equals itself.
            if json.dumps(recorded.get(name), sort_keys=True) != json.dumps(value, sort_keys=True):
                note = " (a list is an object with its options, which differs from a name)" * isinstance(value, list)
                raise self._refusal(
                    f"was written with other options: {name} was {recorded.get(name)}, not {value}{note}"
                )
        if recorded.get("methods", code) != code:
            raise self._refusal(
                "was written with other code: the family or statistic, or a function or global value that it uses, "
                "has changed"
            )
        if header["data"] not in digests:
            raise self._refusal("was written for other data, groups or graph, or other given columns or dependent rows")

    def _open(self, path: Path) -> None:
        import portalocker

        opening = json.dumps({"format": self._format})[:-1].encode()
        try:
            # Unbuffered, or closing the file would try a failed write again.
            self._file = file = FileIO(path, "r" if path.exists() and not os.access(path, os.W_OK) else "a+")
            try:
                portalocker.lock(file, portalocker.LockFlags.EXCLUSIVE | portalocker.LockFlags.NON_BLOCKING)
            except portalocker.AlreadyLocked:
                raise InputError(f"Another run is using the resume file {path}. Wait, or name a new file.") from None
            except portalocker.LockException:
                # Some network file systems have no locks.
                pass
            file.seek(0)
            if not opening.startswith(content := file.read(len(opening))):
                raise self._refusal(f"is not a record of a {self._noun}")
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

    def _append(self, record: dict[str, Any] | None) -> None:
        """With None, only drop a line that was cut short, which shows whether the file can be written."""
        assert self._file is not None
        line = b"" if record is None else json.dumps(record).encode() + b"\n"
        try:
            self._file.truncate(self._intact)
            written = 0
            while written < len(line):
                written += self._file.write(line[written:])
            os.fsync(self._file.fileno())
            self._intact += written
        except OSError as error:
            self._failure = f"Cannot write the resume file {self._path}: {error.strerror or 'read-only'}."

    def _take(self, record: dict[str, Any]) -> None:
        if self._header is not None:
            number = int(record.pop("group"))
            release = record.pop("release", None)
            self.finished[number] = self._test(**record)
            self.earlier |= {number} if release != self._release else set()
        elif record["version"] not in range(1, _VERSION + 1):
            raise self._refusal(f"has format version {record['version']}, which needs a later mscrt")
        elif (seed := int(record["seed"])) < 0:
            raise ValueError(seed)
        else:
            self._header = record | {"seed": seed, "data": record["data"], "options": dict(record["options"])}

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"The resume file {self._path} {reason}. Repeat the first command, or name a new file.")
