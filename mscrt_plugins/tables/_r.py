"""R's data frames and matrices as typed columns.

rdata parses the file. What an object means is decided here, from all its classes and its attributes: rdata's own
conversion goes by one class, keeps one of two equal names, and fails on objects that are not even wanted.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from attrs import evolve, frozen

from mscrt_core import InputError
from mscrt_core.arrays import Floats
from mscrt_plugins.tables._format import Format, MissingCodes, chosen_part
from mscrt_plugins.tables._source import check_cells, parsing
from mscrt_plugins.tables._typed import Typed, TypedTable

_NUMBERS = ("LGL", "INT", "REAL")
_LATIN1 = 1 << 2
_UTF8 = 1 << 3
_SAVE = "In R, save the table alone, with saveRDS(as.data.frame(x), path)."
_DAY = 86_400
_CLOCK = ("year", "mon", "mday", "hour", "min", "sec")


@frozen(eq=False)
class _Object:
    """A node of rdata's tree. Text with no mark of its own is in the `encoding`."""

    node: Any
    encoding: str

    def child(self, node: Any) -> "_Object":
        return _Object(node.referenced_object or node, self.encoding)

    @property
    def type(self) -> str:
        return str(self.node.info.type.name)

    def tagged(self) -> Iterator[tuple[str, "_Object"]]:
        """The entries of a pairlist."""
        node = self.node
        while node is not None and node.info.type.name == "LIST":
            yield self._decoded(self.child(node.tag).node.value) or "", self.child(node.value[0])
            node = node.value[1]

    def attribute(self, name: str) -> "_Object | None":
        return dict(_Object(self.node.attributes, self.encoding).tagged()).get(name)

    def listed(self, attribute: str) -> list[Any]:
        found = self.attribute(attribute)
        return [] if found is None else found.values().tolist()

    def elements(self) -> list["_Object"]:
        return list(map(self.child, self.node.value))

    def values(self) -> Any:
        """Text with None, or floats with NaN, where missing."""
        if self.type == "STR":
            return np.array(list(map(self._decoded, self.node.value)), dtype=object)
        numbers = self.node.value if self.type in _NUMBERS else []
        # R's NA is a signalling NaN, at which numpy's arithmetic warns.
        with np.errstate(invalid="ignore"):
            return np.ma.filled(np.ma.array(numbers, dtype=float), np.nan) + 0.0

    def _decoded(self, node: Any) -> str | None:
        encoding = "utf-8" if node.info.gp & _UTF8 else "latin-1" if node.info.gp & _LATIN1 else self.encoding
        try:
            return None if node.value is None else str(node.value.decode(encoding))
        except (UnicodeError, LookupError):
            raise InputError(f"its text is not {encoding}. Name its encoding with --encoding.") from None


def read_r(stream: BinaryIO, format: Format, missing: MissingCodes, notes: list[str]) -> TypedTable:
    with parsing("R file"):
        root = _parsed(stream.read(), format)
        objects = dict(root.tagged()) if root.type == "LIST" else {"": root}
        if root.type == "VEC" and "data.frame" not in root.listed("class"):
            objects = dict(zip(root.listed("names"), root.elements(), strict=False))
        tables = {name: each for name, each in objects.items() if "data.frame" in each.listed("class")}
        tables |= {name: each for name, each in objects.items() if _is_matrix(each)}
        if not tables:
            raise InputError(f"the R file holds no data frame. {_SAVE}")
        table = tables[chosen_part(list(tables), format.sheet, "tables", notes)]
        columns = list(_Columns(missing, notes).of("", table))
        names = _row_names(table)
        rows = (
            int(table.listed("dim")[0]) if names is None and _is_matrix(table) else len(() if names is None else names)
        )
        check_cells(rows * len(columns))
        return TypedTable(
            [each if len(each.cells) == rows else Typed.nested(each.name, rows) for each in columns], names
        )


def _parsed(content: bytes, format: Format) -> _Object:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    def sequence(state: Any) -> Any:
        """rdata cuts a falling one short."""
        count, first, step = state.value
        check_cells(int(count))
        return state.info, first + step * np.arange(int(count))

    def strings(state: Any) -> Any:
        """rdata spells NA as a word."""
        numbers = _Object(state.value[0], "ascii").values()
        state.value[0].value = numbers
        info, cells = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        for place in np.flatnonzero(np.isnan(numbers)):
            cells[place].value = None
        return info, cells

    expansions = {**DEFAULT_ALTREP_MAP, b"compact_intseq": sequence, b"compact_realseq": sequence}
    try:
        parsed = parse_data(
            content,
            altrep_constructor_dict=expansions | {b"deferred_string": strings},
            extension=".rda" if content[:2] == b"RD" else ".rds",
        )
    except (NotImplementedError, RecursionError, KeyError) as error:
        raise InputError(f"the R file is damaged, or holds an object that cannot be read ({error}). {_SAVE}") from None
    native = parsed.extra.encoding
    return _Object(parsed.object, format.encoding or (native if native and native != "ANSI_X3.4-1968" else "utf-8"))


def _is_matrix(value: _Object) -> bool:
    return value.type in (*_NUMBERS, "STR") and len(value.listed("dim")) == 2


def _dimnames(matrix: _Object, axis: int) -> list[Any]:
    names = matrix.attribute("dimnames")
    return [] if names is None else names.elements()[axis].values().tolist()


def _row_names(table: _Object) -> pd.Index | None:
    names = _dimnames(table, 0) if _is_matrix(table) else table.listed("row.names")
    if len(names) == 2 and names[0] != names[0]:
        # NA and the count stand for 1, 2, ...
        return pd.RangeIndex(1, abs(int(names[1])) + 1)
    return pd.Index(names) if names else None


@frozen
class _Columns:
    missing: MissingCodes
    notes: list[str]

    def of(self, name: str, value: _Object) -> Iterator[Typed]:
        """A column that is a table itself becomes several, named as R prints them: pc.a, pc.b."""
        prefix = f"{name}." if name else ""
        if "data.frame" in value.listed("class"):
            for part, column in zip(value.listed("names"), value.elements(), strict=True):
                yield from self.of(f"{prefix}{part}", column)
        elif _is_matrix(value):
            rows, width = map(int, value.listed("dim"))
            parts = _dimnames(value, 1) or [f"{'' if name else 'V'}{j + 1}" for j in range(width)]
            whole = self._vector(name, value)
            for j, part in enumerate(parts):
                own = name if name and width == 1 else f"{prefix}{part}"
                yield evolve(whole, name=own, cells=whole.cells.slice(j * rows, rows))
        else:
            yield self._vector(name, value)

    def _vector(self, name: str, value: _Object) -> Typed:
        classes = set(value.listed("class"))
        if "POSIXlt" in classes:
            return self._clock_times(name, value)
        # A Period of lubridate keeps only its seconds among its values.
        if value.type not in (*_NUMBERS, "STR") or "Period" in classes:
            return Typed.nested(name, 0)
        if "integer64" in classes:
            whole = np.asarray(value.node.value).view(np.int64)
            return Typed.of(name, pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        values = value.values()
        if value.type != "STR" and "factor" in classes:
            # addNA() makes NA a level like any other.
            levels = ["(NA)" if level is None else str(level) for level in value.listed("levels")]
            cells = np.array([None, *levels], dtype=object)[np.nan_to_num(values).astype(np.intp)]
            return Typed.of(name, cells, levels, ordered="ordered" in classes)
        if value.type != "STR" and classes & {"Date", "POSIXct"}:
            zone = self._zone(name, value) if "POSIXct" in classes else None
            return self._dates(name, values * (_DAY if "Date" in classes else 1), zone)
        if value.type == "LGL":
            return Typed.of(name, pd.array(values, dtype="boolean"))
        column = pd.Series(values, dtype=values.dtype)
        # The attributes of the package haven.
        column = column.mask(column.isin(value.listed("na_values")))
        if ends := value.listed("na_range"):
            column = column.mask(column.between(*ends))
        codes = value.attribute("labels")
        labels = {} if codes is None else dict(zip(codes.values().tolist(), codes.listed("names"), strict=False))
        return Typed.labelled(name, column, labels, self.missing(name))

    def _zone(self, name: str, value: _Object) -> str:
        if zone := "".join(value.listed("tzone")[:1]):
            try:
                return str(pd.Timestamp(0, tz=zone).tz and zone)
            except (KeyError, ValueError):
                pass
        self.notes.append(f"The times in {name!r} name no known zone, and were read in UTC.")
        return "UTC"

    def _dates(self, name: str, seconds: Floats, zone: str | None) -> Typed:
        if endless := int(np.isinf(seconds).sum()):
            self.notes.append(f"The column {name!r} has {endless:,} infinite dates, which were read as missing.")
        known = np.isfinite(seconds)
        micros = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
        return Typed.of(name, pa.array(micros, pa.timestamp("us", zone), mask=~known))

    def _clock_times(self, name: str, value: _Object) -> Typed:
        """POSIXlt is a list of what the local calendar and clock show."""
        parts = dict(zip(value.listed("names"), value.elements(), strict=True))
        year, month, day, hour, minute, second = (parts[each].values() for each in _CLOCK)
        months = np.nan_to_num((year - 70) * 12 + month).astype(np.int64).astype("datetime64[M]")
        days = months.astype("datetime64[D]").astype(np.int64) + day - 1
        return self._dates(name, days * _DAY + hour * 3600 + minute * 60 + second, None)
