"""Refusing continuous columns, in the same words everywhere."""

from collections.abc import Iterable

from mscrt_core import Column, Layout


def continuous_among(columns: Iterable[Column]) -> str | None:
    """A clause that names the continuous ones among `columns`, if there are any."""
    names = list(dict.fromkeys(column.name for column in columns if column.kind == "continuous"))
    if not names:
        return None
    rest = f" and {len(names) - 4} more" if len(names) > 4 else ""
    return f"{', '.join(map(repr, names[:4]))}{rest} {'is' if len(names) == 1 else 'are'} continuous"


def needs_discrete(columns: Iterable[Column]) -> str | None:
    if found := continuous_among(columns):
        return f"it needs discrete or categorical columns, but {found}; use the family 'mixed'"
    return None


def surrounding(layout: Layout) -> list[Column]:
    """The neighbours of the movable target columns, other than those columns."""
    target, given = layout.outside(layout.movable)
    return [layout.target[j] for j in target] + [layout.given[j] for j in given]


def involved(layout: Layout) -> list[Column]:
    """The movable target columns and their neighbours."""
    return [layout.target[j] for j in layout.movable] + surrounding(layout)
