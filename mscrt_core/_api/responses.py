"""Declaring a response whose kind is not plain."""

from typing import Any

from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.response import RESPONSE_KINDS, ResponseKind
from mscrt_core._data.outcome import Outcome


def response(values: Any, kind: ResponseKind | None = None) -> Outcome:
    """Declare the kind of a response: continuous, binary, multiclass, count or multivariate.

    `values` is whatever `y` may be. Undeclared, two distinct values are binary, other text is multiclass,
    other numbers are continuous, and several columns are multivariate.
    """
    kinds = [each for each in RESPONSE_KINDS if each != "survival"]
    if kind is not None and kind not in kinds:
        raise InputError(f"kind must be one of {listing(kinds)}, not {kind!r}. For times, use survival().")
    return Outcome((values,), kind)


def survival(time: Any, event: Any) -> Outcome:
    """A right-censored response. `event` is 1 where the event was seen and 0 where the time is censored.

    Each is a column's name or its values.
    """
    return Outcome((time, event), "survival")
