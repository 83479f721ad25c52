"""Matching the rows of two tables by a key: the column, or the row names, that says who each row is.

A wrong match is a wrong result with no sign of it. So every pair of possible keys is tried, and unless the sure ones
agree, the user is asked for the key.
"""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_core.display import listing
from mscrt_core.engine import Match

Stated = tuple[Sequence[str], Sequence[str]]

_ROW_NAMES = "rownames"
_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?[ie]?id(_?2)?|id[\W_].*|(sample|subj(ect)?|patient|person|participant|indiv(idual)?|cell|barcode)"
    r"[\W_]?(id|name|no|number)?)|.*[a-z]I[Dd]|.*SUBJID"
)
_FAMILY = re.compile(r"#?(fid|id_1|fam(ily)?[\W_]?(id)?)", re.IGNORECASE)
_RELATIVE = re.compile(r"mother|father|parent|partner|spouse|twin|sibling|(sire|dam|[mp]at)(_?id)?$", re.IGNORECASE)
# plink2 exports FID_IID, where the family is often 0 or the individual's own ID.
_WITHOUT_FAMILY = re.compile(r"(?:0|(.+))_((?(1)\1|.+))")
# A column that is not called an ID is tried if it stands this early, or if both tables have it.
_FIRST_COLUMNS = 30
_HOW = "State the key, as in --key id or --key id=IID, or pass --by-position if the rows are in the same order."


@frozen(eq=False, slots=False)
class _Key:
    """The `text` (n,) of some `columns`, or of the row names. It is `declared` if its name says that it is an ID."""

    columns: tuple[Hashable, ...]
    name: str
    text: pd.Series
    declared: bool
    rounded: bool

    @classmethod
    def of(cls, parts: Sequence[pd.Series], columns: tuple[Hashable, ...], *, declared: bool) -> "_Key":
        """PLINK's two parts are joined as it joins them itself, FID_IID. Floats may have `rounded` long numbers."""
        first, *rest = (pd.Series(part.array).map(_spelt, na_action="ignore").astype("string") for part in parts)
        rounded = any(part.dtype.kind == "f" and part.abs().max() >= 2**53 for part in parts)
        name = ",".join(str(part.name or _ROW_NAMES) for part in parts)
        return cls(columns, name, first.str.cat(rest, sep="_") if rest else first, declared, rounded)

    @cached_property
    def unpadded(self) -> pd.Series:
        return self.text.str.replace(r"(^|_)0+(\d+(_|$))", r"\1\2", regex=True)

    @cached_property
    def numbers(self) -> Ints | None:
        """None if any ID is more than digits."""
        present = self.text.dropna()
        return present.to_numpy(np.int64) if present.str.fullmatch(r"-?\d{1,18}").all() else None

    @property
    def counts_rows(self) -> bool:
        return self.numbers is not None and self.numbers[0] in (0, 1) and bool((np.diff(self.numbers) == 1).all())

    @property
    def of_others(self) -> bool:
        """Whether it names each row's family or relative."""
        return not self.declared and bool(_FAMILY.fullmatch(self.name) or _RELATIVE.match(self.name))

    @property
    def doubtful(self) -> bool:
        """The IDs of families and relatives, and the numbers of the rows, often fit another file's IDs by chance."""
        return self.of_others or (self.counts_rows and not self.declared)

    @property
    def looks_like_id(self) -> bool:
        """Unlike a counter, or whole numbers that merely differ, such as incomes."""
        dense = self.numbers is None or bool(np.ptp(self.numbers) < 2 * len(self.text))
        return self.declared or (dense and not self.doubtful)

    def __str__(self) -> str:
        return repr(self.name) if self.name != _ROW_NAMES else "row names"


@frozen(eq=False, slots=False)
class _Pairing:
    left: _Key
    right: _Key

    @cached_property
    def spellings(self) -> tuple[pd.Series, pd.Series]:
        """Leading zeros count only where they tell two IDs apart."""
        keys = self.left, self.right
        merges = any(each.unpadded.nunique() < each.text.nunique() for each in keys)
        return (self.left.text, self.right.text) if merges else (self.left.unpadded, self.right.unpadded)

    @cached_property
    def rows(self) -> Ints:
        left, right = self.spellings
        known = right.dropna().drop_duplicates()
        return np.append(known.index, -1)[pd.Index(known).get_indexer(left)]

    @cached_property
    def found(self) -> int:
        """The number of the other table's rows that are used."""
        return len(np.unique(self.rows[self.rows >= 0]))

    @property
    def same_name(self) -> bool:
        return self.left.name.casefold().replace("#", "") == self.right.name.casefold().replace("#", "")

    @property
    def standing(self) -> int:
        """From 0, where the fit may be chance, to 4. The numbers 1 to n hold any ranks, and a long run any measure."""
        left = self.left
        right = self.right
        if left.of_others or right.of_others:
            return 0
        numbers = [each.numbers for each in (left, right) if each.numbers is not None]
        if (
            len(numbers) == 2
            and {each.min() for each in numbers} == {0, 1}
            and np.ptp(numbers[0]) == np.ptp(numbers[1])
        ):
            return 0
        if left.declared and right.declared:
            # A column called id may only number the rows of its own file. PLINK's IID does not.
            counter = any(each.counts_rows and not each.name.casefold().endswith("iid") for each in (left, right))
            return 4 if "," in left.name and "," in right.name else 2 + (self.same_name and not counter)
        if len(numbers) < 2:
            return 2
        distinctive = numbers[1].min() > 1 and 2 * self.found >= len(right.text)
        return int((self.rows >= 0).all() and (self.same_name or distinctive))

    @property
    def flag(self) -> str:
        return self.left.name if self.same_name else f"{self.left.name}={self.right.name}"

    def __str__(self) -> str:
        return str(self.left) if self.same_name else f"the data's {self.left} and its {self.right}"


def match_rows(
    data: pd.DataFrame,
    other: pd.DataFrame,
    file: str,
    key: Stated | None,
    by_position: bool,
    measured: Callable[[str], bool],
) -> Match:
    """As `Match.of`."""
    if by_position:
        return _by_position(data, other, file, "as asked")
    shared = set(data.columns) & set(other.columns)
    own, others = (list(_possible_keys(frame, shared, measured)) for frame in (data, other))
    if key:
        own, others = _stated(data, other, others, key, file)
    if not (best := _best([_Pairing(left, right) for left in own for right in others], file, stated=bool(key))):
        _require_no_key(data, other, own, others, file, stated=bool(key))
        return _by_position(data, other, file, "as nothing could be a key")
    pairing = max(best, key=lambda each: each.found)
    _require_distinct(pairing, file, stated=bool(key))
    lacking = pairing.left.text[pairing.rows < 0].fillna("")
    sentence = f"{len(data) - len(lacking):,} of the data's {len(data):,} rows were matched with {file} by {pairing}"
    if unused := len(other) - pairing.found:
        sentence += f"; {unused:,} of its rows are not in the data"
    absent = f"{file} lacks {len(lacking):,} of the data's {len(data):,} rows: by {pairing}, {listing(lacking, 3)}."
    keys = _columns(own, [each.left for each in best]), _columns(others, [each.right for each in best])
    return Match(pairing.rows, *keys, sentence + ".", absent if len(lacking) else "")


def _spelt(value: object) -> str:
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value).strip()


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
        if all(halves := [_WITHOUT_FAMILY.fullmatch(name) for name in names.text.fillna("")]):
            yield evolve(names, text=pd.Series([each[2] for each in halves if each], dtype="string"))
    called = dict[Hashable, pd.Series]()
    families = dict[Hashable, pd.Series]()
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        family = _FAMILY.fullmatch(str(name))
        declared = not (family or _RELATIVE.match(str(name))) and bool(_IDENTIFIER.fullmatch(str(name)))
        tried = family or declared or ((j < _FIRST_COLUMNS or name in shared) and not measured(str(name)))
        if not tried or isinstance(dtype, pd.SparseDtype) or dtype.kind in "bc":
            continue
        present = (column := frame.iloc[:, j]).dropna()
        if present.empty or (dtype.kind == "f" and not declared and (present % 1 != 0).any()):
            continue
        if family or declared:
            (families if family else called)[name] = column
        if declared or present.astype(str).nunique() >= 0.9 * len(frame):
            yield _Key.of([column], (name,), declared=declared)
    for first, family_column in families.items():
        for second, column in called.items():
            yield _Key.of([family_column, column], (first, second), declared=True)


def _stated(
    data: pd.DataFrame, other: pd.DataFrame, others: list[_Key], key: Stated, file: str
) -> tuple[list[_Key], list[_Key]]:
    """A file that lacks the stated columns is searched for the data's IDs, as each file may call them otherwise."""
    if not (left := _named(data, key[0])):
        raise InputError(f"--key names {listing(key[0])}, but the data have {listing(data.columns)}.")
    if right := _named(other, key[1]) or _named(other, key[0]):
        return [left], [right, *(each for each in others if not right.columns and not each.columns)]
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
    return (
        evolve(key, declared=True) if key and ",".join(names).casefold() in (_ROW_NAMES, key.name.casefold()) else None
    )


def _best(pairings: list[_Pairing], file: str, *, stated: bool) -> list[_Pairing]:
    """Of the pairings that find half of the smaller table, those of the highest standing, which must agree."""
    fitting = [
        each
        for each in pairings
        if each.found >= (1 if stated and each.right.declared else min(len(each.rows), len(each.right.text)) / 2)
        # Two counters say no more than the order does.
        and not (each.left.counts_rows and each.right.counts_rows and each.standing < 2)
    ]
    top = max((each.standing for each in fitting), default=0)
    # Columns of mere numbers must not stand in for IDs that fail to match.
    least = 2 if any(each.left.declared and each.right.declared for each in pairings) else 1
    best = [each for each in fitting if each.standing == top or (each.same_name and each.left.numbers is None)]
    if top < 3 and all(each.left.numbers is not None for each in best):
        best += [each for each in fitting if each not in best and not (each.left.doubtful or each.right.doubtful)]
    if best and top < least and not stated:
        guess = max(best, key=lambda each: (not each.left.doubtful, each.found))
        raise InputError(
            f"{guess.found:,} rows of {file} match by {guess}, but that may be chance. If it is the key, pass "
            f"--key {guess.flag}. If the rows are in the same order, pass --by-position."
        )
    for first, second in combinations(best, 2):
        if ((first.rows != second.rows) & (first.rows >= 0) & (second.rows >= 0)).any():
            raise InputError(
                f"The rows of {file} match the data's in two ways: by {first}, and by {second}. State the key, with "
                f"--key {first.flag} or --key {second.flag}."
            )
    return best


def _require_distinct(pairing: _Pairing, file: str, *, stated: bool) -> None:
    left, right = pairing.spellings
    if pairing.left.rounded or pairing.right.rounded:
        raise InputError(f"The IDs in {pairing} have more digits than a number holds. --key {pairing.flag} keeps them.")
    if (twice := right[right.duplicated() & right.notna() & right.isin(left)]).size:
        raise InputError(
            f"{file} names two rows {twice.iloc[0]!r} in its {pairing.right}. Give each its own. If leading zeros tell "
            f"them apart, pass --key {pairing.flag}."
        )
    if not stated and (twice := left[left.duplicated() & left.notna()]).size:
        raise InputError(
            f"The data name two rows {twice.iloc[0]!r} in their {pairing.left}. If several rows are to share one of "
            f"{file}, pass --key {pairing.flag}, and declare them dependent with --clusters."
        )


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
    if (left or right) and (remedy := data.attrs.get("lacks_ids") or other.attrs.get("lacks_ids")):
        raise InputError(f"{remedy} If the rows are in the same order, pass --by-position.")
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
