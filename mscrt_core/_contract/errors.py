"""The two errors that the framework raises, and the phrases that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class PluginError(InputError):
    """A plugin broke its contract. The message names the plugin and what its author must fix."""


def listing(names: Iterable[object], limit: int = 6) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Return " Did you mean ...?" if one of `choices` is close to `name`, else nothing."""
    folded = {str(choice).casefold(): choice for choice in choices}
    close = get_close_matches(str(name).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""
