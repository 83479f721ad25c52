"""What tells one run from another, equally in any process: digests of its data, its options and their code."""

import hashlib
import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from attrs import asdict, has

from mscrt_core._contract.migrations import recorded_fields
from mscrt_core._data.dependence import structure_bytes
from mscrt_core._data.study import Study

_DEEPEST = 40
# A new release of these is told by its number, and may go on with an earlier one's file.
_OURS = ("mscrt_core", "mscrt_plugins")


def study_digest(study: Study) -> str:
    """Resume files hold it, so it must not change."""
    digest = hashlib.sha256()
    described = [(str(column.name), column.kind, [str(level) for level in column.levels]) for column in study.table]
    response = study.response
    digest.update(
        json.dumps([described, study.labelled, study.response_kind, [at.tolist() for at in study.targets]]).encode()
    )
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
        fields = asdict(value, recurse=False)
        return inner([type(value).__name__, recorded_fields(fields) if _package(type(value)) in _OURS else fields])
    if hasattr(value, "get_params") and not isinstance(value, type):
        return inner([type(value).__name__, value.get_params(deep=False)])
    if hasattr(value, "__name__"):
        return value.__name__
    return inner([type(value).__name__, getattr(value, "__dict__", None)])


def fingerprint(*values: Any) -> str:
    """Take a digest that is the same in any process, to key a cache with.

    Args:
        *values: options, families or statistics. The code of a function or object counts too.

    Returns:
        Text that changes with any of them.

    Examples:
        >>> from mscrt_core.engine import fingerprint
        >>> fingerprint({"copies": 99}) == fingerprint({"copies": 99}) != fingerprint({"copies": 199})
        True
    """
    return hashlib.sha256(json.dumps([describe(values), *map(code_digest, values)]).encode()).hexdigest()


def code_digest(plugin: Any) -> str:
    """Of a function or object, its class's methods, the globals that those name, and its package's version.

    A pickle will not do, as that of a notebook's function or a script's class differs in every process.
    """
    import joblib

    owner = getattr(plugin, "function", plugin)
    package = _package(owner if isinstance(owner, FunctionType) else type(owner))
    if package in _OURS:
        return ""
    values = [owner, *(each for name, each in vars(type(owner)).items() if name[:2] != "__" or name == "__call__")]
    # The list grows as it is walked, and so reaches the helpers that helpers call.
    for each in values:
        if isinstance(each, FunctionType) and _package(each) == package:
            named = (each.__globals__.get(name) for name in sorted(_names_in(each.__code__)))
            values += [value for value in named if all(value is not known for known in values)]
    values = [sorted(map(repr, each)) if isinstance(each, set | frozenset) else each for each in values]
    release = getattr(sys.modules.get(package), "__version__", None)
    return str(joblib.hash(json.dumps(describe([plugin, values, release]))))


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(each) for each in code.co_consts if isinstance(each, CodeType)))


def _package(value: Any) -> str:
    return str(value.__module__).partition(".")[0]


def _enclosed(function: FunctionType) -> list[Any]:
    found = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            found.append(cell.cell_contents)
    return found
