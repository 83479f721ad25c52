"""The three kinds of validity that a p-value may have."""

from collections.abc import Iterable
from difflib import SequenceMatcher
from typing import Any, Literal

from mscrt_core._contract.errors import count, listing

Validity = Literal["model-free", "model", "approximate"]

# From the strongest to the weakest.
_MEANINGS: dict[Validity, str] = {
    "model-free": "exact, with no model of the target",
    "model": "exact under a model of the target",
    "approximate": "the p-value is not exact",
}
_STRONGEST_FIRST = tuple(_MEANINGS)
# Assumptions that share more of their words than this differ only in their terms.
_SAME_MODEL = 0.7
_MODELS_SHOWN = 3


def weakest(grades: Iterable[Validity]) -> Validity:
    """Find the validity of an answer that rests on several tests.

    Args:
        grades: those of the tests.

    Returns:
        "approximate" if any is, and otherwise "model" if any is.

    Examples:
        >>> from mscrt_core.display import weakest
        >>> weakest(["model-free", "model"])
        'model'
    """
    return max(grades, key=_STRONGEST_FIRST.index)


def validity_lines(grade: Validity, assumptions: Iterable[str], tails: int = 0) -> list[tuple[str, str]]:
    """Say in a `Summary` how far some p-values can be trusted.

    Args:
        grade: the weakest among the tests.
        assumptions: those of the tests. Each model is stated once.
        tails: how many p-values are extrapolated.

    Returns:
        Pairs of a label and a text.

    Examples:
        >>> from mscrt_core.display import validity_lines
        >>> validity_lines("model", ["The target is Gaussian."] * 2)[1]
        ('Exact if', 'The target is Gaussian.')
    """
    lines = [("Validity", f"{grade} ({_MEANINGS[grade]})")]
    lines.append(("Assumes" if grade == "approximate" else "Exact if", _merged(assumptions)))
    if tails:
        lines.append(
            ("Far tails", f"{count(tails, 'p-value')} too small for the simulation to give: extrapolated, not exact")
        )
    return lines


def _merged(assumptions: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(assumptions))
    models: list[str] = []
    for each in distinct:
        if all(SequenceMatcher(None, each.split(), other.split()).ratio() <= _SAME_MODEL for other in models):
            models.append(each)
    first, *others = models[:_MODELS_SHOWN]
    opening = first.partition(", and ")[0] + ", and "
    text = first + "".join(f" For other tests, {each.removeprefix(opening)}" for each in others)
    return text + " The tests differ in details, which to_dict() (--json) holds." * (len(distinct) > 1 + len(others))


def validity_from_exact(result: Any) -> Validity:
    """The default for a result that states only `exact`."""
    return "model" if result.exact else "approximate"


def check_validity(result: Any, attribute: object, validity: object) -> None:
    if validity not in _MEANINGS:
        raise ValueError(f"validity must be one of {listing(_MEANINGS)}, not {validity!r}.")
    if result.exact == (validity == "approximate"):
        raise ValueError(f"validity is {validity!r}, but exact is {result.exact}. Set both.")
