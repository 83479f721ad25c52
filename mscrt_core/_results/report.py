"""Results as text, as HTML and as JSON values."""

import math
import sys
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from attrs import asdict, frozen

from mscrt_core._contract.errors import ValidityWarning
from mscrt_core._contract.saved import Saved

_LABEL_WIDTH = 17
_Result = TypeVar("_Result")


@frozen
class Summary:
    """What a result prints.

    Attributes:
        title: the first line.
        lines: pairs of a label and a text.
        warnings: they follow the lines.
        notes: likewise.
        table: a short one, to show last.
        repairs: they come before the lines.
    """

    title: str
    lines: Sequence[tuple[str, str]]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    table: pd.DataFrame | None = None
    repairs: Sequence[str] = ()

    def _rows(self) -> list[tuple[str, str]]:
        remarks = [*(("Warning", each) for each in self.warnings), *(("Note", each) for each in self.notes)]
        return [*(("Repair", each) for each in self.repairs), *self.lines, *remarks]

    def _text(self) -> str:
        wrapped = [
            textwrap.fill(
                value,
                width=100,
                initial_indent=f"  {label}".ljust(_LABEL_WIDTH + 2),
                subsequent_indent=" " * (_LABEL_WIDTH + 2),
                break_on_hyphens=False,
                break_long_words=False,
            )
            for label, value in self._rows()
        ]
        if self.table is not None:
            wrapped += ["", textwrap.indent(self.table.to_string(index=False, float_format=_short), "  ")]
        return printable("\n".join([self.title, *wrapped]))

    def _html(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in self._rows())
        table = "" if self.table is None else self.table.to_html(index=False, escape=True, float_format=_short)
        # The classes keep MathJax from reading a column name such as "$ in, $ out" as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><caption>{escape(self.title)}</caption>'
            f"{rows}</table>{table}</div>"
        )


class Report(Saved):
    """The base of results, which then print, show in Jupyter, and unpickle in later releases.

    Decorate a subclass with `attrs.frozen(repr=False, getstate_setstate=False)`.

    Examples:
        >>> from attrs import frozen
        >>> from mscrt_core.display import Report, Summary
        >>> @frozen(repr=False, getstate_setstate=False)
        ... class Tally(Report):
        ...     rows: int
        ...     def summary(self):
        ...         return Summary("Tally", [("Rows", str(self.rows))])
        >>> Tally(3)
        Tally
          Rows             3
        >>> Tally(3).to_dict()
        {'rows': 3}
    """

    __slots__ = ()

    def summary(self) -> Summary:
        """What the result prints."""
        raise NotImplementedError

    def to_dict(self: Any) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        return jsonable(asdict(self, recurse=False))

    def __repr__(self) -> str:
        return self.summary()._text()

    def _repr_html_(self) -> str:
        return self.summary()._html()


def announced(result: _Result) -> _Result:
    """Issue the `warnings` of a verb's result as one `ValidityWarning`, on behalf of the verb's caller.

    Args:
        result: what the verb is about to return.

    Returns:
        The same.

    Examples:
        >>> from mscrt_core.display import Summary, announced
        >>> announced(Summary("Nothing to warn of", [])).title
        'Nothing to warn of'
    """
    if found := getattr(result, "warnings", ()):
        warnings.warn("\n".join(found), ValidityWarning, stacklevel=3)
    return result


def printable(text: str) -> str:
    """Spell out the characters that the console cannot show, as printing them would fail."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "≤".encode(encoding, "ignore"):
        text = text.replace("≤", "<=")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _short(number: float) -> str:
    return f"{number:.3g}"


def jsonable(value: Any) -> Any:
    """Convert to what strict JSON can hold.

    Args:
        value: a number, text, array, frame, or a list or mapping of such.

    Returns:
        Plain values. A frame becomes a list of its rows, and a number that is not finite becomes text.

    Examples:
        >>> import numpy as np
        >>> from mscrt_core.display import jsonable
        >>> jsonable({"scores": np.array([1.5, np.inf])})
        {'scores': [1.5, 'inf']}
    """
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)
