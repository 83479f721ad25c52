"""What the files of genotypes share: the names of variants and people, and the frame that they become."""

from collections.abc import Iterator, Sequence
from io import TextIOWrapper
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core import InputError
from mscrt_core.hookspecs import ReadRequest, StoredColumns
from mscrt_plugins.tables._encoding import choose_encoding, read_lines
from mscrt_plugins.tables._matrices import check_size, numbered
from mscrt_plugins.tables._rows import is_blank
from mscrt_plugins.tables._source import opened

_CELLS_AT_ONCE = 2**24


class Shared:
    def __deepcopy__(self, memo: object) -> Any:
        """pandas copies a frame's attrs at every step."""
        return self


def describe(names: Any, chromosomes: Any, positions: Any, levels: Any, references: Any) -> pd.DataFrame:
    """`StoredColumns.about`. A name that is "." or repeats becomes chromosome:position:reference:level."""
    if not len(names):
        raise InputError("the file holds no variants.")
    chromosomes = np.asarray(chromosomes, dtype=object)
    about = pd.DataFrame(
        {
            "chromosome": pd.Categorical(chromosomes, pd.unique(chromosomes)),
            "position": pd.array(np.asarray(positions), "Int64"),
            "level": pd.Categorical(levels),
            "reference": pd.Categorical(references),
        }
    )
    names = pd.Series(np.asarray(names, dtype=object), dtype=object)
    unnamed = about.loc[names.duplicated(keep=False) | names.isin([".", ""])]
    places = unnamed[["chromosome", "position", "reference", "level"]].itertuples(index=False)
    names[unnamed.index] = [":".join(map(str, place)) for place in places]
    return about.set_axis(numbered(names))


def people_index(individuals: Sequence[str], families: Sequence[str] | None = None) -> pd.Index:
    """The individual IDs or, where those repeat across families, FID_IID."""
    index = pd.Index(list(individuals), dtype=object, name="IID")
    if families is None or index.is_unique:
        return index
    return pd.Index(list(map("_".join, zip(families, individuals, strict=True))), dtype=object, name="FID,IID")


def fields(path: Path, widths: Sequence[int], what: str) -> pd.DataFrame:
    """The cells of one of PLINK's lists, as text. Every line has one of the `widths`."""
    with opened(path) as (stream, _):
        encoding = choose_encoding(stream, None, [])

        def split(line: str) -> list[str]:
            # Between tabs, an ID may hold a space.
            tabbed = [cell.strip() for cell in line.strip().split("\t")]
            cells = tabbed if len(tabbed) in widths and len(tabbed) > 1 and all(tabbed) else line.split()
            # R's write.table puts text in quotes.
            return [cell.strip('"') for cell in cells]

        def lines() -> Iterator[list[str]]:
            width = None
            for number, line in enumerate(read_lines(stream, encoding), 1):
                if not is_blank(line):
                    cells = split(line)
                    if len(cells) not in widths or len(cells) != (width := width or len(cells)):
                        raise InputError(f"line {number} has {len(cells)} cells. Each line needs {what}.")
                    yield cells

        first = next(lines(), None)
        if first is None:
            raise InputError("the file has only blank lines.")
        stream.seek(0)
        text = TextIOWrapper(stream, encoding)
        try:
            # A genome has millions of lines, which pandas splits five times as fast.
            table = pd.read_csv(text, sep=r"\s+", header=None, dtype=object, na_filter=False)
        except ValueError:
            table = pd.DataFrame()
        text.detach()
        if len(table) and table.iloc[0].tolist() == first and table.iloc[:, -1].map(bool).all():
            return table
        return pd.DataFrame(list(lines()), dtype=object)


def genotype_frame(people: pd.DataFrame, variants: StoredColumns, request: ReadRequest, notes: list[str]) -> Any:
    """Unless the variants are streamed, they are sparse columns, and one that is not in use is not read."""
    names = variants.about.index
    # A stored column is not looked through for codes, so a call that the user has declared missing is read now.
    if request.stream and all({"0", "1", "2"}.isdisjoint(request.missing_codes(name)) for name in names.tolist()):
        people.attrs = {"stored": variants, "notes": notes}
        return people
    check_size(len(names), 0)
    wanted = np.flatnonzero([request.in_use(name) for name in names.tolist()])
    columns = dict.fromkeys(range(len(names)), pd.arrays.SparseArray(np.full(len(people), np.nan)))
    stored, step = 0, max(1, _CELLS_AT_ONCE // len(people))
    for part in (wanted[start : start + step] for start in range(0, len(wanted), step)):
        calls = variants.read(part)
        check_size(0, stored := stored + int(np.count_nonzero(calls)))
        columns |= {j: pd.arrays.SparseArray(own, fill_value=0.0) for j, own in zip(part.tolist(), calls, strict=True)}
    frame = pd.concat([people, pd.DataFrame(columns, people.index, copy=False).set_axis(names, axis=1)], axis=1)
    frame.attrs["notes"] = notes
    return frame
