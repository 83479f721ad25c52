"""Results as text, as HTML and as JSON values."""

import math
import sys
import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

_LABEL_WIDTH = 17


@frozen
class Summary:
    title: str
    lines: Sequence[tuple[str, str]]
    warnings: Sequence[str]
    notes: Sequence[str]
    table: pd.DataFrame | None = None

    def _rows(self) -> list[tuple[str, str]]:
        return [*self.lines, *(("Warning", each) for each in self.warnings), *(("Note", each) for each in self.notes)]

    def text(self) -> str:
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

    def html(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in self._rows())
        table = "" if self.table is None else self.table.to_html(index=False, escape=True, float_format=_short)
        # The classes keep MathJax from reading a column name such as "$ in, $ out" as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><caption>{escape(self.title)}</caption>'
            f"{rows}</table>{table}</div>"
        )


def printable(text: str) -> str:
    """Spell out the characters that the console cannot show, as printing them would fail."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _short(number: float) -> str:
    return f"{number:.3g}"


def names(items: Sequence[object], limit: int = 10) -> str:
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + rest


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def jsonable(value: Any) -> Any:
    """Strict JSON has no infinity, so a score that is infinite becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)


def far_tails(number: int) -> tuple[str, str]:
    """The line of a summary that says how many p-values come from a tail."""
    return "Far tails", f"{count(number, 'p-value')} beyond the copies' reach: extrapolated, not exact"
