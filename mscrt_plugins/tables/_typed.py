"""Columns whose file states their type, as Arrow arrays."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core.arrays import Floats
from mscrt_plugins.tables._numbers import MISSING
from mscrt_plugins.tables._quoting import listing
from mscrt_plugins.tables._rows import tidy


@frozen(eq=False)
class Typed:
    """`levels` are the categories that the file declares, in its order, whatever they look like.

    `unlabelled` says that only some values have labels, so that all stay as they are.
    """

    name: str
    cells: Any
    levels: Sequence[str] | None = None
    ordered: bool = False
    unlabelled: bool = False

    @classmethod
    def of(cls, name: str, values: Any, levels: Sequence[str] | None = None, *, ordered: bool = False) -> "Typed":
        try:
            cells = pa.array(values, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):
            return cls.nested(name, len(values))
        return cls(tidy(name), pa.chunked_array([cells]), levels, ordered)

    @classmethod
    def nested(cls, name: str, rows: int) -> "Typed":
        """A column whose cells are no single values. It is refused only if it is in use."""
        return cls(tidy(name), pa.chunked_array([pa.nulls(rows, pa.list_(pa.null()))]))

    @classmethod
    def labelled(cls, name: str, column: pd.Series, labels: Mapping[Any, str], missing: Collection[str]) -> "Typed":
        """Levels in the order of their codes, if every value but the `missing` codes has a label.

        Labels may be nominal, so the levels are ordered only where the codes are 0 and 1, of which 1 is the event.
        """
        numbers = pd.to_numeric(pd.Series(list(missing), dtype=object), errors="coerce").dropna().tolist()
        absent = [*missing, *numbers, *(code for code, label in labels.items() if label in missing)]
        column = column.mask(column.astype(object).isin(absent)) if labels and absent else column
        seen = [value for value in column.dropna().unique() if value != ""] if labels else []
        if not seen or not all(value in labels for value in seen):
            plain = cls.of(name, column)
            return cls(plain.name, plain.cells, unlabelled=any(value in labels for value in seen))
        ordered = set(seen) <= {0, 1}
        seen = [code for code in (0, 1) if code in labels and code not in absent] if ordered else seen
        # Two codes may have one label, and are still two levels.
        counts = Counter(labels[value] for value in seen)
        named = {value: f"{labels[value]}" + f" ({value})" * (counts[labels[value]] > 1) for value in sorted(seen)}
        return cls.of(name, column.map(named).astype(object), list(named.values()), ordered=ordered)

    @property
    def is_numeric(self) -> bool:
        return any(is_a(self.cells.type) for is_a in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))

    def floats(self) -> Floats:
        # Arrow's direct cast of a decimal is not correctly rounded.
        cells = self.cells.cast(pa.string()) if pa.types.is_decimal(self.cells.type) else self.cells
        return cells.cast(pa.float64(), safe=False).to_numpy()

    def times(self, missing: Collection[str]) -> Any:
        """Moments or durations, as a pandas array. A time of day is a duration. None for all else.

        A moment with no zone becomes text, like one of a text file.
        """
        cells = self.cells
        kind = self.cells.type
        if pa.types.is_time(kind):
            cells = cells.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
        elif not (pa.types.is_timestamp(kind) or pa.types.is_duration(kind)):
            return None
        times = cells.to_pandas()
        for code in missing if times.dtype.kind == "M" else ():
            with suppress(ValueError):
                times = times.mask(times.dt.tz_localize(None) == pd.to_datetime(code, format="ISO8601"))
        if pa.types.is_timestamp(kind) and not kind.tz:
            return pa.array(times, kind).cast(pa.string()).to_pandas().array
        return times.array

    def text(self) -> NDArray[np.object_] | None:
        """Tidied text with "" for nulls, or None if the cells are lists, records or bytes."""
        cells = self.cells
        try:
            if "string_view" in str(cells.type) and not cells.type.num_fields:
                # polars writes this type, which older Arrow cannot cast.
                cells = pa.chunked_array([cells.to_pylist()], pa.large_string())
            cells = cells if pa.types.is_dictionary(cells.type) else cells.cast(pa.large_string())
            whole = cells.dictionary_encode().unify_dictionaries().combine_chunks()
            words = whole.dictionary.cast(pa.large_string()).fill_null("").to_pylist()
        except (pa.ArrowException, UnicodeError):
            return None
        codes = whole.indices.cast(pa.int64()).fill_null(len(words)).to_numpy()
        return np.array([*map(tidy, words), ""], object)[codes]

    def factor(self, values: NDArray[Any], missing: Collection[str]) -> pd.Categorical:
        """The `values` that became of the cells. Only an ordered scale keeps the levels that do not occur."""
        present = dict.fromkeys(pd.Series(values).dropna().unique())
        declared = [
            level
            for level in map(tidy, self.levels or ())
            if level in present or (self.ordered and level not in {*MISSING, *missing})
        ]
        return pd.Categorical(values, list(dict.fromkeys([*declared, *present])), ordered=self.ordered)


@frozen(eq=False)
class TypedTable:
    """`row_names` is None where the file has none."""

    columns: list[Typed]
    row_names: pd.Index | None = None

    def notes(self) -> list[str]:
        if not (partly := [each.name for each in self.columns if each.unlabelled]):
            return []
        return [
            f"Only some values of {listing(partly)} have labels, so the values were kept. If a labelled one stands for "
            "no answer, name it in --missing-codes."
        ]
