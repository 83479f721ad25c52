"""The door of a screen: its targets, responses and given columns, checked once and fetched as they are needed."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.layout import Covariates, Layout, Lookup, Neighbours
from mscrt_core._contract.response import Response, ResponseKind
from mscrt_core._data.checks import require_memory
from mscrt_core._data.codes import MissingCodes
from mscrt_core._data.dependence import read_dependence
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.frames import find_columns, is_name
from mscrt_core._data.outcome import build_response, looks_like_counts
from mscrt_core._data.pairs import named_pairs, number_pairs
from mscrt_core._data.sources import Members, Source
from mscrt_core._data.study import Study
from mscrt_core._data.traps import remark_on_traps

# More columns than this that are left over are more likely genes than covariates.
_MOST_GIVEN_UNASKED = 200
_CELLS = 2**21


@frozen(eq=False)
class Reading:
    """How any column is to be read. With `fill`, a target's missing cell takes its column's commonest value."""

    codes: MissingCodes
    categorical: set[Hashable]
    fill: bool
    kind: ResponseKind | None

    def encode(self, source: Source, positions: list[int], *, levels: bool = False) -> Encoded:
        frame = source.frame(positions)
        declared = set(frame.columns) if levels else self.categorical
        return encode(self.codes.removed_from(frame, declared), declared)


@frozen(eq=False)
class Screening:
    """`study` holds the given columns alone, in the `rows` of the sources that are in use, in the study's order."""

    study: Study
    rows: Ints
    targets: Members
    responses: Members
    pairs: Ints
    reading: Reading

    def response(self, number: int) -> Response | None:
        """None if it is constant."""
        kind = self.reading.kind
        columns = self._columns(self.responses, number, levels=kind in ("binary", "multiclass"))
        if len(columns[0].levels) == 1:
            return None
        response = build_response(columns, kind)
        return evolve(response, kind="count") if kind is None and looks_like_counts(response) else response

    def covariates(self, number: int, registry: Lookup) -> Covariates:
        target, given = self._columns(self.targets, number), self.study.table
        positions, everything = np.arange(len(target)), np.arange(len(given))
        layout = Layout(
            given.rows,
            tuple(evolve(column, position=len(given) + j) for j, column in enumerate(target)),
            given.columns,
            tuple(Neighbours(np.delete(positions, j), everything) for j in positions),
            has_graph=False,
            movable=tuple(j for j, column in enumerate(target) if len(column.levels) != 1),
            registry=registry,
            structure=self.study.structure,
            screens=True,
        )
        return Covariates(layout, target.values, given)

    def parts(self) -> Iterator[Encoded]:
        """All target and response columns that are in a pair, a few at a time."""
        for role, members in enumerate((self.targets, self.responses)):
            yield from _parts(members, self.pairs[:, role], self.reading)

    def _columns(self, members: Members, number: int, *, levels: bool = False) -> Columns:
        encoded = self.reading.encode(members.source, members.positions[number], levels=levels)
        values = np.asfortranarray(encoded.values[self.rows])
        for column in values.T if self.reading.fill else ():
            if (absent := np.isnan(column)).any():
                seen, counts = np.unique(column[~absent], return_counts=True)
                column[absent] = seen[counts.argmax()] if len(seen) else 0
        return evolve(encoded, values=values).to_columns(np.ones(len(values), dtype=bool))


def load_screening(
    X: Any,
    responses: Any,
    targets: Any,
    pairs: Any,
    *,
    given: Any,
    exclude: Any,
    categorical: Any,
    missing: str,
    missing_codes: Any,
    response_kind: Any,
    dependence: tuple[Any, Any, Any],
) -> Screening:
    """`dependence` holds the arguments `clusters`, `time` and `lags`."""
    if missing not in ("raise", "drop", "fill"):
        raise InputError(f"missing must be 'raise', 'drop' or 'fill', not {missing!r}.")
    if response_kind not in (None, "continuous", "binary", "multiclass", "count"):
        raise InputError(f"response_kind must be continuous, binary, multiclass or count, not {response_kind!r}.")
    table, named = Source.of(X, "X"), None if pairs is None else named_pairs(pairs)
    if targets is None or responses is None:
        if named is None or given is None:
            raise InputError("Name the responses and the targets, or else both pairs and given (--pairs, --given).")
        targets, responses = (
            list(dict.fromkeys(names)) if wanted is None else wanted
            for wanted, names in zip((targets, responses), named, strict=True)
        )
    tested = Members.of(targets, table, "targets", grouped=True)
    outcomes = Members.of(responses, table, "responses", grouped=False)
    declared = set(table.names[find_columns(() if categorical is None else categorical, table.names, "categorical")])
    reading = Reading(MissingCodes.of(missing_codes), declared, missing == "fill", response_kind)
    reading.codes.require_columns({*table.names, *tested.source.names, *outcomes.source.names})
    roles = dict.fromkeys(tested.columns_in(table), "a target")
    roles |= dict.fromkeys(outcomes.columns_in(table), "a response")
    numbered = number_pairs(named, tested, outcomes)
    complete, filled = _complete_rows(tested, outcomes, numbered, reading, drop=missing == "drop")
    study, rows = _given_study(table, given, exclude, dependence, roles, reading, complete, drop=missing == "drop")
    if filled:
        study = study.note(f"{filled:,} missing cells of the targets took the commonest value of their column.")
    return Screening(study, rows, tested, outcomes, numbered, reading)


def _parts(members: Members, numbers: Ints, reading: Reading) -> Iterator[Encoded]:
    positions = sorted({j for number in np.unique(numbers).tolist() for j in members.positions[number]})
    step = max(1, _CELLS // max(members.source.rows, 1))
    return (reading.encode(members.source, positions[k : k + step]) for k in range(0, len(positions), step))


def _complete_rows(
    targets: Members, responses: Members, pairs: Ints, reading: Reading, *, drop: bool
) -> tuple[NDArray[np.bool_], int]:
    """Also return the number of cells that are to be filled."""
    complete, filled = np.ones(targets.source.rows, dtype=bool), 0
    for role, members in enumerate((targets, responses)):
        fill = reading.fill and role == 0
        for part in _parts(members, pairs[:, role], reading):
            try:
                incomplete = part.incomplete_rows(allowed=drop or fill)
            except InputError as error:
                raise InputError(f"{error}{_remedies(members.source, part, is_target=role == 0)}") from None
            filled += int(np.isnan(part.values).sum()) if fill else 0
            complete &= fill | ~incomplete
    return complete, filled


def _remedies(source: Source, part: Encoded, *, is_target: bool) -> str:
    if not np.isnan(part.values).any():
        return ""
    dtypes = source.data.dtypes[part.names] if isinstance(source.data, pd.DataFrame) else ()
    if any(isinstance(dtype, pd.SparseDtype) and pd.isna(dtype.fill_value) for dtype in dtypes):
        return " pandas takes the empty cells of these sparse columns for missing. If they are 0, pass X.fillna(0)."
    return ' Or give those of targets their commonest value with missing="fill" (--missing fill).' * is_target


def _given_study(
    table: Source,
    given: Any,
    exclude: Any,
    declared: tuple[Any, Any, Any],
    roles: dict[int, str],
    reading: Reading,
    complete: NDArray[np.bool_],
    *,
    drop: bool,
) -> tuple[Study, Ints]:
    """The study of the given columns, and the rows that it holds."""
    taken = dict.fromkeys(find_columns(() if exclude is None else exclude, table.names, "exclude"), "excluded")
    for argument, name in zip(("clusters", "time"), declared, strict=False):
        if name is not None and is_name(name):
            taken[find_columns(name, table.names, argument)[0]] = f"named by {argument}="
    fixed = [] if given is None else find_columns(given, table.names, "given")
    for one, other in ((dict.fromkeys(fixed, "given"), roles | taken), (taken, roles)):
        for j in sorted(one.keys() & other.keys()):
            raise InputError(f"{table.names.tolist()[j]!r} is both {one[j]} and {other[j]}. Keep one role.")
    if given is None:
        fixed = sorted(set(range(len(table.names))) - roles.keys() - taken.keys())
        if len(fixed) > _MOST_GIVEN_UNASKED:
            raise InputError(
                f"{len(fixed):,} columns are neither targets nor responses: {listing(table.names[fixed])}. Name "
                "those to condition on in given= (--given)."
            )
    labels = reading.codes.removed_from(table.frame([j for j, role in taken.items() if role != "excluded"]))
    labels = labels.set_axis(table.data.index) if table.indexed else labels
    dependence = read_dependence(*declared, labels, indexed=table.indexed)
    require_memory(8 * len(fixed) * table.rows, f"{len(fixed):,} given columns", "Name fewer in given= (--given).")
    encoded = reading.encode(table, fixed)
    keep = complete & ~encoded.incomplete_rows(allowed=drop)
    keep = keep & ~dependence.incomplete_rows(allowed=drop) if dependence else keep
    if (count := int(keep.sum())) < 3:
        raise InputError(f"A screen needs at least 3 rows that are complete in all its columns, and there are {count}.")
    study = Study(encoded.to_columns(keep), count, (), dropped_rows=table.rows - count)
    study = remark_on_traps(dependence.arrange(study, keep) if dependence else study, encoded.dated)
    if study.dropped_rows:
        study = study.note(f"{study.dropped_rows:,} of {table.rows:,} rows had a missing value, and left every test.")
    return study, np.flatnonzero(keep)[slice(None) if study.order is None else study.order]
