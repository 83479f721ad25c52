"""A statistic or a model is shown only the forms of response that it lists, so that it cannot misread another."""

from typing import Any

from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.chosen import Chosen

_WORDS = {
    "ordinal": "an ordinal response",
    "rate": "a count with an exposure",
    "late-entry": "a survival response with start times",
    "start-stop": "start-stop rows in clusters",
}
_OF_A_STATISTIC = ("continuous", "binary", "multiclass", "count")
PLAIN_FORMS = (*_OF_A_STATISTIC, "survival", "multivariate")


def form_words(form: str | None) -> str:
    return _WORDS.get(str(form), f"a {form} response")


def forms_taken(chosen: Chosen[Any]) -> tuple[str | None, ...]:
    """By a statistic or a model. None among them stands for a test with no response."""
    return Members(chosen).get("responses", PLAIN_FORMS if chosen.role == "model" else _OF_A_STATISTIC) or (None,)
