"""Results that are kept while the object that they were computed from lives.

Threads may race to compute one. They get equal results, so no lock is needed.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def kept_with_argument(compute: Callable[[_Key], _Value]) -> Callable[[_Key], _Value]:
    """The result must not refer to the argument, which would then never be freed."""
    known = WeakKeyDictionary[Any, _Value]()

    @wraps(compute)
    def kept(argument: _Key) -> _Value:
        found = known.get(argument)
        return known.setdefault(argument, compute(argument)) if found is None else found

    return kept


class kept_property(Generic[_Value]):
    """`functools.cached_property` without its lock, which Python 3.11 shares among all instances and threads."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute

    def __get__(self, instance: object, owner: type) -> _Value:
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
