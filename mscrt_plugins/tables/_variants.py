"""What the files of genotypes share: the names of variants and people, and the frame that they become."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from io import TextIOWrapper
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.hookspecs import ReadRequest, StoredColumns
from mscrt_plugins.tables._matrices import check_size, numbered
from mscrt_plugins.tables._rows import is_blank
from mscrt_plugins.tables._source import encoding_of, opened, read_lines

_CELLS_AT_ONCE = 2**24
X_NAMES = ("X", "chrX", "23")


class Shared:
    def __deepcopy__(self, memo: object) -> Any:
        """pandas copies a frame's attrs at every step."""
        return self


def describe(
    names: Any, chromosomes: Any, positions: Any, levels: Any, references: Any, *, named: Callable[[str], bool]
) -> pd.DataFrame:
    """`StoredColumns.about`. A name that is "." or repeats becomes chromosome:position:reference:level.

    Where the user has `named` an ID that repeats, its alleles become ID:level, and `attrs["sites"]` lists them.
    """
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
    sites: dict[str, list[int]] = {}
    renamed = []
    for j, site, place in zip(unnamed.index, names[unnamed.index].tolist(), places, strict=True):
        name = ":".join(map(str, place))
        if site not in (".", "") and named(site) and not named(name):
            name = f"{site}:{place.level}"
            sites.setdefault(site, []).append(j)
        renamed.append(name)
    names[unnamed.index] = renamed
    about = about.set_axis(numbered(names))
    about.attrs["sites"] = {site: about.index[at].tolist() for site, at in sites.items()}
    return about


def expected_counts(probabilities: Any, ploidy: Any, alleles: int) -> NDArray[np.float32]:
    """(alleles - 1, people): those of the alternative alleles, from the genotypes' `probabilities` (people, g)."""
    found = np.full((alleles - 1, len(ploidy)), np.nan, np.float32)
    for each in np.unique(ploidy[ploidy > 0]).tolist():
        counts = _genotypes(each, alleles)
        found[:, ploidy == each] = (probabilities[ploidy == each, : len(counts)] @ counts).T
    return found


@cache
def _genotypes(ploidy: int, alleles: int) -> NDArray[np.float32]:
    """(g, alleles - 1): each genotype's counts, in the order that VCF and BGEN share."""
    ordered = sorted(combinations_with_replacement(range(alleles), ploidy), key=lambda each: each[::-1])
    return np.array([np.bincount(each, minlength=alleles)[1:] for each in ordered], np.float32)


def people_index(individuals: Sequence[str], families: Sequence[str] | None = None) -> pd.Index:
    """The individual IDs or, where those repeat across families, FID_IID."""
    index = pd.Index(list(individuals), dtype=object, name="IID")
    if families is None or index.is_unique:
        return index
    return pd.Index(list(map("_".join, zip(families, individuals, strict=True))), dtype=object, name="FID,IID")


def fields(path: Path, encoding: str | None, widths: Sequence[int], what: str) -> pd.DataFrame:
    """The cells of one of PLINK's lists, as text. Every line has one of the `widths`."""
    with opened(path) as (stream, _):
        encoding = encoding_of(stream, encoding, [])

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
    about = variants.about
    names = about.index
    sites = about.attrs.pop("sites", {})
    if about["chromosome"].isin(X_NAMES).any():
        notes.append("On chromosome X a male counts 0 or 2 alleles, as in PLINK 2. Put sex among the given columns.")
    people.attrs |= {"notes": notes, "sites": sites}
    # A stored column is not looked through for codes, so a call that the user has declared missing is read now.
    if request.stream and all({"0", "1", "2"}.isdisjoint(request.missing_codes(name)) for name in names.tolist()):
        people.attrs["stored"] = variants
        return people
    check_size(len(names), 0)
    alleles = {name for site, each in sites.items() if request.in_use(site) for name in each}
    wanted = np.flatnonzero([name in alleles or request.in_use(name) for name in names.tolist()])
    columns = dict.fromkeys(range(len(names)), pd.arrays.SparseArray(np.full(len(people), np.nan)))
    stored = 0
    step = max(1, _CELLS_AT_ONCE // len(people))
    for part in (wanted[start : start + step] for start in range(0, len(wanted), step)):
        calls = variants.read(part)
        check_size(0, stored := stored + int(np.count_nonzero(calls)))
        columns |= {j: pd.arrays.SparseArray(own, fill_value=0.0) for j, own in zip(part.tolist(), calls, strict=True)}
    frame = pd.concat([people, pd.DataFrame(columns, people.index, copy=False).set_axis(names, axis=1)], axis=1)
    # As text, since pandas copies a frame's attrs at every step.
    counted = about.iloc[wanted][["level", "reference"]].to_dict("index")
    frame.attrs = people.attrs | {"alleles": json.dumps(counted)}
    return frame
