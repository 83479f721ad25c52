"""Declaring a response whose kind is not plain."""

from typing import Any

from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.response import RESPONSE_KINDS, ResponseKind
from mscrt_core._data.outcome import Outcome


def response(values: Any, kind: ResponseKind | None = None) -> Outcome:
    """Declare the kind of a response.

    Args:
        values: whatever `y` may be.
        kind: "continuous", "binary", "multiclass", "count" or "multivariate". Undeclared, two distinct values are
            binary, other text is multiclass, other numbers are continuous, and several columns are multivariate.

    Returns:
        An object to pass as `y`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> stage = mscrt.response([1, 2, 3, 4, 5] * 10, "multiclass")
        >>> mscrt.crt(data.X, stage, "x1", statistic="maxcor", copies=19).response_kind
        'multiclass'
    """
    kinds = [each for each in RESPONSE_KINDS if each != "survival"]
    if kind is not None and kind not in kinds:
        raise InputError(f"kind must be one of {listing(kinds)}, not {kind!r}. For times, use survival().")
    return Outcome((values,), kind)


def survival(time: Any, event: Any) -> Outcome:
    """Declare a right-censored response.

    Args:
        time: a column's name, or its values.
        event: likewise; 1 where the event was seen and 0 where the time is censored.

    Returns:
        An object to pass as `y`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> table = data.X.assign(months=range(1, 51), died=[1, 0] * 25)
        >>> mscrt.crt(table, mscrt.survival("months", "died"), "x1", copies=19).response_kind
        'survival'
    """
    return Outcome((time, event), "survival")
