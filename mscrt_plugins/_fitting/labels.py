"""Labels for the plots of results."""

from collections import defaultdict
from collections.abc import Iterable


def _shortened(name: str, most: int) -> str:
    """Cut the middle out of a long name, as its two ends tell it from its neighbours."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def short_labels(names: Iterable[object], most: int = 36) -> list[str]:
    """Shorten names for a plot. Those that would then look alike show the part in which they differ.

    Args:
        names: of columns, groups or levels.
        most: about how many letters each may have.

    Returns:
        A label for each.

    Examples:
        >>> from mscrt_core.display import short_labels
        >>> short_labels(["age", "systolic pressure at rest"], 16)
        ['age', 'systolic…at rest']
    """
    whole = list(map(str, names))
    alike = defaultdict(set)
    shown: dict[str, str] = {}
    for name in whole:
        alike[_shortened(name, most)].add(name)
    for short, group in alike.items():
        shared = next((k for k, letters in enumerate(zip(*group, strict=False)) if len(set(letters)) > 1), 0)
        start = max(most // 3, shared - most // 3)
        cut = {name: f"{name[: most // 3]}…{name[start : start + 2 * most // 3]}…" for name in group}
        distinct = len(set(cut.values())) == len(group)
        shown |= {name: short if len(group) == 1 else cut[name] if distinct else name for name in group}
    return [shown[name] for name in whole]
