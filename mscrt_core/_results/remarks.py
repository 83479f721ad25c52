"""What a selection repeats of the remarks on its groups."""

from collections.abc import Hashable, Iterator, Sequence

from mscrt_core._contract.errors import listing
from mscrt_core._results.selection import GroupTest

_GROUP_WARNINGS_SHOWN = 3


def group_warnings(names: Sequence[Hashable], tests: Sequence[GroupTest], mask: Sequence[bool]) -> Iterator[str]:
    """Those of selected groups come first, as they bear on the discoveries."""
    warned = sorted((j for j, test in enumerate(tests) if test.warnings), key=lambda j: not mask[j])
    for j in warned[:_GROUP_WARNINGS_SHOWN]:
        yield from (f"Group {names[j]!r}: {warning}" for warning in tests[j].warnings)
    if rest := [names[j] for j in warned[_GROUP_WARNINGS_SHOWN:]]:
        yield f"The groups {listing(rest)} also have warnings, which `tests` (--json) holds."
