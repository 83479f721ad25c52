"""From a name, an object, a function or "auto" to the family, statistic or procedure that will run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core._context import Context, Layout
from mscrt_core._errors import InputError, PluginError
from mscrt_core._registry import Entry, Registry
from mscrt_core._response import RESPONSE_KINDS
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Family, Scorer, Statistic

_Plugin = TypeVar("_Plugin")
_MEMBERS = {
    "family": ("updates",),
    "statistic": ("prepare",),
    "procedure": ("select", "smallest_threshold", "guarantee", "randomized"),
}
_PLAIN_RESPONSES = ("continuous", "binary", "multiclass", "count")

FamilyLike = str | Family
StatisticLike = str | Statistic | Callable[[Floats, Floats, Any], float]


@frozen
class Chosen(Generic[_Plugin]):
    """A plugin's object, with the words that name it in results and errors."""

    plugin: _Plugin
    role: str
    name: str
    origin: str

    def fault(self, problem: str) -> PluginError:
        return PluginError(f"The {self.role} {self.name!r} ({self.origin}) {problem}")

    @contextmanager
    def running(self) -> Iterator[None]:
        """Name the plugin in whatever unexpected error its code raises."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            if "read-only" in str(error) or "readonly" in str(error):
                raise self.fault(
                    "tried to change its input, or a column that it does not own. Work on a copy; "
                    "an update returns the new values of its own columns."
                ) from error
            raise self.fault(f"failed with {type(error).__name__}: {error}") from error


@frozen
class FunctionStatistic:
    """A plain function f(x_target, x_given, y), called once for each candidate."""

    function: Callable[[Floats, Floats, Any], float]
    responses = (*RESPONSE_KINDS, None)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        given, y = context.given.values, None
        if context.layout.response is not None:
            response = context.response
            y = response.values if response.event is None else np.column_stack([response.values, response.event])
        return lambda candidates: np.array([self.function(each.copy(), given, y) for each in candidates])


def choose_family(family: FamilyLike, layout: Layout) -> Chosen[Family]:
    return _choose("family", family, layout)


def choose_statistic(statistic: StatisticLike, layout: Layout) -> Chosen[Statistic]:
    return _choose("statistic", statistic, layout)


def resolve(role: str, wanted: Any, registry: Registry) -> Chosen[Any]:
    """Build a named entry or adopt an object, and check that it has the members of its role."""
    if isinstance(wanted, str):
        return _built(registry._find(role, wanted), {}, registry)
    if isinstance(wanted, type):
        raise InputError(f"{role} is the class {wanted.__name__}; pass an instance, {wanted.__name__}().")
    if role == "statistic" and callable(wanted) and not hasattr(wanted, "prepare"):
        return Chosen(FunctionStatistic(wanted), role, getattr(wanted, "__name__", "function"), "your function")
    name, module = str(getattr(wanted, "name", type(wanted).__name__)), type(wanted).__module__
    for entry in registry._entries:
        if entry.role == role and entry.factory is type(wanted) and not hasattr(wanted, "name"):
            return _complete(Chosen(wanted, role, entry.name, entry.origin))
    return _complete(Chosen(wanted, role, name, f"from {module}"))


def is_auto(wanted: object) -> bool:
    return isinstance(wanted, str) and wanted.strip().casefold() == "auto"


def _built(entry: Entry, options: Any, registry: Registry) -> Chosen[Any]:
    return _complete(Chosen(registry._build(entry, options), entry.role, entry.name, entry.origin))


def _complete(chosen: Chosen[Any]) -> Chosen[Any]:
    if lacking := [member for member in _MEMBERS[chosen.role] if not hasattr(chosen.plugin, member)]:
        raise chosen.fault(
            f"has no {' or '.join(lacking)}. Pass a registered name, or an object that follows "
            f"mscrt_core.hookspecs.{chosen.role.title()}."
        )
    return chosen


def _choose(role: str, wanted: Any, layout: Layout) -> Chosen[Any]:
    registry = layout.registry
    if not is_auto(wanted):
        chosen = resolve(role, wanted, registry)
        if reason := objection(chosen, layout):
            raise InputError(f"The {role} {chosen.name!r} cannot be used: {reason.rstrip('.')}.")
        return chosen
    # Entries are ranked from the special to the general, so the last objection is the one to act on.
    last = "none that is loaded suits these columns"
    for entry in registry._ranked(role):
        options = entry.auto(layout) if entry.auto else {}
        chosen = _built(registry._find(role, entry.name), options or {}, registry)
        reason = objection(chosen, layout)
        if not reason and options is not None:
            return chosen
        last = reason or last
    raise InputError(f"No {role} fits: {last.rstrip('.')}.{registry._absent()}")


def objection(chosen: Chosen[Any], layout: Layout) -> str | None:
    """Why the family or statistic cannot serve this layout, if it cannot."""
    if chosen.role == "statistic":
        kinds = tuple(getattr(chosen.plugin, "responses", _PLAIN_RESPONSES)) or (None,)
        if layout.response is None and None not in kinds:
            return "it needs a response, and a goodness-of-fit test has none. Use a fit statistic"
        if kinds == (None,) and layout.response is not None:
            return "it measures the fit of a graph and takes no response. Use it in goodness_of_fit"
        if layout.response not in kinds:
            takes = ", ".join(map(str, kinds))
            return f"it does not take a {layout.response} response, only: {takes}. Use statistic='auto'"
    with chosen.running():
        return chosen.plugin.unsupported(layout) if hasattr(chosen.plugin, "unsupported") else None
