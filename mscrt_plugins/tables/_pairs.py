"""Graph and groups files: two columns of names, which stay text whatever they look like."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from mscrt_core import InputError
from mscrt_core.hookspecs import Catalogue
from mscrt_plugins.tables._arrow import read_feather, read_parquet
from mscrt_plugins.tables._delimited import long_cells, text_sheet
from mscrt_plugins.tables._format import DETECT, Format
from mscrt_plugins.tables._header import fitted
from mscrt_plugins.tables._json import is_json_lines, read_json_lines
from mscrt_plugins.tables._quoting import listing
from mscrt_plugins.tables._rows import SEPARATOR, Row, Sheet, first_rows, is_blank, lookalikes, tidy
from mscrt_plugins.tables._source import FilePath, Kind, encoding_of, opened, read_lines
from mscrt_plugins.tables._typed import TypedTable
from mscrt_plugins.tables._workbook import workbook_sheet
from mscrt_plugins.tables._writing import unescaped

# The arcs of a directed network (parent, child) are not accepted: they lack the edges between parents.
_GRAPH_HEADERS = (("source", "target"), ("from", "to"))
_GROUPS_HEADERS = (("column", "group"),)


def read_graph(path: FilePath, format: Format = DETECT) -> pd.DataFrame:
    """Read an edge list as the columns source and target. A target of None declares a lone node."""
    edges = []
    with opened(path) as (stream, kind), long_cells():
        for place, source, target in _pairs(stream, kind, format, _GRAPH_HEADERS):
            if not source:
                raise InputError(f"{place} has the target {target!r} but no source. A lone node is a source.")
            edges.append((source, target or None))
    return pd.DataFrame(edges, columns=["source", "target"], dtype=object)


def read_groups(path: FilePath, format: Format = DETECT) -> Mapping[str, list[str]]:
    """Read the columns column and group into the members of each group, in the file's order."""
    groups: dict[str, dict[str, None]] = {}
    places: dict[str, str] = {}
    with opened(path) as (stream, kind), long_cells():
        if kind == "text" and ".gmt" in [suffix.lower() for suffix in Path(path).suffixes]:
            return _gene_sets(stream, format)
        for place, column, group in _pairs(stream, kind, format, _GROUPS_HEADERS):
            if not (column and group):
                lacking = "group" if column else "column"
                raise InputError(f"{place} has {column or group!r} but no {lacking}. Complete or delete it.")
            groups.setdefault(group, {})[column] = None
            places.setdefault(group, place)
        if not groups:
            raise InputError("there are no groups under the header.")
        if pair := lookalikes(groups):
            raise InputError(
                f"{places[pair[0]]} has the group {pair[0]!r} and {places[pair[1]]} has {pair[1]!r}. "
                "Spell them the same, or rename one if they are two groups."
            )
    return {group: list(members) for group, members in groups.items()}


def _gene_sets(stream: BinaryIO, format: Format) -> Catalogue:
    """A GMT file has a line for each set: its name, a description, and its members, all between tabs."""
    sets = Catalogue()
    for number, line in enumerate(read_lines(stream, encoding_of(stream, format.encoding, [])), 1):
        if is_blank(line):
            continue
        name, _, *members = (*map(tidy, line.split("\t")), "")
        if not name or not any(members):
            raise InputError(f"line {number} needs a set's name, a description and its members, with tabs between.")
        if name in sets:
            raise InputError(f"line {number} names the set {name!r} a second time. Rename or delete it.")
        sets[name] = list(dict.fromkeys(filter(None, members)))
    if not sets:
        raise InputError("the file holds no set, only blank lines.")
    return sets


def _pairs(
    stream: BinaryIO, kind: Kind, format: Format, headers: Sequence[tuple[str, str]]
) -> list[tuple[str, str, str]]:
    """The place and the two names of each row that has either."""
    if kind in ("parquet", "feather"):
        sheet = _typed_sheet((read_parquet if kind == "parquet" else read_feather)(stream, []))
    elif kind in ("xlsx", "workbook"):
        sheet = workbook_sheet(stream, kind, format, headers[0], [])
    elif kind == "text":
        encoding = encoding_of(stream, format.encoding, [])
        is_json = is_json_lines(stream, encoding)
        sheet = _typed_sheet(read_json_lines(stream, encoding)) if is_json else text_sheet(stream, encoding, format)
    else:
        raise InputError("a list of names must be text, a workbook, Parquet or Feather. Save it as CSV.")
    header, first, second = _header(sheet, headers)
    pairs = []
    for row in sheet.rows():
        if row.line > header.line:
            width = header.width if sheet.delimiter else max(header.width, row.width)
            cells = fitted(row, sheet, width, least=1).cells()
            if cells[first] or cells[second]:
                pairs.append((f"{sheet.unit} {row.line}", unescaped(cells[first]), unescaped(cells[second])))
    return pairs


def _header(sheet: Sheet, headers: Sequence[tuple[str, str]]) -> tuple[Row, int, int]:
    """The header, and the positions of the two columns in it."""
    head = first_rows(sheet.rows())
    for first, second in headers:
        for row in head:
            names = [name.casefold() for name in row.cells()]
            if first in names and second in names:
                if names.count(first) + names.count(second) > 2:
                    raise InputError(f"{sheet.unit} {row.line} names {first!r} or {second!r} twice.")
                return row, names.index(first), names.index(second)
    first, second = headers[0]
    found = f"it starts with {listing(head[0].cells())}" if head else "it is blank"
    raise InputError(
        f"the file needs a header with the columns {first!r} and {second!r}, then one pair of names "
        f"in each {sheet.unit}; {found}."
    )


def _typed_sheet(table: TypedTable) -> Sheet:
    texts = [[column.name, *cells] for column in table.columns if (cells := column.text()) is not None]
    rows = [Row(number, SEPARATOR.join(cells)) for number, cells in enumerate(zip(*texts, strict=True))]
    return Sheet(lambda: iter(rows))
