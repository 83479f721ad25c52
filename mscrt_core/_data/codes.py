"""Codes for missing values, such as -999, that the user has declared."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from attrs import field, frozen

from mscrt_core._contract.errors import InputError, suggestion
from mscrt_core._data.frames import is_name


@frozen
class MissingCodes:
    """What stands for a missing value `everywhere`, and what does so in some columns only. `none` declares none."""

    everywhere: tuple[Any, ...] = ()
    by_column: Mapping[Hashable, tuple[Any, ...]] = field(factory=dict)
    none: bool = False

    @classmethod
    def of(cls, declared: Any) -> "MissingCodes":
        if isinstance(declared, Mapping):
            return cls((), {name: _checked(codes) for name, codes in declared.items()}, none=not declared)
        return cls() if declared is None else cls(codes := _checked(declared), none=not codes)

    def as_text(self, name: Hashable) -> frozenset[str]:
        """The codes of a column, in the ways that a file may spell them."""
        codes = (*self.everywhere, *self.by_column.get(name, ()))
        if not codes:
            return frozenset()
        spelt = {f"{number:.15g}" for number in _numbers(codes)} | {str(number) for number in _numbers(codes)}
        return frozenset(spelt | {code for code in codes if isinstance(code, str)})

    @property
    def numbers(self) -> list[float]:
        """The codes for all columns that are numbers."""
        return _numbers(self.everywhere)

    def require_columns(self, names: Collection[Hashable]) -> None:
        for name in self.by_column:
            if name not in names:
                raise InputError(f"missing_codes names {name!r}, which is not a column.{suggestion(name, names)}")

    def removed_from(self, frame: pd.DataFrame, levels: Collection[Hashable] = ()) -> pd.DataFrame:
        """A frame with NaN for each code. The columns `levels` stay text, whatever is left in them."""
        cleaned = frame
        for j, name in enumerate(frame.columns if self.everywhere or self.by_column else ()):
            words = self.as_text(name)
            column = frame.iloc[:, j]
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
