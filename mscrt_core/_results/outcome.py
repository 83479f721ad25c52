"""What a result says of its response: which value is the event, how many there were, and how grades are ordered."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypedDict

import numpy as np

from mscrt_core._contract.errors import count, listing, names
from mscrt_core._contract.response import Response, as_written

_WATCHED = {
    "survival": "Censoring does not depend on the target; if it does",
    "late-entry": "Neither entry nor censoring depends on the target; if one does",
    "rate": "The exposure does not depend on the target; if it does",
}
_APPROXIMATELY = "the default test is approximate"


class Facts(TypedDict, total=False):
    """The fields of a result that say how its response was read."""

    event: Hashable
    events: int
    reading: str


def response_facts(response: Response | None, columns: Sequence[Hashable]) -> Facts:
    """Say how a response was read.

    Args:
        response: None gives nothing.
        columns: the names of its columns.

    Returns:
        Those of a result's fields `event`, `events` and `reading` that apply.

    Examples:
        >>> import numpy as np
        >>> from mscrt_core import Response
        >>> from mscrt_core.display import response_facts
        >>> response_facts(Response(np.array([0.0, 1, 1]), "binary", ("control", "case")), ["status"])["reading"]
        "2 events, where status is 'case'; the reference is 'control'"
    """
    if response is None:
        return Facts()
    first, second, third = (*columns, "y", "y", "y")[:3]
    levels = [as_written(level) for level in response.levels]
    if response.event is not None:
        cause = response.cause or (1,)
        events = int(response.event.sum())
        words = f"{count(events, 'event')}, where {second} is {' or '.join(map(repr, cause))}; all else is censored"
        words += f"; at risk after {third}" * (response.start is not None)
        if response.subjects is not None:
            words += f"; {count(len(np.unique(response.subjects)), 'subject')}"
        return Facts(event=cause[0] if len(cause) == 1 else cause, events=events, reading=words)
    if response.kind == "binary" and levels:
        events = int(response.values.sum())
        words = f"{count(events, 'event')}, where {first} is {levels[1]!r}; the reference is {levels[0]!r}"
        return Facts(event=levels[1], events=events, reading=words)
    if response.exposure is not None:
        events = int(response.values.sum())
        return Facts(events=events, reading=f"{count(events, 'event')} in {response.exposure.sum():,.7g} of {second}")
    return Facts(reading=f"the levels ascend as {listing(levels, 12)}" * (response.kind == "ordinal"))


def response_name(columns: Sequence[Hashable], kind: str | None) -> str:
    """Name a response, as the subject of a null hypothesis.

    Args:
        columns: the names of its columns.
        kind: how it was read.

    Returns:
        The phrase.

    Examples:
        >>> from mscrt_core.display import response_name
        >>> response_name(["deaths", "years"], "count")
        'the rate of deaths per years'
    """
    return f"the rate of {columns[0]} per {columns[1]}" if kind == "count" and len(columns) == 2 else names(columns)


def assumption_of(response: Response | None, rows: str, copies: str) -> str:
    """What a p-value rests on, from the clauses on the `rows` and on the `copies`."""
    if response is not None and response.subjects is not None:
        return f"Subjects are independent, and {copies}."
    watched = response and _WATCHED.get(response.form)
    return f"{rows}, and {copies}." + (f" {watched}, {_APPROXIMATELY}." if watched else "")


def marked(pvalues: Iterable[float], bounds: Iterable[bool]) -> list[str]:
    """Write p-values for a printed table.

    Args:
        pvalues: one for each row.
        bounds: whether each is the least that its copies can give.

    Returns:
        Three digits of each, after "≤" for a bound.

    Examples:
        >>> from mscrt_core.display import marked
        >>> marked([0.001, 0.25], [True, False])
        ['≤ 0.001', '0.25']
    """
    return [f"{'≤ ' * bool(bound)}{pvalue:.3g}" for pvalue, bound in zip(pvalues, bounds, strict=True)]
