"""Codes for missing values, such as -999: removing those that were declared, and noticing those that were not."""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from attrs import field, frozen

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError, listing, suggestion
from mscrt_core._data.frames import is_name

# The habits of surveys and instruments: 9, 98, 999.9, 777, -1 to -9, and the ends of the integer types.
_CODE = re.compile(r"-?(9*[6-9]|9+\.9+|6+|7+|8+)|-[1-9]|-10+|-?3276[78]|65535|-?214748364[78]")
# A survey seldom has more kinds of non-answer.
_MOST_CODES = 5
# Fewer rows than this at one far value may be an outlier, or the tail of a count.
_REPEATED = 3
# The gap to the other values, over their range, that gives away a repeated code, a lone one, and any repeated value.
_GAP_REPEATED, _GAP_LONE, _GAP_ANY = 0.5, 1.0, 2.0
# The columns are looked at in parts of this size, so that a large table is not held twice.
_CELLS = 2**20
_MANY_VALUES, _FEWEST_ROWS, _COLUMNS_SHOWN = 10, 20, 3


@frozen
class MissingCodes:
    """What stands for a missing value `everywhere`, and what does so in some columns only."""

    everywhere: tuple[Any, ...] = ()
    by_column: Mapping[Hashable, tuple[Any, ...]] = field(factory=dict)

    @classmethod
    def of(cls, declared: Any) -> "MissingCodes":
        if isinstance(declared, Mapping):
            return cls((), {name: _checked(codes) for name, codes in declared.items()})
        return cls(() if declared is None else _checked(declared))

    def as_text(self, name: Hashable) -> frozenset[str]:
        """The codes of a column, in the ways that a file may spell them."""
        codes = (*self.everywhere, *self.by_column.get(name, ()))
        spelt = {f"{number:.15g}" for number in _numbers(codes)} | {str(number) for number in _numbers(codes)}
        return frozenset(spelt | {code for code in codes if isinstance(code, str)})

    def require_columns(self, names: Collection[Hashable]) -> None:
        for name in self.by_column:
            if name not in names:
                raise InputError(f"missing_codes names {name!r}, which is not a column.{suggestion(name, names)}")

    def removed_from(self, frame: pd.DataFrame, levels: Collection[Hashable] = ()) -> pd.DataFrame:
        """A frame with NaN for each code. The columns `levels` stay text, whatever is left in them."""
        cleaned = frame
        for j, name in enumerate(frame.columns if self.everywhere or self.by_column else ()):
            words, column = self.as_text(name), frame.iloc[:, j]
            codes = _numbers(words)
            if column.dtype.kind == "f":
                # In single precision, 999.9 is another number.
                codes += [float(np.float32(code)) for code in codes]
            if column.dtype.kind in "bmM" or not (coded := column.astype(object).isin([*words, *codes])).any():
                continue
            column = column.mask(coded.to_numpy())
            if name not in levels and pd.api.types.is_string_dtype(column.dtype):
                # The code may be all that kept a column of numbers from being read as such.
                with suppress(ValueError, TypeError):
                    column = pd.to_numeric(column.astype(object))
            cleaned = frame.copy(deep=False) if cleaned is frame else cleaned
            cleaned.isetitem(j, column.array)
        return cleaned


def _checked(declared: Any) -> tuple[Any, ...]:
    codes = (declared,) if is_name(declared) else tuple(declared)
    for code in codes:
        if not isinstance(code, Real | str) or isinstance(code, bool):
            raise InputError(
                f"missing_codes holds {code!r}. Pass numbers or text, as in [-999, 'refused'] or {{'age': -999}}."
            )
    return codes


def _numbers(codes: Iterable[Any]) -> list[float]:
    found = []
    for code in codes:
        with suppress(ValueError):
            found.append(float(code))
    return found


def code_warnings(columns: Columns) -> Iterator[str]:
    """Of the numeric columns that hold what looks like a code."""
    found = dict(_suspects(columns)) if columns.rows >= _FEWEST_ROWS else {}
    for name, codes in list(found.items())[:_COLUMNS_SHOWN]:
        spelt, rows = [f"{code:.15g}" for code in codes], sum(codes.values())
        flag = ",".join(f"{name}={code}" for code in spelt)
        yield (
            f"The column {name!r} holds {', '.join(spelt)} in {rows:,} row{'s' * (rows > 1)}, apart from its other "
            "values. If that stands for a missing value, the p-value is wrong: pass "
            f"missing_codes={{{name!r}: [{', '.join(spelt)}]}} with missing='drop' (--missing-codes {flag!r} "
            "--missing drop)."
        )
    if rest := list(found)[_COLUMNS_SHOWN:]:
        yield f"The column {listing(rest)} may hold such codes too. A list as missing_codes= serves all columns."


def _suspects(columns: Columns) -> Iterator[tuple[Hashable, dict[float, int]]]:
    step = max(1, _CELLS // columns.rows)
    for start in range(0, len(columns), step):
        part = columns.take(range(start, min(start + step, len(columns))))
        values = part.values
        low, high = values.min(axis=0), values.max(axis=0)
        # Only a round or a repeated extreme can be a code, which spares nearly all measurements a closer look.
        ends = [(end == end.round(2)) | ((values == end).sum(axis=0) >= _REPEATED) for end in (low, high)]
        # Nor can whole numbers that span as little as a genotype's hide one.
        for j in np.flatnonzero((ends[0] | ends[1]) & ((high - low > 2) | (low < 0))):
            if codes := _far_codes(values[:, j]):
                yield part[j].name, codes


def _far_codes(values: Floats) -> dict[float, int]:
    """The suspect values at either end, each with its number of rows."""
    levels, counts = np.unique(values, return_counts=True)
    # A code at one end hides one at the other, so each end is judged without what may be codes at the other.
    below, above = (_run_of_codes(each) for each in (levels, levels[::-1]))
    if len(levels) - below - above < 2:
        below = above = 0
    ends = (levels[: len(levels) - above], counts[: len(levels) - above]), (levels[below:][::-1], counts[below:][::-1])
    found: dict[float, int] = {}
    for own, rows in ends:
        taken = next((k for k in range(max(_run_of_codes(own), 1), 0, -1) if _stands_apart(own, rows, k)), 0)
        found |= dict(zip(own[:taken].tolist(), rows[:taken].tolist(), strict=True))
    return dict(sorted(found.items()))


def _run_of_codes(levels: Floats) -> int:
    """How many of the first `levels` are spelt as codes are."""
    head = levels[:_MOST_CODES].tolist()
    return next((k for k, level in enumerate(head) if not _CODE.fullmatch(f"{level:.10g}")), len(head))


def _stands_apart(levels: Floats, counts: Any, taken: int) -> bool:
    """Whether the first `taken` of the `levels`, which run from one end inwards, are no part of the others."""
    codes, others, rows = levels[:taken], levels[taken:], counts[:taken].sum()
    if len(others) < 2:
        return False
    gap = abs(others[0] - codes[-1]) / np.ptp(others)
    if not _run_of_codes(codes):
        return bool(rows >= _REPEATED and gap > _GAP_ANY and len(others) > _MANY_VALUES and 2 * rows < counts.sum())
    if codes.max() < 0 <= others.min():
        # Where -1 merely goes on from 0 and 1, it is rarer than they are.
        heaped = len(others) > _MOST_CODES and rows >= _REPEATED and counts[taken - 1] > 2 * counts[taken]
        apart = others[0] - codes[-1] > 2 and (rows >= _REPEATED or gap > _GAP_REPEATED / 2)
        return bool(apart or heaped or (len(others) > 2 and others[0] > 0 and rows >= _REPEATED))
    if np.abs(codes).min() < 10:
        return bool(rows >= _REPEATED and gap > _GAP_REPEATED and abs(others[0] - codes[-1]) > 2)
    return bool(gap > (_GAP_REPEATED if rows >= _REPEATED else _GAP_LONE))
