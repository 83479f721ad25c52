"""From a name, an object, a function or "auto" to the family, statistic or procedure that will run."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.family import Family
from mscrt_core._contract.layout import Covariates, Layout
from mscrt_core._contract.statistic import Context, Scorer, Statistic
from mscrt_core._contract.structure import OPTIONS, STRUCTURE_FORMS
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.entries import Entry
from mscrt_core._registry.registry import AbsentEntryError, Registry
from mscrt_core._registry.responses import PLAIN_FORMS, form_words, forms_taken

_MEMBERS = {
    "family": ("updates",),
    "statistic": ("prepare",),
    "procedure": ("select", "smallest_threshold", "guarantee", "randomized"),
    "reader": ("recognizes", "read"),
    "transform": ("apply",),
    "model": ("smoothers", "log_ratio", "predictor", "simulator"),
    "imputer": ("impute", "test"),
    "check": (),
    "command": (),
}

FamilyLike = str | Family
StatisticLike = str | Statistic | Callable[[Floats, Floats, Any], float]


@frozen
class FunctionStatistic:
    """A plain function f(x_target, x_given, y), called once for each candidate."""

    function: Callable[[Floats, Floats, Any], float]
    responses = (*PLAIN_FORMS, "ordinal", None)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        given = context.given.values
        y = None
        if context.layout.response is not None:
            response = context.response
            y = response.values if response.event is None else np.column_stack([response.values, response.event])
        return lambda candidates: np.array([self.function(each.copy(), given, y) for each in candidates])


def resolve(role: str, wanted: Any, registry: Registry) -> Chosen[Any]:
    """Build a named entry or adopt an object, and check that it has the members of its role."""
    if isinstance(wanted, str):
        return _built(registry._find(role, wanted), {}, registry)
    if isinstance(wanted, type):
        raise InputError(f"{role} is the class {wanted.__name__}; pass an instance, {wanted.__name__}().")
    if role == "statistic" and callable(wanted) and not hasattr(wanted, "prepare"):
        return Chosen(FunctionStatistic(wanted), role, getattr(wanted, "__name__", "function"), "your function")
    adopted = Chosen(wanted, role, type(wanted).__name__, f"from {type(wanted).__module__}")
    if (name := Members(adopted).get("name")) is not None:
        return _complete(evolve(adopted, name=name))
    for entry in registry._entries:
        if entry.role == role and entry.factory is type(wanted):
            return _complete(Chosen(wanted, role, entry.name, entry.origin))
    return _complete(adopted)


def is_auto(wanted: object) -> bool:
    """Tell whether an option is left to the library.

    Args:
        wanted: a family, a statistic or a number of copies.

    Returns:
        Whether it is "auto", in any letter case.

    Examples:
        >>> from mscrt_core.engine import is_auto
        >>> is_auto(" Auto"), is_auto("mvn")
        (True, False)
    """
    return isinstance(wanted, str) and wanted.strip().casefold() == "auto"


def _built(entry: Entry, options: Any, registry: Registry) -> Chosen[Any]:
    return _complete(Chosen(registry._build(entry, options), entry.role, entry.name, entry.origin))


def _complete(chosen: Chosen[Any]) -> Chosen[Any]:
    if lacking := [member for member in _MEMBERS[chosen.role] if not hasattr(chosen.plugin, member)]:
        raise chosen.fault(
            f"has no {' or '.join(lacking)}. Pass a registered name, or an object that follows "
            f"mscrt_core.hookspecs.{'ResponseModel' if chosen.role == 'model' else chosen.role.title()}."
        )
    return chosen


def choose_family(wanted: FamilyLike, covariates: Covariates, registry: Registry) -> tuple[Chosen[Family], str | None]:
    """The family that will run and, where `auto` passed over a stronger one, a clause that says why."""
    fitting = _fitting("family", wanted, covariates.layout, registry)
    if not is_auto(wanted):
        return next(fitting), None
    declined: list[tuple[Chosen[Family], str]] = []
    for family in fitting:
        # No other family would do better where every target column is constant, or where the model is under test.
        asked = covariates.layout.movable and not covariates.layout.checks_graph
        if reason := Members(family).call("declines", covariates) if asked else None:
            declined.append((family, reason.rstrip(".")))
        elif declined:
            return family, f"because {declined[0][1]}"
        else:
            return family, None
    return declined[0][0], f"as no other fits, although {declined[0][1]}"


def auto_family(covariates: Covariates) -> Chosen[Family]:
    """Choose a family as `auto` does, for a family that hands other rows or columns over.

    Args:
        covariates: what the chosen family is to be shown.

    Returns:
        The family, with its name.

    Examples:
        >>> from mscrt_core.engine import Options, Target, auto_family, load
        >>> options = Options.of({})
        >>> study = load([[1.5], [2.0], [4.0]], [1.0, 3.0, 2.5], {"target": 0}, options)
        >>> auto_family(Target(study, study.targets[0], options).covariates).role
        'family'
    """
    return choose_family("auto", covariates, cast(Registry, covariates.layout.registry))[0]


def first_fitting(role: str, wanted: Any, layout: Layout, registry: Registry) -> Chosen[Any]:
    """The family or statistic that was named, or the best that suits these kinds and shapes."""
    return next(_fitting(role, wanted, layout, registry))


def _fitting(role: str, wanted: Any, layout: Layout, registry: Registry) -> Iterator[Chosen[Any]]:
    """Yield the entries that may serve, best first, and raise if there is none."""
    if not is_auto(wanted):
        chosen = resolve(role, wanted, registry)
        if reason := objection(chosen, layout):
            raise InputError(f"The {role} {chosen.name!r} cannot be used: {reason.rstrip('.')}.")
        yield chosen
        return
    # Entries are ranked from the special to the general, so the last objection is the one to act on.
    last = "none that is loaded suits these columns"
    found = False
    if role == "family" and layout.structure is not None:
        last = f"none that is loaded handles {OPTIONS[layout.structure.form]}"
    if subjects := role == "family" and layout.baseline is not None:
        last = "none that is loaded handles a target that is constant within the subjects of start-stop rows"
    for entry in registry._ranked(role):
        options = entry.auto(layout) if entry.auto else {}
        chosen = _built(registry._find(role, entry.name), options or {}, registry)
        if subjects and "start-stop" not in Members(chosen).get("structures", ()):
            continue
        try:
            reason = objection(chosen, layout)
        except AbsentEntryError as error:
            # It would hand these columns to a plugin that is not loaded.
            reason = f"{entry.name!r} lacks a part. {str(error).removesuffix(registry._absent())}"
        if not reason and options is not None:
            found = True
            yield chosen
        if reason and not _ignores_structure(chosen, layout):
            last = reason
    if not found:
        raise InputError(f"No {role} fits: {last.rstrip('.')}.{registry._absent()}")


def structures_of(family: Chosen[Family]) -> tuple[str, ...]:
    """The forms of `Structure` that the family handles. Start-stop rows have none, but a `Layout.baseline`."""
    members = Members(family)
    kinds = tuple(kind for kind in members.get("structures", ()) if kind != "start-stop")
    members.require(
        set(kinds) <= set(STRUCTURE_FORMS), "structures is", kinds, f"a tuple of kinds among {STRUCTURE_FORMS}"
    )
    return kinds


def _ignores_structure(chosen: Chosen[Any], layout: Layout) -> str | None:
    """Any statistic is valid with any rows, but a family must have said that it handles them."""
    if chosen.role != "family" or layout.structure is None or layout.structure.form in structures_of(chosen):
        return None
    return (
        f"it does not handle {OPTIONS[layout.structure.form]} (see its `structures`), so its copies would be wrong. "
        "Use family='auto'"
    )


def objection(chosen: Chosen[Any], layout: Layout) -> str | None:
    """Why the family or statistic cannot serve this layout, if it cannot."""
    if layout.weights is not None and not Members(chosen).get("weighted"):
        remedy = "Leave out weights= (--weights)" if layout.checks_graph else f"Use {chosen.role}='auto'"
        return f"it does not take sampling weights, as it has no `weighted = True`. {remedy}"
    if chosen.role == "statistic":
        kinds = forms_taken(chosen)
        if layout.response is None and None not in kinds:
            return (
                "it needs a response, and a goodness-of-fit test has none. Use a goodness-of-fit statistic, such as "
                "'f-sum'"
            )
        if kinds == (None,) and layout.response is not None:
            return "it measures the fit of a graph and takes no response. Use it in goodness_of_fit"
        if layout.response not in kinds:
            takes = ", ".join(map(str, kinds))
            classes = layout.response == "ordinal" and "multiclass" in kinds
            remedy = "Use statistic='auto'" + ", or pass response(y, 'multiclass') to ignore the order" * classes
            return f"it does not take {form_words(layout.response)}, only: {takes}. {remedy}"
    return _ignores_structure(chosen, layout) or Members(chosen).call("unsupported", layout)
