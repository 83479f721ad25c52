"""Compiled loops, with a cache that is never stale and never in the way."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import cache
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_listeners: list[object] = []


def kernel(function: _Function) -> _Function:
    """Compile with numba, releasing the GIL. Sums may be reordered; NaN and infinity keep their meaning.

    The machine code is cached beside the source or, failing that, in the user's cache folder. Where neither
    can be written, it is compiled in each process. It is compiled anew if the cache is damaged, or if a kernel or
    constant that it uses has changed. Decorate in a module that is imported on first use.

    Args:
        function: one that numba can compile without Python objects.

    Returns:
        The same function, which compiles on its first call.

    Examples:
        >>> from mscrt_core.arrays import kernel
        >>> @kernel
        ... def triangle(count):
        ...     return sum(range(count + 1))
        >>> triangle(4)
        10
    """
    import numba

    compiled = numba.njit(**_OPTIONS)(function)
    # numba raises RuntimeError if it finds no folder to write to.
    with suppress(RuntimeError):
        compiled._cache = _cache_type()(function)
    return cast(_Function, compiled)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say on stderr that kernels compile, even where that is no terminal or notebook."""
    _listeners.append(None)
    try:
        yield
    finally:
        _listeners.pop()


@cache
def _announce() -> None:
    if sys.stderr is not None and (_listeners or sys.stderr.isatty() or "ipykernel" in sys.modules):
        print("mscrt is compiling some loops for this machine. That takes some seconds, once.", file=sys.stderr)


@cache
def _cache_type() -> Any:
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):  # type: ignore[misc]
        """numba's own looks only at the file of the kernel itself, and passes on any error."""

        def _index_key(self, signature: Any, codegen: Any) -> Any:
            uses = hashlib.sha256(repr([sorted(_OPTIONS["fastmath"]), *_parts(self._py_func, set())]).encode())
            return super()._index_key(signature, codegen), uses.hexdigest()

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                found = super().load_overload(signature, context)
            except Exception:
                found = None
                with suppress(OSError):
                    self.flush()
            if found is None:
                _announce()
            return found

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with suppress(Exception):
                super().save_overload(signature, compiled)

    return Cache


def names_in(code: CodeType) -> set[str]:
    """The globals and attributes that some code may use, in the functions nested in it too."""
    return set(code.co_names).union(*(names_in(each) for each in code.co_consts if isinstance(each, CodeType)))


def _parts(value: Any, seen: set[int]) -> Iterator[object]:
    """All that numba builds into the code of a function: its own, that of its callees, and the global constants."""
    value = getattr(value, "py_func", value)
    if isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _parts(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield from (part for each in value for part in _parts(each, seen))
    elif isinstance(value, np.ndarray):
        yield value.shape, value.dtype.str, value.tobytes()
    elif isinstance(value, Enum):
        yield from _parts(value.value, seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        yield value
    elif isinstance(value, type):
        yield from _parts(tuple(value), seen) if issubclass(value, Enum) else [value.__qualname__]
    elif hasattr(value, "__globals__") and id(value) not in seen:
        seen.add(id(value))
        names = names_in(value.__code__)
        used = [value.__globals__[name] for name in sorted(names & value.__globals__.keys())]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        # The list grows as it is walked, which reaches package.module.NAME at any depth.
        modules = {id(np)}
        for each in used:
            if isinstance(each, ModuleType) and id(each) not in modules:
                modules.add(id(each))
                used += [vars(each)[name] for name in sorted(names & vars(each).keys())]
        yield from _parts((value.__code__, value.__defaults__, *used), seen)
