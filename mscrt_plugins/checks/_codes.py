"""Values such as -999 that look like undeclared codes for a missing value."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import Floats
from mscrt_core.display import count, listing
from mscrt_core.engine import Refusal

# The habits of surveys and instruments: 9, 98, 999.9, 777, -1 to -9, and the ends of the integer types.
_CODE = re.compile(r"-?(9*[6-9]|9+\.9+|6+|7+|8+)|-[1-9]|-10+|-?3276[78]|65535|-?214748364[78]")
# The largest value of a skewed column is 96 or 888 now and then. One or two cells must be spelt more plainly.
_LONE = re.compile(r"-.*|999+(\.9+)?|3276[78]|65535|214748364[78]")
# A survey seldom has more kinds of non-answer.
_MOST_CODES = 5
# Fewer rows than this at one far value may be an outlier, or the tail of a count.
_REPEATED = 3
# The gap to the other values, over their range, that gives away a repeated code, a lone one, and any repeated value.
_GAP_REPEATED = 0.5
_GAP_LONE = 1.0
_GAP_ANY = 2.0
# The columns are looked at in parts of this size, so that a large table is not held twice.
_CELLS = 2**20
# In a table of more columns than this, only a code of -99 or less, or a repeated one of 990 or more, is refused.
_MANY_COLUMNS = 100
_PLAIN = 99
_SHORT_SCALE = 3
_MANY_VALUES = 10
_FEWEST_ROWS = 20
_COLUMNS_SHOWN = 3


def code_refusals(columns: Columns) -> Iterator[str]:
    """Of the numeric columns that hold what looks like a code."""
    found = dict(_suspects(columns)) if columns.rows >= _FEWEST_ROWS else {}
    plain = {name: codes for name, codes in found.items() if _is_plain(codes)}
    kind = Refusal if plain or len(columns) <= _MANY_COLUMNS else str
    found = found if len(columns) <= _MANY_COLUMNS else plain or found
    for name, codes in list(found.items())[:_COLUMNS_SHOWN]:
        spelt = [f"{code:.15g}" for code in codes]
        rows = sum(codes.values())
        flag = ",".join(f"{name}={code}" for code in spelt)
        yield kind(
            f"The column {name!r} holds {', '.join(spelt)} in {count(rows, 'row')}, apart from its other "
            "values. If that stands for a missing value, the p-value is wrong: pass "
            f"missing_codes={{{name!r}: [{', '.join(spelt)}]}} (--missing-codes {flag!r}), with missing='drop' or "
            "'impute' (--missing). If it is a real value, pass missing_codes=[] (--no-missing-codes)."
        )
    if rest := list(found)[_COLUMNS_SHOWN:]:
        yield kind(
            f"The column {listing(rest)} may hold such codes too. A list in missing_codes= applies to every column."
        )


def _is_plain(codes: dict[float, int]) -> bool:
    """Among very many columns, some hold a far 8 or 99 by chance, and the largest of some skewed count is 999."""
    return min(codes) <= -_PLAIN or (max(codes) >= 10 * _PLAIN and sum(codes.values()) >= _REPEATED)


def _suspects(columns: Columns) -> Iterator[tuple[Hashable, dict[float, int]]]:
    step = max(1, _CELLS // columns.rows)
    for start in range(0, len(columns), step):
        part = columns.take(range(start, min(start + step, len(columns))))
        values = part.values
        low = values.min(axis=0)
        high = values.max(axis=0)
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
    codes = levels[:taken]
    others = levels[taken:]
    rows = counts[:taken].sum()
    if len(others) < 2:
        return False
    gap = abs(others[0] - codes[-1]) / np.ptp(others)
    if not _run_of_codes(codes):
        # A 0 or a detection limit may be honest. That shows only in the other columns, and is judged with each test.
        far = gap > _GAP_ANY and codes.any() and (codes == codes.round()).all()
        return bool(rows >= _REPEATED and far and len(others) > _MANY_VALUES and 2 * rows < counts.sum())
    if codes.max() < 0 <= others.min():
        # Where -1 merely goes on from 0 and 1, it is rarer than they are.
        heaped = len(others) > _MOST_CODES and rows >= _REPEATED and counts[taken - 1] > 2 * counts[taken]
        # A few different small negative values are the tail of a temperature.
        repeated = counts[:taken].max() >= _REPEATED
        apart = others[0] - codes[-1] > 2 and (repeated or (gap > _GAP_REPEATED / 2 and codes.min() <= -9))
        return bool(apart or heaped or (len(others) > 2 and others[0] > 0 and repeated))
    if np.abs(codes).min() < 10:
        # A count that starts at 0 and thins out over several values has a ragged tail.
        thins = others.min() == 0 and len(others) > _SHORT_SCALE and counts[-1] == counts.max()
        apart = gap > _GAP_REPEATED and abs(others[0] - codes[-1]) > 2
        return bool(apart and not thins and rows >= _REPEATED and not 0 < codes.max() < 8)
    if rows >= _REPEATED:
        return bool(gap > _GAP_REPEATED)
    return bool(gap > _GAP_LONE and all(_LONE.fullmatch(f"{code:.10g}") for code in codes))
