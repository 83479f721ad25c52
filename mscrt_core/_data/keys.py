"""Matching the rows of two tables by a key: the column, or the row names, that says who each row is.

A wrong match is a wrong result with no sign of it. So every pair of possible keys is tried, and where two of equal
standing pair the rows differently, the user is asked.
"""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import InputError, listing

ROW_NAMES = "rownames"
_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?[ie]?id(_?2)?|id[\W_].*|(sample|subj(ect)?|patient|person|participant|indiv(idual)?|cell|barcode)"
    r"[\W_]?(id|name|no|number)?)|.*[a-z]I[Dd]|.*SUBJID"
)
_FAMILY = re.compile(r"#?(fid|id_1|fam(ily)?[\W_]?(id)?)", re.IGNORECASE)
_RELATIVE = re.compile(r"mother|father|parent|partner|spouse|twin|sibling|(sire|dam|[mp]at)(_?id)?$", re.IGNORECASE)
_PADDING = re.compile(r"(?<![^_])0+(?=\d+(?![^_]))")
# A column that is not called an ID is tried if it stands this early, or if both tables have it.
_FIRST_COLUMNS = 30
_HOW = "State the key, as in --key id or --key id=IID, or pass --by-position if the rows are in the same order."


@frozen(eq=False)
class Match:
    """How the rows of the data are found in another table.

    Attributes:
        rows: (n,) the place of each among the other's, or -1 where it is absent.
        keys: the data's columns that named the rows.
        other_keys: the other table's.
        sentence: which key was used, and how many rows matched.
        absent: the start of a message about the rows that are absent, or "" if none is.

    Examples:
        >>> import pandas as pd
        >>> from mscrt_core.engine import Match
        >>> Match.of(pd.DataFrame({"id": ["a", "b"]}), pd.DataFrame({"id": ["b", "a"]}), "more.csv").rows.tolist()
        [1, 0]
    """

    rows: Ints
    keys: tuple[Hashable, ...]
    other_keys: tuple[Hashable, ...]
    sentence: str
    absent: str = ""

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        other: pd.DataFrame,
        file: str,
        *,
        key: tuple[Sequence[str], Sequence[str]] | None = None,
        by_position: bool = False,
        measured: Callable[[str], bool] = lambda name: False,
    ) -> "Match":
        """Find the key, or refuse. Messages call the other table `file`.

        `key` states the data's columns and the other's, and only then may an ID recur in the data. A column that is
        `measured` is not tried unless it is called an ID.
        """
        if by_position:
            return _by_position(data, other, file, "as asked")
        shared = set(data.columns) & set(other.columns)
        own, others = (list(_possible_keys(frame, shared, measured)) for frame in (data, other))
        if key:
            own, others = _stated(data, other, others, key, file)
        pairings = [_Pairing(left, right) for left in own for right in others]
        if any(each.declared for each in pairings):
            # Where the IDs fail to match, a counter must not stand in for them.
            pairings = [each for each in pairings if not (each.left.doubtful or each.right.doubtful)]
        if not (found := _best(pairings, file, stated=bool(key))):
            _require_no_key(data, other, own, others, file, stated=bool(key))
            return _by_position(data, other, file, "as nothing could be a key")
        pairing = max(found, key=lambda each: each.matched)
        pairing.require_distinct(file, stated=bool(key))
        rows = pairing.rows
        sentence = f"{pairing.matched:,} of the data's {len(data):,} rows were matched with {file} by {pairing}"
        if unused := len(other) - len(np.unique(rows[rows >= 0])):
            sentence += f"; {unused:,} of its rows are not in the data"
        lacking = pairing.left.text[rows < 0].fillna("")
        absent = f"{file} lacks {len(lacking):,} of the data's {len(data):,} rows: by {pairing}, {listing(lacking, 3)}."
        keys = _columns(own, [each.left for each in found]), _columns(others, [each.right for each in found])
        return cls(rows, *keys, sentence + ".", absent if len(lacking) else "")


@frozen(eq=False, slots=False)
class _Key:
    """The `text` (n,) of some `columns`, or of the row names. Where it was `read_as_numbers`, 007 has become 7.

    It is `declared` if its name or its format says that it is an ID, and `rounded` if floats have cut its digits.
    """

    columns: tuple[Hashable, ...]
    name: str
    text: pd.Series
    read_as_numbers: bool
    declared: bool
    rounded: bool = False

    @classmethod
    def of(cls, parts: Sequence[pd.Series], columns: tuple[Hashable, ...], *, declared: bool) -> "_Key":
        """PLINK's two parts are joined as it joins them itself, FID_IID."""
        import pyarrow.compute as pc

        texts = list(map(_spelt, parts))
        text = pc.binary_join_element_wise(*texts, "_").to_numpy(zero_copy_only=False)
        numbers = [part for part in parts if part.dtype.kind in "iuf"]
        rounded = any(part.dtype.kind == "f" and part.abs().max() >= 2**53 for part in numbers)
        name = ",".join(str(part.name or ROW_NAMES) for part in parts)
        return cls(columns, name, pd.Series(text, dtype=object), bool(numbers), declared, rounded)

    @cached_property
    def unpadded(self) -> pd.Series:
        padded = _fit(self.text, "(^|_)0[0-9]")
        return self.text.mask(padded, self.text[padded].map(lambda each: _PADDING.sub("", each)))

    @cached_property
    def numbers(self) -> Ints | None:
        """None if any ID is more than digits."""
        present = self.text.dropna()
        return present.to_numpy(np.int64) if len(present) and _fit(present, "^-?[0-9]{1,18}$").all() else None

    @cached_property
    def counts_rows(self) -> bool:
        return self.numbers is not None and self.numbers[0] in (0, 1) and bool((np.diff(self.numbers) == 1).all())

    @cached_property
    def doubtful(self) -> bool:
        """The IDs of families and relatives, and the numbers of the rows, often fit another file's IDs by chance."""
        row_numbers = not self.columns and self.numbers is not None and self.numbers.min() < len(self.text)
        others = _FAMILY.fullmatch(self.name) or _RELATIVE.match(self.name)
        return not self.declared and bool(others or self.counts_rows or row_numbers)

    @property
    def fills_its_range(self) -> bool:
        return self.numbers is not None and bool(np.ptp(self.numbers) < 2 * len(self.text))

    @property
    def looks_like_id(self) -> bool:
        """Unlike whole numbers that merely differ, such as incomes."""
        return not self.doubtful and (self.declared or self.numbers is None or self.fills_its_range)

    def __str__(self) -> str:
        return repr(self.name) if self.name != ROW_NAMES else "row names"


@frozen(eq=False, slots=False)
class _Pairing:
    left: _Key
    right: _Key

    @cached_property
    def spellings(self) -> tuple[pd.Series, pd.Series]:
        """Leading zeros count, unless one side has lost them."""
        left, right = self.left, self.right
        lost = left.read_as_numbers or right.read_as_numbers
        if not lost and left.text.isin(right.text).all():
            return left.text, right.text
        told_apart = all(each.unpadded.nunique() == each.text.nunique() for each in (left, right))
        return (left.unpadded, right.unpadded) if lost or told_apart else (left.text, right.text)

    @cached_property
    def rows(self) -> Ints:
        left, right = self.spellings
        known = right.dropna().drop_duplicates()
        return np.append(known.index, -1)[pd.Index(known, dtype=object).get_indexer(pd.Index(left, dtype=object))]

    @cached_property
    def matched(self) -> int:
        return int((self.rows >= 0).sum())

    @property
    def same_name(self) -> bool:
        left, right = (each.name.casefold().replace("#", "") for each in (self.left, self.right))
        return left == right

    @property
    def declared(self) -> bool:
        return self.left.declared and self.right.declared

    @property
    def only_counts(self) -> bool:
        return self.left.counts_rows and self.right.counts_rows

    @property
    def may_count(self) -> bool:
        """A column called id may only number the rows of its own file. PLINK's IID does not."""
        return any(each.counts_rows and not each.name.casefold().endswith("iid") for each in (self.left, self.right))

    @property
    def fits(self) -> bool:
        """Half of the smaller table is found. Two counters say no more than the order does."""
        left, right = self.left, self.right
        if self.only_counts and not self.declared:
            return False
        return 2 * len(np.unique(self.rows[self.rows >= 0])) >= min(len(left.text), len(right.text))

    @property
    def fits_anyway(self) -> bool:
        """The numbers 1 to n hold any ranks, and a long run of numbers holds any few measures in its range."""
        right = self.right
        if right.numbers is None or not right.fills_its_range:
            return False
        return bool(right.numbers.min() <= 1) or 2 * self.matched < len(right.text)

    @property
    def off_by_one(self) -> bool:
        """One file numbers its n rows from 0, and the other from 1."""
        left, right = self.left.numbers, self.right.numbers
        if left is None or right is None or {left.min(), right.min()} != {0, 1}:
            return False
        return np.array_equal(np.sort(left - left.min()), np.sort(right - right.min()))

    @property
    def convincing(self) -> bool:
        """Numbers that are not called IDs must all be found. Where that shows nothing, their names must agree."""
        left, right = self.left, self.right
        doubtful = left.doubtful or right.doubtful
        if not doubtful and (self.declared or left.numbers is None):
            return not self.off_by_one
        return self.matched == len(self.rows) and (self.same_name or not (doubtful or self.fits_anyway))

    def contradicts(self, other: "_Pairing") -> bool:
        return bool(((self.rows != other.rows) & (self.rows >= 0) & (other.rows >= 0)).any())

    def require_distinct(self, file: str, *, stated: bool) -> None:
        left, right = self.spellings
        if self.left.rounded or self.right.rounded:
            raise InputError(f"The IDs in {self} have more digits than a number holds. --key {self.flag} keeps them.")
        if (twice := (right.duplicated() & right.notna() & right.isin(left))).any():
            alike = self.right.text[right == right[twice].iloc[0]].unique()
            remedy = f"Pass --key {self.flag} to tell them apart." if len(alike) > 1 else "Give each its own."
            raise InputError(f"{file} names two rows {listing(alike, 2)} in its {self.right}. {remedy}")
        if not stated and (twice := left.duplicated() & left.notna()).any():
            raise InputError(
                f"The data name two rows {self.left.text[twice].iloc[0]!r} in their {self.left}. If several rows are "
                f"to share one of {file}, pass --key {self.flag}, and declare them dependent with --clusters."
            )

    @property
    def flag(self) -> str:
        return self.left.name if self.same_name else f"{self.left.name}={self.right.name}"

    def __str__(self) -> str:
        return str(self.left) if self.same_name else f"the data's {self.left} and its {self.right}"


def _spelt(column: pd.Series) -> Any:
    """As Arrow text, in which 7.0 is 7."""
    import pyarrow as pa

    def spelt(value: object) -> str:
        return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value).strip()

    if column.dtype.kind in "iuf":
        with suppress(pa.ArrowException):
            return pa.array(column.to_numpy(), from_pandas=True).cast(pa.int64()).cast(pa.string())
    return pa.array(list(map(spelt, column.tolist())), pa.string(), mask=column.isna().to_numpy())


def _fit(text: pd.Series, pattern: str) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pa.array(text, pa.string(), from_pandas=True)
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _has_row_names(frame: pd.DataFrame) -> bool:
    return frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame)))


def _row_names(frame: pd.DataFrame) -> _Key | None:
    """A reader keeps no row names that merely count, but says in `attrs["counted_from"]` where they began."""
    index = frame.index
    if (first := frame.attrs.get("counted_from")) is not None and index.dtype.kind == "i" and index.name is None:
        index = index + first
    elif not _has_row_names(frame):
        return None
    parts = [pd.Series(index.get_level_values(level)) for level in range(index.nlevels)]
    declared = index.nlevels > 1 or bool(_IDENTIFIER.fullmatch(str(index.name)))
    return _Key.of(parts, (), declared=declared) if all(part.notna().any() for part in parts) else None


def _possible_keys(frame: pd.DataFrame, shared: set[Hashable], measured: Callable[[str], bool]) -> Iterator[_Key]:
    if names := _row_names(frame):
        yield names
    called, families = {}, {}
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        if isinstance(dtype, pd.SparseDtype) or dtype.kind in "bc":
            continue
        family = _FAMILY.fullmatch(str(name))
        declared = not (family or _RELATIVE.match(str(name))) and bool(_IDENTIFIER.fullmatch(str(name)))
        if not (family or declared) and ((j >= _FIRST_COLUMNS and name not in shared) or measured(str(name))):
            continue
        column = frame.iloc[:, j]
        present = column.dropna()
        if present.empty or (dtype.kind == "f" and not declared and (present % 1 != 0).any()):
            continue
        if family:
            families[name] = column
        elif declared:
            called[name] = column
        if declared or (present if dtype.kind in "iuf" else present.astype(str)).nunique() >= 0.9 * len(frame):
            yield _Key.of([column], (name,), declared=declared)
    for first, family_column in families.items():
        for second, column in called.items():
            yield _Key.of([family_column, column], (first, second), declared=True)


def _stated(
    data: pd.DataFrame, other: pd.DataFrame, others: list[_Key], key: tuple[Sequence[str], Sequence[str]], file: str
) -> tuple[list[_Key], list[_Key]]:
    """A file that lacks the stated columns is searched for the data's IDs, as each file may call them otherwise."""
    if not (left := _named(data, key[0])):
        raise InputError(f"--key names {listing(key[0])}, but the data have {listing(data.columns)}.")
    if right := _named(other, key[1]) or _named(other, key[0]):
        return [left], [right]
    if list(key[0]) != list(key[1]) and not _has_row_names(other):
        raise InputError(f"--key names {listing(key[1])}, but {file} has {listing(other.columns)}.")
    # PLINK's rows are named by the second part alone, wherever that is enough.
    last = _named(data, key[0][-1:]) if len(key[0]) > 1 else None
    return [left, last] if last and last.text.is_unique else [left], others


def _named(frame: pd.DataFrame, names: Sequence[str]) -> _Key | None:
    spelt = {str(name).casefold().removeprefix("#"): name for name in frame.columns}
    found = [name if name in frame.columns else spelt.get(name.casefold().removeprefix("#")) for name in names]
    if None not in found:
        parts = [frame.loc[:, [name]].iloc[:, 0] for name in found]
        return _Key.of(parts, tuple(found), declared=True) if all(part.notna().any() for part in parts) else None
    key = _row_names(frame)
    if key and ",".join(names).casefold() in (ROW_NAMES, key.name.casefold()):
        return _Key((), key.name, key.text, key.read_as_numbers, declared=True, rounded=key.rounded)
    return None


def _best(pairings: list[_Pairing], file: str, *, stated: bool) -> list[_Pairing]:
    """The pairings of the highest standing, which must agree."""
    fitting = [each for each in pairings if each.fits or (stated and each.declared and each.matched)]
    best = [each for each in fitting if not (each.left.doubtful or each.right.doubtful)] or fitting
    # Where the family tells rows apart, their IDs within it do not.
    best = [each for each in best if "," in each.left.name and "," in each.right.name] or best
    text = [each for each in best if each.left.numbers is None]
    alike = [each for each in text if each.same_name]
    if same := [each for each in best if each.same_name and each.declared and not each.may_count]:
        best = same + alike
    elif text:
        shuffled = [each for each in best if each.declared and each.same_name and not each.only_counts]
        rivals = [each for each in best if (each.left.declared or each.right.declared) and not each.may_count]
        best = (alike or text) + rivals + shuffled
    for first, second in combinations(best, 2):
        if first.contradicts(second):
            raise InputError(
                f"The rows of {file} match the data's in two ways: by {first}, and by {second}. State the key, with "
                f"--key {first.flag} or --key {second.flag}."
            )
    # Two columns of whole numbers must not stand in for IDs that fail to match.
    plain = all(each.left.numbers is not None and not (each.left.declared or each.right.declared) for each in best)
    unsure = (plain and any(each.declared for each in pairings)) or not any(each.convincing for each in best)
    if best and not stated and unsure:
        raise InputError(
            f"{best[0].matched:,} rows of {file} match by {best[0]}, but that may be chance. If it is the key, pass "
            f"--key {best[0].flag}. If the rows are in the same order, pass --by-position."
        )
    return best


def _columns(keys: list[_Key], used: list[_Key]) -> tuple[Hashable, ...]:
    """With an ID goes its family's, which is no covariate either."""
    names = {name for each in used for name in each.columns}
    return tuple(dict.fromkeys(name for each in keys if names & set(each.columns[-1:]) for name in each.columns))


def _require_no_key(
    data: pd.DataFrame, other: pd.DataFrame, own: list[_Key], others: list[_Key], file: str, *, stated: bool
) -> None:
    """Rows are paired by their order only if nothing says that it differs."""
    left, right = ([each for each in keys if stated or each.looks_like_id] for keys in (own, others))
    if left and right:
        first, second = (max(keys, key=lambda each: (each.declared, each.text.nunique())) for keys in (left, right))
        raise InputError(
            f"The data's {first} ({listing(first.text.dropna().unique(), 3)}) and the {second} of {file} "
            f"({listing(second.text.dropna().unique(), 3)}) have too few IDs in common. Spell them alike. {_HOW}"
        )
    if stated:
        raise InputError(f"Nothing in {file} names its rows. Give it the column {own[0]}.")
    if _has_row_names(other):
        raise InputError(
            f"{file} names its rows, as {listing(other.index.tolist(), 2)}, and no column of the data does. {_HOW}"
        )
    if data.index.dtype.kind == "i" and not data.index.is_monotonic_increasing:
        raise InputError(f"The numbers of the data's rows are out of order, and {file} has no IDs. {_HOW}")
    for name in data.columns.intersection(other.columns) if len(data) == len(other) else ():
        first, second = (frame.loc[:, [name]].iloc[:, 0].astype(str).to_numpy(str) for frame in (data, other))
        if (first != second).any() and (np.sort(first) == np.sort(second)).all():
            raise InputError(f"{file} has the data's column {name!r} in another order, and no IDs. {_HOW}")


def _by_position(data: pd.DataFrame, other: pd.DataFrame, file: str, why: str) -> Match:
    if len(data) != len(other):
        raise InputError(
            f"{file} has {len(other):,} rows and the data have {len(data):,}. Give it the same, or give both an ID."
        )
    return Match(np.arange(len(data)), (), (), f"The {len(data):,} rows of {file} were paired by position, {why}.")
