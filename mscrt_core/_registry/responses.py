"""A statistic or a model is shown only the forms of response that it lists, so that it cannot misread a later one."""

from typing import Any

from mscrt_core._contract.response import Response
from mscrt_core._registry import capabilities
from mscrt_core._registry.chosen import Chosen

_WORDS = {
    "ordinal": "an ordinal response",
    "rate": "a count with an exposure",
    "late-entry": "a survival response with start times",
    "start-stop": "start-stop rows in clusters",
}
FIRST_FORMS = ("continuous", "binary", "multiclass", "count", "survival", "multivariate")
"""What a plain function takes, and a model that lists none."""


def form_words(form: str | None) -> str:
    return _WORDS.get(str(form), f"a {form} response")


def takes(chosen: Chosen[Any], form: str) -> bool:
    """Of a statistic or a model."""
    if chosen.role == "model":
        return form in capabilities.responses(chosen, FIRST_FORMS)
    return form in capabilities.responses(chosen)


def as_taken_by(chosen: Chosen[Any], response: Response) -> Response:
    """Grades become classes for a plugin that knows only those."""
    unordered = response.kind == "ordinal" and not takes(chosen, "ordinal") and takes(chosen, "multiclass")
    return response._unordered() if unordered else response
