"""The three grades of an answer."""

from collections.abc import Iterable
from typing import Any, Literal

from mscrt_core._contract.errors import listing

Validity = Literal["model-free", "model", "approximate"]

# From the strongest to the weakest.
_MEANINGS: dict[Validity, str] = {
    "model-free": "exact, with no model of the columns",
    "model": "exact under a model of the columns",
    "approximate": "the copies only approximate the law of the target",
}
GRADES = tuple(_MEANINGS)


def weakest(grades: Iterable[Validity]) -> Validity:
    return max(grades, key=GRADES.index)


def explained(grade: Validity) -> str:
    return f"{grade} ({_MEANINGS[grade]})"


def grade_from_exact(result: Any) -> Validity:
    """A result that was saved before there were grades has only `exact`."""
    return "model" if result.exact else "approximate"


def check_grade(result: Any, attribute: object, grade: object) -> None:
    if grade not in _MEANINGS:
        raise ValueError(f"validity must be one of {listing(_MEANINGS)}, not {grade!r}.")
    if result.exact == (grade == "approximate"):
        raise ValueError(f"validity is {grade!r}, but exact is {result.exact}. Set both.")
