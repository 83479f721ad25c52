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
from attrs import asdict, evolve, frozen

from mscrt_core._contract.errors import ValidityWarning
from mscrt_core._contract.saved import Saved

_LABEL_WIDTH = 17
_MOST_DECIMALS = 9
_Result = TypeVar("_Result")


@frozen(repr=False)
class Summary:
    """A result in words. The result prints all but the `details`, and the summary itself prints those too.

    Attributes:
        title: the first line, which gives the answer.
        lines: pairs of a label and a text.
        warnings: they follow the lines.
        notes: likewise.
        table: a short one, to show under the title.
        repairs: they come before the lines.
        details: further pairs of a label and a text.
    """

    title: str
    lines: Sequence[tuple[str, str]]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    table: pd.DataFrame | None = None
    repairs: Sequence[str] = ()
    details: Sequence[tuple[str, str]] = ()

    def _brief(self) -> "Summary":
        pointer = [("More", "summary() (--details) shows how this was computed")] if self.details else []
        return evolve(self, details=pointer)

    def _rows(self) -> list[tuple[str, str]]:
        remarks = [*(("Warning", each) for each in self.warnings), *(("Note", each) for each in self.notes)]
        return [*(("Repair", each) for each in self.repairs), *self.lines, *remarks, *self.details]

    def __repr__(self) -> str:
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
        parts = [textwrap.fill(self.title, width=100, break_on_hyphens=False, break_long_words=False)]
        if self.table is not None and len(self.table):
            parts += ["", textwrap.indent(self.table.to_string(index=False, float_format=_short), "  "), ""]
        return printable("\n".join([*parts, *wrapped]))

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in self._rows())
        table = "" if self.table is None else self.table.to_html(index=False, escape=True, float_format=_short)
        # The classes keep MathJax from reading a column name such as "$ in, $ out" as a formula.
        title = f"<p><strong>{escape(self.title)}</strong></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}<table>{rows}</table></div>'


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
        """The result in words, with the details that printing it leaves out."""
        raise NotImplementedError

    def to_dict(self: Any) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        return jsonable(asdict(self, recurse=False))

    def __repr__(self) -> str:
        return repr(self.summary()._brief())

    def _repr_html_(self) -> str:
        return self.summary()._brief()._repr_html_()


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
    return format_numbers([number])[0] if abs(number) >= 1000 else f"{number:.3g}"


def format_numbers(numbers: Sequence[float]) -> list[str]:
    """Write an estimate and its interval as a paper would.

    Args:
        numbers: values on one scale.

    Returns:
        Each with the same decimals: enough for three significant digits of the middle one, and to tell them apart.

    Examples:
        >>> from mscrt_core.display import format_numbers
        >>> format_numbers([1687.2, 322.4, 2934.0]), format_numbers([1.00042, 1.00011, 1.00073])
        (['1,687', '322', '2,934'], ['1.00042', '1.00011', '1.00073'])
    """
    finite = [each for each in numbers if math.isfinite(each)]
    sizes = sorted(abs(each) for each in finite if each) or [1.0]
    needs = [2 - math.floor(math.log10(sizes[len(sizes) // 2]))]
    if finite and (gap := max(finite) - min(finite)) > 1e-9 * sizes[-1]:
        needs.append(1 - math.floor(math.log10(gap)))
    if finite and min(finite) > 0:
        # A small ratio must not read as 0.
        needs.append(-math.floor(math.log10(sizes[0])))
    if (decimals := max(0, *needs)) > _MOST_DECIMALS or sizes[-1] >= 1e12:
        return [f"{each:.3g}" for each in numbers]
    return [f"{each:,.{decimals}f}" for each in numbers]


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
