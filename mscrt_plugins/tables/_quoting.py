"""Names as messages quote them."""

from collections.abc import Iterable

_SHOWN = 6


def listing(names: Iterable[object]) -> str:
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - _SHOWN} more" if len(quoted) > _SHOWN else ""
    return ", ".join(quoted[:_SHOWN]) + rest
