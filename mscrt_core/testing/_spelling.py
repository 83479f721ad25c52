"""Members that look like a misspelt optional member, which the core would pass over in silence.

A name alone proves little, so the value must also be of the type that the member would have.
"""

import inspect
import re
from collections.abc import Collection, Iterator
from os.path import commonprefix
from typing import Any, get_origin, get_type_hints

import numpy as np

from mscrt_core._contract import capabilities as contract
from mscrt_core._contract.summaries import SummaryScorer
from mscrt_core.testing._subject import Subject

# A capability that is not listed here is looked for on every object.
_OWNERS: dict[tuple[str, ...], tuple[type, ...]] = {
    ("family", "statistic", "procedure"): (contract.HasName,),
    ("family", "statistic"): (contract.HasUnsupported,),
    ("family", "update"): (contract.HasAssumption,),
    ("family",): (
        contract.HasDeclines, contract.HasDiagnose, contract.HasFuse, contract.HasLearnGraph,
        contract.HasSimulate,
        contract.HasSimulateDependent, contract.HasStructures,
    ),
    ("update",): (
        contract.HasExact, contract.HasModelFree, contract.HasNote, contract.HasIndependent, contract.HasStuck,
        contract.HasDrawSummaries, contract.HasProjectionTail,
    ),
    ("statistic",): (contract.HasResponses,),
    ("scorer",): (contract.HasBlame, contract.HasLeftover, contract.HasSummaryScorer),
    ("procedure",): (contract.HasAdjustedPvalues, contract.HasErrorRate, contract.HasDependence),
    ("model",): (
        contract.HasFitResponse, contract.HasFollowedColumns,
    ),
    ("reader",): (
        contract.HasCompanions, contract.HasMatchRows, contract.HasReadGraph, contract.HasReadGroups, contract.HasWrite,
    ),
}  # fmt: skip
_PREFIXES = ("is", "has", "get")
# One letter from "note", and what an update in a graph may well call its column.
_WORDS_OF_THE_FIELD = ("node",)
# Shorter names begin too many other words: namespace, notation.
_SHORTEST_STEM = 4


def require_spelling(subject: Subject, owner: object, role: str) -> None:
    """`owner` is the entry under test, or an update or scorer that it made, as `role` says."""
    members = list(optional_members(role))
    known = {member for _, member, _ in members}
    for name in (name for name in dir(owner) if not name.startswith("_") and name not in known):
        for protocol, member, declared in members:
            if _resembles(name, member) and _stands_in(getattr(owner, name, None), owner, member, declared):
                where = "has" if role == subject.chosen.role else f"has {'an' if role == 'update' else 'a'} {role} with"
                raise subject.chosen.fault(
                    f"{where} the member {name!r}, which the core never reads. Rename it to {member!r} "
                    f"(hookspecs.{protocol.__name__}) or, if it is a helper of your own, to '_{name}'."
                )


def optional_members(role: str) -> Iterator[tuple[type, str, Any]]:
    """Each protocol that an object in this role may follow, with the name and the declaration of its member."""
    elsewhere = {protocol for roles, protocols in _OWNERS.items() if role not in roles for protocol in protocols}
    for title, protocol in vars(contract).items():
        if title.startswith("Has") and protocol.__module__ == contract.__name__ and protocol not in elsewhere:
            yield from ((protocol, name, value) for name, value in vars(protocol).items() if not name.startswith("_"))


def _resembles(name: str, member: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).casefold().split("_")
    words = words[1:] if words[0] in _PREFIXES else words
    written = "".join(words)
    meant = member.replace("_", "")
    if written == meant:
        return True
    # A further word makes another name, as in exact_solver.
    if len(words) > member.count("_") + 1 or written in _WORDS_OF_THE_FIELD or written[:1] != meant[0]:
        return False
    stem = meant[:-1]
    return _one_slip(written, meant) or (len(stem) >= _SHORTEST_STEM and written.startswith(stem))


def _one_slip(one: str, other: str) -> bool:
    """Whether a letter was added, dropped or changed, or two were exchanged."""
    for _end in ("front", "back"):
        shared = len(commonprefix([one, other]))  # noqa: RUF071
        one = one[shared:][::-1]
        other = other[shared:][::-1]
    return max(len(one), len(other)) <= 1 or (len(one) == 2 and one == other[::-1])


def _stands_in(value: object, owner: object, member: str, declared: Any) -> bool:
    """Whether `value` could serve as the member, and the owner has none that makes it needless."""
    present = getattr(owner, member, None)
    if not isinstance(declared, property):
        return present is None and _takes_the_arguments(value, declared)
    expected = get_type_hints(declared.fget)["return"]
    if expected is bool:
        # A flag that is inherited may be the very one that was to be overruled.
        return isinstance(value, bool | np.bool_) and bool(value != present)
    if present is not None or value is None:
        return False
    if isinstance(value, SummaryScorer):
        return member == "summary_scorer"
    if get_origin(expected) is Collection:
        return isinstance(value, tuple | list | set | frozenset) and all(isinstance(v, str | None) for v in value)
    return isinstance(value, expected) if expected in (str, int, float) else not callable(value)


def _takes_the_arguments(value: Any, declared: Any) -> bool:
    _self, *parameters = inspect.signature(declared).parameters.values()
    keywords = {each.name: None for each in parameters if each.kind is each.KEYWORD_ONLY}
    try:
        inspect.signature(value).bind(*[None] * (len(parameters) - len(keywords)), **keywords)
    except (TypeError, ValueError):
        return False
    return True
