"""What a selection repeats of the remarks on its groups."""

from collections.abc import Hashable, Iterator, Sequence

from mscrt_core.display import count, listing
from mscrt_plugins.selection._result import GroupTest

_GROUP_WARNINGS_SHOWN = 3
_GROUP_NOTES_SHOWN = 4
_GROUPS_NAMED = 3


def group_warnings(names: Sequence[Hashable], tests: Sequence[GroupTest], mask: Sequence[bool]) -> Iterator[str]:
    """Those of selected groups come first, as they bear on the discoveries."""
    warned = sorted((j for j, test in enumerate(tests) if test.warnings), key=lambda j: not mask[j])
    for j in warned[:_GROUP_WARNINGS_SHOWN]:
        yield from (f"Group {names[j]!r}: {warning}" for warning in tests[j].warnings)
    if rest := [names[j] for j in warned[_GROUP_WARNINGS_SHOWN:]]:
        yield f"The groups {listing(rest)} also have warnings, which `tests` (--json) holds."


def group_notes(names: Sequence[Hashable], notes: Sequence[Sequence[str]], noun: str) -> Iterator[str]:
    """Each note once, the most common first. Notes that name a column or a number may differ for every group."""
    sharing: dict[str, list[Hashable]] = {}
    for name, own in zip(names, notes, strict=True):
        for note in dict.fromkeys(own):
            sharing.setdefault(note, []).append(name)
    ranked = sorted(sharing.items(), key=lambda item: -len(item[1]))
    for note, groups in ranked[:_GROUP_NOTES_SHOWN]:
        whose = f"Group{'s' * (len(groups) > 1)} {listing(groups, _GROUPS_NAMED)}: "
        yield note if len(groups) == len(names) else whose + note
    if rest := ranked[_GROUP_NOTES_SHOWN:]:
        yield f"`tests` (--json) holds {count(len(rest), f'more {noun}')} on the groups."
