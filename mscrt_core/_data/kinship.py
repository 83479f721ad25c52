"""From `kinship=` to a checked matrix of the rows in use."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.kinship import Kinship
from mscrt_core._contract.memory import require_memory
from mscrt_core._data.frames import as_frame
from mscrt_core._data.table import Table

# The eigendecomposition takes time by the cube of the rows, about half an hour here, and holds five such matrices.
MOST_ROWS = 20_000
_MATRICES = 5
# Of the mean diagonal. Files keep four to six digits, and genotypes with gaps leave small negative eigenvalues.
_ASYMMETRY = 1e-4
_NEGATIVE = 0.05
_ROUNDING = 1e-3
_SMALLER = "Name the families in clusters= (--clusters) instead, which has no limit, or test fewer rows."
# Identifiers stand first or last.
_AT_EACH_END = 8


@frozen(eq=False)
class DeclaredKinship:
    """Row i of X is the row and column `places[i]` of the `matrix`, whose `labels` messages use."""

    matrix: Any
    places: Ints
    labels: pd.Index

    def among(self, rows: Ints) -> tuple[Kinship, list[Note]]:
        """That of these rows of X, checked, and scaled to a mean diagonal of 1."""
        places = self.places[rows]
        try:
            matrix = np.asarray(self.matrix[np.ix_(places, places)], dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "kinship must hold numbers only. If a column has its labels, make that the index."
            ) from None
        names = self.labels[places].tolist()
        if not np.isfinite(matrix).all():
            i, j = np.argwhere(~np.isfinite(matrix))[0]
            raise InputError(
                f"kinship holds {matrix[i, j]} for {names[i]!r} and {names[j]!r}. Every pair needs a number."
            )
        if (scale := np.diagonal(matrix).mean()) <= 0:
            raise InputError(
                "kinship is not positive semi-definite: its diagonal is 0 or less, as in a matrix of distances. Pass "
                "one of relatedness, in which each row is most like itself."
            )
        i, j = np.unravel_index((matrix - matrix.T).argmax(), matrix.shape)
        if matrix[i, j] - matrix[j, i] > _ASYMMETRY * scale:
            raise InputError(
                f"kinship is not symmetric: it holds {matrix[i, j]:.4g} for {names[i]!r} and {names[j]!r}, but "
                f"{matrix[j, i]:.4g} the other way. Give both triangles, with rows and columns in one order."
            )
        kinship = Kinship((matrix + matrix.T) / (2 * scale))
        if kinship.spectrum[0][0] < -_NEGATIVE:
            # KING's estimator is a covariance only of contrasts between rows. Those are all that a fit with an
            # intercept sees, and centring leaves them as they are.
            means = kinship.matrix.mean(axis=0)
            centred = kinship.matrix - means - means[:, None] + means.mean()
            if (size := np.diagonal(centred).mean()) > 0:
                kinship = Kinship(centred / size)
                scale = scale * size
        least = (values := kinship.spectrum[0])[0]
        if values.clip(max=0).mean() < -_NEGATIVE:
            raise InputError(
                f"kinship is not positive semi-definite: its least eigenvalue is {least * scale:.3g}, beside a mean "
                f"diagonal of {scale:.3g}, so it is no covariance. Compute it from all rows at once with no pair set "
                "to 0, as plink --make-rel does, or set its negative eigenvalues to 0."
            )
        note = Note(f"The kinship matrix has eigenvalues as low as {least * scale:.2g}. Those below 0 were taken as 0.")
        return kinship, [note] * bool(least < -_ROUNDING)


def read_kinship(declared: Any, table: Table, factors: Sequence[pd.Series]) -> DeclaredKinship:
    """An array is matched with the rows by position, and a frame by its labels."""
    if isinstance(declared, str | PathLike):
        raise InputError("kinship takes a matrix, not the name of a file. Read that first, or use --kinship.")
    if table.rows > MOST_ROWS:
        raise InputError(f"kinship takes at most {MOST_ROWS:,} rows, and X has {table.rows:,}. {_SMALLER}")
    require_memory(_MATRICES * table.rows**2, f"A kinship matrix of {table.rows:,} rows", _SMALLER)
    if isinstance(declared, pd.DataFrame):
        return _labelled(declared, table, factors)
    if np.shape(getattr(declared, "shape", ())) == (2,) and tuple(declared.shape) != (table.rows, table.rows):
        raise _wrong_shape(tuple(declared.shape), table)
    matrix = as_frame(declared.toarray() if hasattr(declared, "toarray") else declared, "kinship").to_numpy()
    if matrix.shape != (table.rows, table.rows):
        raise _wrong_shape(matrix.shape, table)
    return DeclaredKinship(matrix, np.arange(table.rows), pd.RangeIndex(table.rows))


def _wrong_shape(shape: tuple[int, ...], table: Table) -> InputError:
    return InputError(
        f"kinship has the shape {shape}, but needs a row and a column for each of the {table.rows:,} rows of X. Pass "
        "such a matrix, or a square frame whose labels are in the index of X."
    )


def _labelled(frame: pd.DataFrame, table: Table, factors: Sequence[pd.Series]) -> DeclaredKinship:
    labels = frame.index
    if frame.shape[0] != frame.shape[1]:
        raise _wrong_shape(frame.shape, table)
    if table.index is not None and labels.equals(table.index) and frame.columns.equals(labels):
        return DeclaredKinship(frame.to_numpy(), np.arange(table.rows), labels)
    # A file's header is text, where its first column may have been read as numbers.
    rows = _as_text(labels)
    columns = _as_text(frame.columns)
    if rows.has_duplicates:
        raise InputError(f"kinship has the label {listing(labels[rows.duplicated()].unique())} more than once.")
    unnamed = [each.equals(pd.RangeIndex(len(frame))) for each in (labels, frame.columns)]
    if set(rows) == set(columns):
        frame = frame if rows.equals(columns) else frame.iloc[:, columns.get_indexer(rows)]
    elif unnamed[0]:
        labels = frame.columns
        rows = columns
    elif not unnamed[1]:
        absent = listing(labels[~rows.isin(columns)])
        raise InputError(f"kinship has rows that are not among its columns: {absent}. Give both the same labels.")
    closest = None
    for names in _identifiers(table, factors, len(frame), by_position=all(unnamed)):
        places = rows.get_indexer(_as_text(names)) if rows.is_unique else np.full(len(names), -1)
        if (places >= 0).all():
            return DeclaredKinship(frame.to_numpy(), places, labels)
        closest = names[places < 0] if closest is None or np.sum(places < 0) < len(closest) else closest
    if table.index is None and len(frame) == table.rows and (closest is None or len(closest) == table.rows):
        return DeclaredKinship(frame.to_numpy(), np.arange(table.rows), labels)
    if closest is None:
        raise _wrong_shape(frame.shape, table)
    raise InputError(
        f"kinship is not of these rows: it lacks {listing(closest.unique().tolist())}, and has "
        f"{listing(labels.tolist())}. Index X by those labels, or pass kinship.to_numpy() to pair rows by position."
    )


def _as_text(labels: pd.Index) -> pd.Index:
    return pd.Index([str(each) for each in labels.tolist()], dtype=object)


def _identifiers(table: Table, factors: Sequence[pd.Series], size: int, *, by_position: bool) -> Iterator[pd.Index]:
    """What may say whose row each is: the index, a factor of `clusters=`, or a column of text.

    An index that merely counts the rows would match the labels 0, 1, ... of any matrix that is large enough.
    """
    counts = table.index is not None and table.index.equals(pd.RangeIndex(table.rows))
    if table.index is not None and (not counts or (by_position and size == table.rows)):
        yield table.index
    yield from map(pd.Index, factors)
    positions = np.arange(len(table.names))
    for _, column in table.frame(np.union1d(positions[:_AT_EACH_END], positions[-_AT_EACH_END:])).items():
        if not by_position and (column.dtype.kind == "O" or (column.dtype.kind in "iu" and column.is_unique)):
            yield pd.Index(column)
    if table.index is not None and counts and size == table.rows:
        yield table.index
