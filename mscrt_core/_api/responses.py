"""Declaring a response whose kind is not plain."""

from typing import Any

from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.response import RESPONSE_KINDS, ResponseKind
from mscrt_core._data.frames import is_name
from mscrt_core._data.outcome import Outcome


def response(values: Any, kind: ResponseKind | None = None, *, exposure: Any = None, event: Any = None) -> Outcome:
    """Declare the kind of a response.

    Args:
        values: whatever `y` may be.
        kind: "continuous", "binary", "multiclass", "ordinal", "count" or "multivariate". Undeclared, two distinct
            values are binary, an ordered Categorical is ordinal, other text is multiclass, other numbers are
            continuous, and several columns are multivariate.
        exposure: for a count, a column's name or its values: the person-years, or the like, to which the count's
            mean is proportional. The test is then of the rate.
        event: for a binary response, the value whose odds are modelled. Default: the later category of a
            Categorical, and otherwise the value that sorts last.

    Returns:
        An object to pass as `y`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> stage = mscrt.response([1, 2, 3, 4, 5] * 10, "ordinal")
        >>> mscrt.crt(data.X, stage, "x1", statistic="maxcor", copies=19).response_kind
        'ordinal'
    """
    kinds = [each for each in RESPONSE_KINDS if each != "survival"]
    if kind is not None and kind not in kinds:
        raise InputError(f"kind must be one of {listing(kinds)}, not {kind!r}. For times, use survival().")
    if exposure is not None:
        if kind not in (None, "count") or event is not None:
            raise InputError(f"exposure (--exposure) goes with a count, not with a {kind or 'binary'} response.")
        return Outcome((values, exposure), "count")
    if event is None:
        return Outcome((values,), kind)
    if kind not in (None, "binary"):
        raise InputError(f"event (--event-level) goes with a binary response, not with a {kind} one.")
    if not is_name(event):
        raise InputError("event must be one value of the response, such as 'case'. For times, use survival().")
    return Outcome((values,), "binary", (event,))


def survival(time: Any, event: Any, *, start: Any = None, cause: Any = None) -> Outcome:
    """Declare a right-censored response.

    Args:
        time: a column's name, or its values.
        event: likewise; 1 where the event was seen and 0 where the time is censored. Of an ordered Categorical with
            two categories, as a labelled 0/1 column of Stata or SPSS is, the second is the event.
        start: likewise; the time after which a row is at risk, for late entry. With `clusters=`, a subject may have
            several rows, one for each period in which its columns stay the same.
        cause: the value of `event` that counts as the event, or a list of such. Every other value is censored,
            competing causes too, so the test is of the cause-specific hazard.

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
    causes = () if cause is None else (cause,) if is_name(cause) else tuple(cause)
    if cause is not None and not (causes and all(map(is_name, causes))):
        raise InputError("cause must be one value of the event's column, or a list of such values.")
    return Outcome((time, event) if start is None else (time, event, start), "survival", causes)
