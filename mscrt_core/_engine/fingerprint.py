"""What tells one run from another, equally in any process: digests of its data, its options and their code."""

import hashlib
import json
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from attrs import asdict, has

from mscrt_core._contract.compiling import names_in
from mscrt_core._data.dependence import structure_bytes
from mscrt_core._data.study import Study
from mscrt_core._registry.responses import FIRST_FORMS

_DEEPEST = 40
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
# A new release of these is told by its number, and may go on with an earlier one's file.
_OURS = ("mscrt_core", "mscrt_plugins")


def study_digest(study: Study) -> str:
    """Resume files hold it, so it must not change."""
    digest = hashlib.sha256()
    described = [(str(column.name), column.kind, [str(level) for level in column.levels]) for column in study.table]
    # The digest is of what the user passed, whatever `auto` makes of it.
    response = study.response._unordered() if study.response and study.response._implied else study.response
    kind = "continuous" if study._recognized_count else response and response.kind
    digest.update(json.dumps([described, study.labelled, kind, [at.tolist() for at in study.targets]]).encode())
    for j in range(len(study.table)):
        values = study.table.take([j]).values
        # Imputed values depend on rounding, so the gaps stand in their place.
        values = values if study.gaps is None else np.where(study.gaps.absent[:, [j]], np.inf, values)
        digest.update(values.astype("<f8").tobytes())
        if study._graph is not None:
            digest.update(np.append(study._graph.neighbours(j), -1).astype("<i8").tobytes())
    if study.given is not None:
        digest.update(json.dumps(study.given.tolist()).encode())
    digest.update(structure_bytes(study.structure))
    if response is not None:
        for part in (response.values, response.event, response.exposure, response.start, response.subjects):
            digest.update(b"" if part is None else part.astype("<f8").tobytes())
    if study.gaps is not None:
        digest.update(np.nan_to_num(study.gaps.without_response, nan=np.inf).astype("<f8").tobytes())
    if study.strata is not None:
        digest.update(b"randomized" + study.strata.astype("<i8").tobytes())
    if study.weights is not None:
        digest.update(b"weights" + study.weights.round(9).astype("<f8").tobytes())
    return digest.hexdigest()


def describe(value: Any, within: tuple[int, ...] = ()) -> Any:
    """An option as a JSON value that a message can show. Files of format 1 hold these, so they must not change."""
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str):
        return value.casefold()
    if id(value) in within or len(within) > _DEEPEST:
        return "..."
    inner = partial(describe, within=(*within, id(value)))
    if hasattr(value, "__array__"):
        return hashlib.sha256(repr(np.asarray(value).tolist()).encode()).hexdigest()
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, FunctionType):
        enclosed = [each for each in _enclosed(value) if each is not value]
        return inner([value.__qualname__, value.__code__, value.__defaults__, enclosed])
    if isinstance(value, CodeType):
        return inner([hashlib.sha256(value.co_code).hexdigest(), value.co_names, value.co_consts])
    if has(type(value)):
        return inner([type(value).__name__, _fields(value)])
    if hasattr(value, "get_params") and not isinstance(value, type):
        return inner([type(value).__name__, value.get_params(deep=False)])
    if hasattr(value, "__name__"):
        return value.__name__
    return inner([type(value).__name__, getattr(value, "__dict__", None)])


def _fields(value: Any) -> dict[str, Any]:
    """Those of an attrs object. A built-in statistic that has come to take more forms of response is still the same."""
    found = asdict(value, recurse=False)
    if _package(type(value)) in _OURS and "responses" in found:
        found["responses"] = tuple(form for form in found["responses"] if form in FIRST_FORMS)
    return found


def code_digest(plugin: Any, *, nested: bool = True) -> str:
    """Of an object, its methods, and the functions and global values that they use.

    Code is followed in the object's own package and in the user's files. Other libraries count by name. A global is
    followed through `nested` modules, as in package.module.NAME; the resume files of 0.2 hold the digest without.
    """
    owner = getattr(plugin, "function", plugin)
    return _Walker(_package(owner if isinstance(owner, FunctionType) else type(owner)), nested).digest(plugin)


class _Walker:
    def __init__(self, package: str, nested: bool) -> None:
        self._package = package
        self._nested = nested
        self._depth = 0
        # The values are kept, so that no other takes their id.
        self._seen: dict[int, tuple[Any, str]] = {}

    def digest(self, value: Any) -> str:
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return repr(value)
        if id(value) not in self._seen and self._depth < _DEEPEST:
            self._seen[id(value)] = value, "..."
            self._depth += 1
            parts = [self.digest(part) for part in self._parts(value)]
            parts = sorted(parts) if isinstance(value, set | frozenset) else parts
            self._depth -= 1
            self._seen[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._seen.get(id(value), (None, "..."))[1]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple | set | frozenset):
            return list(value)
        if isinstance(value, Mapping):
            return [part for item in value.items() for part in item]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, type | FunctionType) and not self._follows(value):
            return [value.__qualname__]
        if isinstance(value, type):
            return [value.__qualname__, value.__bases__, {k: v for k, v in vars(value).items() if _is_written(k, v)}]
        if isinstance(value, FunctionType):
            return [value.__code__, value.__defaults__, value.__kwdefaults__, _enclosed(value), self._globals(value)]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property):
            return [value.fget]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if hasattr(value, "__array__"):
            array = np.asarray(value)
            return [array.shape, array.tolist() if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()]
        if has(type(value)):
            return [type(value), _fields(value)]
        if hasattr(value, "get_params"):
            return [type(value), value.get_params(deep=False)]
        if not self._follows(type(value)):
            return [type(value), getattr(value, "__name__", None)]
        slots = [name for base in type(value).__mro__ for name in vars(base).get("__slots__", ()) if name[:2] != "__"]
        return [type(value), getattr(value, "__dict__", None), [getattr(value, name, None) for name in slots]]

    def _globals(self, function: FunctionType) -> dict[str, Any]:
        names = names_in(function.__code__)
        used = {name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())}
        waiting: list[tuple[str, Any, tuple[ModuleType, ...]]] = [(name, value, ()) for name, value in used.items()]
        for name, module, within in waiting:
            if isinstance(module, ModuleType) and module not in within and self._follows(module):
                inner = {f"{name}.{each}": vars(module)[each] for each in sorted(names & vars(module).keys())}
                used |= inner
                waiting += [(*item, (*within, module)) for item in inner.items() if self._nested]
        return used

    def _follows(self, value: Any) -> bool:
        if (package := _package(value)) in _OURS or package in sys.stdlib_module_names:
            return False
        return package == self._package or not str(getattr(sys.modules.get(package), "__file__", "")).startswith(
            _LIBRARIES
        )


def _package(value: Any) -> str:
    return str(value.__name__ if isinstance(value, ModuleType) else value.__module__).partition(".")[0]


def _is_written(name: str, member: Any) -> bool:
    """Whether a member of a class is its author's, and not Python's or that of attrs."""
    generated = isinstance(member, FunctionType) and member.__code__.co_filename.startswith("<attrs")
    return not generated and (name in ("__init__", "__call__") or not name.startswith(("__", "_abc_")))


def _enclosed(function: FunctionType) -> list[Any]:
    found = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            found.append(cell.cell_contents)
    return found
