"""The tables of people that come with genotypes: PLINK's phenotypes and covariates, and Oxford's .sample."""

from itertools import islice
from pathlib import Path

import pandas as pd
from attrs import evolve

from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._quoting import listing
from mscrt_plugins.tables._rows import Sheet

_IDS = ("FID", "IID", "SID", "PAT", "MAT")


def without_types(sheet: Sheet, request: ReadRequest) -> tuple[Sheet, ReadRequest]:
    """The second line of an Oxford .sample gives each column's type. D is a factor."""
    head = list(islice(sheet.rows(), 2))
    if len(head) < 2 or head[0].cells()[0] not in ("ID", "ID_1") or head[1].cells()[0] != "0":
        return sheet, request
    names, types = (row.cells() for row in head)
    if not set(types) <= set("0DCPB"):
        return sheet, request
    factors = [name for name, kind in zip(names, types, strict=False) if kind == "D" or name in request.categorical]
    rest = evolve(sheet, rows=lambda: (row for row in sheet.rows() if row.line != head[1].line))
    return rest, evolve(request, categorical=factors)


def is_plinks(frame: pd.DataFrame, sheet: Sheet) -> bool:
    names = frame.columns[:2].tolist()
    return sheet.delimiter in (" ", "\t") and (names in (["FID", "IID"], ["#FID", "IID"]) or names[:1] == ["#IID"])


def without_codes(frame: pd.DataFrame, path: Path, request: ReadRequest, notes: list[str]) -> pd.DataFrame:
    """As in PLINK, -9 is missing. So is 0 among controls (1) and cases (2), but in a covariate or an allele count."""
    counts = ".cov" in path.name.lower() or ".qcov" in path.name.lower() or "PAT" in frame
    frame = frame.copy()
    coded = {"-9": [], "-9 and 0": list[str]()}
    for j, (name, column) in enumerate(frame.items()):
        if column.dtype.kind != "f" or name.lstrip("#") in _IDS or request.settled(name):
            continue
        is_status = set(column.dropna()) - {-9, 0, 1} == {2} and (not counts or name.upper() in ("SEX", "PHENOTYPE"))
        if (absent := column.isin([-9, 0] if is_status else [-9])).any():
            frame.isetitem(j, column.mask(absent))
            coded["-9 and 0" if is_status else "-9"] += [name] * request.in_use(name)
    notes += [
        f"As in PLINK, {codes} in {listing(names)} stood for a missing value. --missing-codes {names[0]}= keeps all."
        for codes, names in coded.items()
        if names
    ]
    return frame
