"""Whether a column of text cells holds numbers or levels, and what is wrong with it if neither."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_plugins.tables._numbers import MISSING, Notation, is_number, parse, resembles_number, split_unit
from mscrt_plugins.tables._quoting import listing
from mscrt_plugins.tables._rows import lookalikes
from mscrt_plugins.tables._writing import unescaped

_LOGICAL = {"true", "false"}
_MANY_NUMBERS = 10
_LIMIT = re.compile(r"[<>≤≥]|(below |b)?(lod|lo?q|dl)$|n\.?d\.?$", re.IGNORECASE)


@frozen(eq=False)
class TextColumn:
    """A column as `codes` (n,) into its distinct `words`, which are in order of first appearance."""

    name: str
    words: list[str]
    codes: Ints

    @classmethod
    def of(cls, name: str, cells: NDArray[np.object_], missing: Collection[str] = ()) -> "TextColumn":
        codes, words = pd.factorize(cells)
        return cls(name, ["" if word in missing else word for word in words.tolist()], codes)


@frozen(eq=False)
class Interpreter:
    """Turns text columns into values. `lines` (n,) and `unit` place a cell in the file. It adds to `notes`."""

    notation: Notation
    lines: Ints
    unit: str
    notes: list[str]

    def values(self, column: TextColumn, *, in_use: bool, categorical: bool) -> NDArray[Any]:
        """Floats if the column holds numbers, else text. NaN stands for a missing value in both."""
        if categorical:
            return _levels(column)
        words, unit = _without_unit(column.words)
        numbers = [np.nan if word in MISSING else parse(word, self.notation.decimal) for word in words]
        if None not in numbers:
            if in_use:
                self._check_unambiguous(column, words)
                self.notes.extend(
                    [f"The column {column.name!r} is in {unit}, and was read without that sign."] * bool(unit)
                )
            return np.array(numbers, dtype=float)[column.codes]
        if in_use and _is_meant_as_numbers(column):
            raise self._stray(column, [i for i, number in enumerate(numbers) if number is None])
        return _levels(column)

    def _place(self, column: TextColumn, word: int) -> str:
        line = self.lines[np.argmax(column.codes == word)]
        return f"{self.unit} {line} has {column.words[word][:60]!r} in column {column.name!r}"

    def _check_unambiguous(self, column: TextColumn, words: list[str]) -> None:
        for i, word in enumerate(words):
            if self.notation.is_ambiguous(word):
                raise InputError(
                    f"{self._place(column, i)}, which is {parse(word, '.'):g} with a decimal point and "
                    f"{parse(word, ','):g} with a decimal comma. Pass --decimal '.' or --decimal ','."
                )

    def _stray(self, column: TextColumn, strays: list[int]) -> InputError:
        word = column.words[strays[0]]
        rows = np.flatnonzero(np.isin(column.codes, strays))
        if is_number(_without_unit(column.words)[0][strays[0]]):
            other = "," if self.notation.decimal == "." else "."
            remedy = f"Correct the cell, or pass --decimal {other!r} if that is the decimal mark."
        elif _LIMIT.match(word):
            remedy = (
                "That is a detection limit: the value is not missing, and dropping such rows selects on it, which can "
                "bias the test. Write one number for all such cells, such as the limit itself."
            )
        elif split_unit(word)[1]:
            remedy = "The column mixes units. Give all its cells the same one, or write plain numbers with no unit."
        elif resembles_number(word):
            remedy = "Write plain numbers such as -1234.5, with no unit, brackets or trailing sign."
        elif rows.tolist() == [0]:
            remedy = f"Correct the cell, or delete the {self.unit} if it holds units or is part of the header."
        else:
            remedy = f"Correct the cell, or pass --missing-codes {word[:60]!r} if the value is missing."
        more = f" ({len(rows)} such cells in all)" if len(rows) > 1 else ""
        return InputError(
            f"{self._place(column, strays[0])}, where a number is expected{more}. {remedy} "
            "If the column holds categories, name it in --categorical."
        )


def _without_unit(words: list[str]) -> tuple[list[str], str]:
    """The words less their unit, if all the numbers among them have the same one."""
    first = next((word for word in words if word not in MISSING), "")
    if not (unit := split_unit(first)[1]):
        return words, ""
    parts = [split_unit(word) for word in words]
    if any(own != unit and resembles_number(word) for word, (_, own) in zip(words, parts, strict=True)):
        return words, ""
    return [number for number, _ in parts], unit


def _is_meant_as_numbers(column: TextColumn) -> bool:
    """Half of the cells are numbers, or they would make most of many levels."""
    present = np.array([word not in MISSING for word in column.words])
    numeric = np.array([resembles_number(word) for word in column.words])
    counts = np.bincount(column.codes)
    if counts[numeric].sum() >= counts[present].sum() / 2:
        return True
    return bool(numeric.sum() > max(_MANY_NUMBERS, present.sum() / 2))


def _levels(column: TextColumn) -> NDArray[np.object_]:
    """Among numeric codes or TRUE and FALSE, NA can only mean missing. Among words it may be a level."""
    present = [word for word in column.words if word not in MISSING]
    coded = all(word.casefold() in _LOGICAL or is_number(word) for word in present)
    missing = MISSING if coded else {""}
    known = set(present)
    # 1 and 1.0 are one code, saved by two programs.
    words = [w[:-2] if coded and w.endswith(".0") and w[:-2] in known else w for w in column.words]
    # A table that mscrt wrote reads back with its own names.
    words = [word if unescaped(word) in known else unescaped(word) for word in words]
    return np.array([np.nan if word in missing else word for word in words], dtype=object)[column.codes]


def level_notes(columns: Sequence[tuple[str, NDArray[Any]]]) -> list[str]:
    """Point out levels that may not be meant as such."""
    marks: dict[str, list[str]] = {}
    alike = {}
    for name, values in columns:
        levels = [level for level in pd.unique(values) if isinstance(level, str)]
        for level in levels:
            if level in MISSING:
                marks.setdefault(level, []).append(name)
        if pair := lookalikes(levels):
            alike[name] = pair
    notes = [
        f"{mark!r} was read as a level of {listing(names)}. If it means missing, pass --missing-codes {mark}."
        for mark, names in marks.items()
    ]
    if alike:
        first, second = next(iter(alike.values()))
        notes.append(f"In {listing(alike)}, levels as alike as {first!r} and {second!r} were kept apart.")
    return notes
