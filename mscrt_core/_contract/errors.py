"""The errors and the warning that the framework raises, and the phrases that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class PluginError(InputError):
    """A plugin broke its contract. The message names the plugin and what its author must fix."""


class ValidityWarning(UserWarning):
    """The category in which a result's `warnings` are also issued, once for each call."""


def listing(names: Iterable[object], limit: int = 6, *, quoted: bool = True) -> str:
    """List names for a message, cutting a long list short.

    Args:
        names: of columns, groups or the like.
        limit: the most to spell out.
        quoted: whether to put text in quotes.

    Returns:
        The names, separated by commas.

    Examples:
        >>> from mscrt_core.display import listing
        >>> print(listing(["age", "sex", "dose"], 2))
        'age', 'sex' and 1 more
    """
    words = list(map(repr if quoted else str, names))
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def count(number: int, noun: str) -> str:
    """Put a number before a noun.

    Args:
        number: how many.
        noun: in the singular. Its plural must end in s.

    Returns:
        The phrase.

    Examples:
        >>> from mscrt_core.display import count
        >>> count(1, "row"), count(1200, "row")
        ('1 row', '1,200 rows')
    """
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Guess what a misspelt name stands for.

    Args:
        name: what the user wrote.
        choices: the names that exist.

    Returns:
        A sentence to append to a message, or nothing if no choice is close.

    Examples:
        >>> from mscrt_core.display import suggestion
        >>> suggestion("Wieght", ["height", "weight"])
        " Did you mean 'weight'?"
    """
    folded = {str(choice).casefold(): choice for choice in choices}
    close = get_close_matches(str(name).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def names(items: Iterable[object]) -> str:
    """A list for a summary, where quotes would be in the way."""
    return listing(items, 10, quoted=False)
